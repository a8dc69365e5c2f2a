"""The tools of the small levels: one node at a time, on the host."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from scml_gpu.presets import Preset
from scml_kernels.backend import HOST, Backend
from scml_kernels.host.fm import fm_pass
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.host.propagation import shuffled, sweep
from scml_kernels.level import Array, Index, Level
from scml_kernels.primitives.hashing import derive

SWEEP_PART = 1 << 19  # nodes; Ctrl-C is noticed between parts


class Coarsening(Enum):
    PROPAGATION = auto()
    PAIRS = auto()
    GREEDY = auto()


@dataclass(frozen=True)
class Sequential:
    preset: Preset
    coarsening: Coarsening = Coarsening.PROPAGATION
    backend: Backend = HOST

    def cluster(self, level: Level, blocks: Array, depth: int, seed: int) -> Array:
        if self.coarsening is Coarsening.GREEDY:
            return contract_greedily(level, blocks)
        n = level.n_nodes
        if self.coarsening is Coarsening.PAIRS:
            labels, active = self.backend.pair(level, blocks, seed, 0)
        else:
            labels, active = np.arange(n, dtype=Index), np.ones(n, np.bool_)
        sweeps = self.preset.coarsening_sweeps
        _propagate(level, labels, blocks, shuffled(n, seed), active, sweeps, seed)
        return labels

    def is_coarsest(self, level: Level, finer: Level) -> bool:
        return level.n_nodes in (0, finer.n_nodes)

    def solve_coarsest(self, level: Level, start: Array, seed: int) -> Array:
        alone = np.arange(level.n_nodes, dtype=Index)
        if start is None or self.backend.cut(level, alone) < self.backend.cut(level, start):
            return alone
        return start

    def refine(self, level: Level, labels: Array, seed: int) -> Array:
        n, preset = level.n_nodes, self.preset
        order = shuffled(n, seed) if preset.shuffle else np.arange(n, dtype=Index)
        active = np.ones(n, np.bool_)
        _propagate(level, labels, HOST.nothing, order, active, preset.refinement_sweeps, seed)
        fm_pass(level, labels, order, preset.patience, seed)
        return labels


def _propagate(
    level: Level, labels: Array, blocks: Array, order: Array, active: Array, sweeps: int, seed: int
) -> None:
    for number in range(sweeps):
        salt = derive(seed, number)
        parts = (order[at : at + SWEEP_PART] for at in range(0, len(order), SWEEP_PART))
        if not sum(sweep(level, labels, blocks, part, active, salt) for part in parts):
            return
