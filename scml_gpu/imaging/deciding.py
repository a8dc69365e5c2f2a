"""How the solver is set to work on each block, and on the last graph."""

from collections import deque
from functools import partial

import numpy as np

from scml_gpu import presets
from scml_gpu.imaging.blocks import Layout
from scml_gpu.imaging.clustering import Deciding
from scml_gpu.imaging.segmentation import Solving
from scml_gpu.multilevel.search import search
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.host.ordering import canonical
from scml_kernels.level import Array, Index, Level


def deciding(solving: Solving, layout: Layout) -> Deciding:
    is_hasty = solving.budget is None and solving.options.preset == presets.PRESETS["default"]
    preset = presets.BLOCKS if is_hasty else presets.THOROUGH_BLOCKS
    block = (
        _left_open if layout.block_count == 1 else partial(_solved, preset, solving.options.seed)
    )
    return Deciding(block, lambda graph: solving(graph).labels)


def _left_open(backend: Backend, level: Level) -> tuple[Level, Array]:
    return HOST.take_level(level), np.arange(level.n_nodes, dtype=Index)


def _solved(
    preset: presets.Preset, seed: int, backend: Backend, level: Level
) -> tuple[Level, Array]:
    """Joins on until nothing attracts, so that the last graph is left with the seams alone."""
    best = deque(search(backend, level, preset, seed), maxlen=1).pop()
    coarse, clusters = backend.contract(level, best.labels, False)
    coarse = canonical(HOST.take_level(coarse))
    coarse, parts = HOST.contract(coarse, contract_greedily(coarse, HOST.nothing), False)
    return coarse, parts[to_host(clusters)]
