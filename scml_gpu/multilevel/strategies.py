"""How a cycle treats its levels: large ones with all nodes at once, small ones node by node."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

import numpy as np

from scml_gpu import presets
from scml_gpu.multilevel.cycle import cycle, fusion_move, make_connected, markers_apart
from scml_gpu.multilevel.pixels import anneal_borders, find_fragments
from scml_gpu.presets import Pass, Preset
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.host.fm import fm_pass
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.host.ordering import canonicalize
from scml_kernels.host.propagation import shuffle_nodes, sweep
from scml_kernels.level import Array, Index, Labels, Level, Mask
from scml_kernels.primitives.hashing import derive
from scml_kernels.stencil import AnyLevel, Stencil

SWEEP_PART = 1 << 19  # nodes; Ctrl-C is noticed between parts


class Coarsening(Enum):
    PROPAGATION = auto()
    PAIRS = auto()
    GREEDY = auto()


@dataclass(frozen=True)
class Sequential:
    """The strategy of the small levels, on the host."""

    preset: Preset
    coarsening: Coarsening = Coarsening.PROPAGATION
    backend: Backend = SERIAL

    def cluster(self, level: AnyLevel, barriers: Labels, depth: int, seed: int) -> Labels:
        assert isinstance(level, Level)
        if self.coarsening is Coarsening.GREEDY:
            return contract_greedily(level, barriers)
        n = level.n_nodes
        if self.coarsening is Coarsening.PAIRS:
            labels, active = self.backend.pair(level, barriers, seed, 0)
            rounds = 1
        else:
            labels, active = np.arange(n, dtype=Index), np.ones(n, np.bool_)
            rounds = presets.COARSENING_SWEEPS
        self._propagate(level, labels, barriers, shuffle_nodes(n, seed), active, seed, rounds)
        return labels

    def is_coarsest(self, level: AnyLevel, finer: AnyLevel) -> bool:
        return level.n_nodes in (0, finer.n_nodes)

    def solve_coarsest(self, level: Level, start: Labels | None, seed: int) -> Labels:
        alone = np.arange(level.n_nodes, dtype=Index)
        if start is None or self.backend.cut(level, alone) < self.backend.cut(level, start):
            return alone
        return start

    def refine(self, level: AnyLevel, labels: Labels, seed: int) -> Labels:
        assert isinstance(level, Level)
        n, rounds = level.n_nodes, self.preset.refining_sweeps
        order = shuffle_nodes(n, seed) if self.preset.is_published else np.arange(n, dtype=Index)
        self._propagate(level, labels, SERIAL.nothing, order, np.ones(n, np.bool_), seed, rounds)
        fm_pass(level, labels, order, presets.FM_PATIENCE, seed)
        return labels

    def _propagate(
        self,
        level: Level,
        labels: Labels,
        barriers: Labels,
        order: Array,
        active: Mask,
        seed: int,
        rounds: int,
    ) -> None:
        for number in range(rounds):
            active |= self.preset.is_published
            salt = derive(seed, number)
            parts = (order[at : at + SWEEP_PART] for at in range(0, len(order), SWEEP_PART))
            if not sum(sweep(level, labels, barriers, part, active, salt) for part in parts):
                return


@dataclass(frozen=True)
class Synchronous:
    """The strategy of the large levels, on any back end. The coarsest goes to `Sequential`."""

    preset: Preset
    backend: Backend
    step: Pass
    coarsest_edges: float

    @classmethod
    def for_fresh_start(cls, preset: Preset, backend: Backend, step: Pass, level: AnyLevel) -> Self:
        is_stencil = isinstance(level, Stencil)
        share = presets.STENCIL_COARSE_SHARE if is_stencil else presets.COARSE_SHARE
        return cls(preset, backend, step, share * preset.small_edges)

    def cluster(self, level: AnyLevel, barriers: Labels, depth: int, seed: int) -> Labels:
        if isinstance(level, Stencil):
            assert len(barriers) == 0, "a cycle from a start must be given a stencil's groups"
            return find_fragments(self.backend, level, self.step.calm_from, seed)
        if len(level.pinned) and not len(barriers):
            # Markers that gathered their surroundings would force cuts through the objects there.
            barriers = markers_apart(self.backend, level)
        reach = self.step.reaches[min(depth, len(self.step.reaches) - 1)]
        labels, alone = self.backend.pair(level, barriers, seed, reach)
        if reach:
            return labels
        # More rounds would make larger clusters, hence fewer levels to refine on, and worse cuts.
        return self.backend.move(level, labels, alone, barriers, derive(seed, 0), False)[0]

    def is_coarsest(self, level: AnyLevel, finer: AnyLevel) -> bool:
        has_stalled = level.n_nodes > presets.STALLED_SHARE * finer.n_nodes
        return has_stalled or level.n_edges <= self.coarsest_edges

    def solve_coarsest(self, level: Level, start: Labels | None, seed: int) -> Labels:
        """Contract it greedily. A start is fused with that, and then with label propagation."""
        small = canonicalize(SERIAL.level_to_device(level))
        best = cycle(Sequential(self.preset, Coarsening.GREEDY), small, seed)
        if start is not None:
            given = make_connected(SERIAL, small, to_host(start))
            for rival in (given, cycle(Sequential(self.preset), small, seed)):
                best = fusion_move(
                    Sequential(self.preset, Coarsening.PAIRS), small, rival, best, seed
                )
        return self.backend.to_device(best.labels)

    def refine(self, level: AnyLevel, labels: Labels, seed: int) -> Labels:
        if isinstance(level, Stencil):
            return anneal_borders(self.backend, level, labels, seed)
        backend, rounds = self.backend, self.preset.refining_rounds
        active = backend.xp.ones(level.n_nodes, backend.xp.bool_)
        for number in range(rounds):
            salt, wake = derive(seed, number), number + 1 < rounds
            labels, active = backend.move(level, labels, active, backend.nothing, salt, wake)
        return labels
