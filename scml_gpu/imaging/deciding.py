"""How the solver is set to work on each block, and on the last graph."""

from collections import deque
from functools import partial

import numpy as np

from scml_gpu import presets
from scml_gpu.imaging.blocks import Layout
from scml_gpu.imaging.clustering import Deciding
from scml_gpu.imaging.parts import Decided
from scml_gpu.imaging.segmentation import Solving
from scml_gpu.imaging.sources import Source
from scml_gpu.multilevel.search import search
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.host.ordering import canonical
from scml_kernels.level import Array, Index, Level

# With markers, fragments are gathered this many times into the pieces that a cluster may be
# divided into; once less in a block that holds one, where thin processes have to stay apart.
# Fewer times cost more, and more times blur the division.
GATHERINGS = 2


def deciding(solving: Solving, layout: Layout, markers: Source | None) -> Deciding:
    is_hasty = solving.budget is None and solving.options.preset == presets.PRESETS["default"]
    preset, seed = presets.BLOCKS if is_hasty else presets.THOROUGH_BLOCKS, solving.options.seed
    block = _left_open if layout.block_count == 1 else partial(_solved, preset, seed)

    return Deciding(block, lambda graph: solving(graph).labels, markers)


def _left_open(backend: Backend, level: Level, marks: Array) -> Decided:
    return Decided(HOST.take_level(level), np.arange(level.n_nodes, dtype=Index))


def _solved(
    preset: presets.Preset, seed: int, backend: Backend, level: Level, marks: Array
) -> Decided:
    """Joins on until nothing attracts, so that the last graph is left with the seams alone."""
    best = deque(search(backend, level, preset, seed), maxlen=1).pop()
    coarse, clusters = backend.contract(level, best.labels, False)
    coarse = canonical(HOST.take_level(coarse))
    coarse, parts = HOST.contract(coarse, contract_greedily(coarse, HOST.nothing), False)
    parts = parts[to_host(clusters)]
    if marks is None:
        return Decided(coarse, parts)
    return _in_pieces(HOST.take_level(level), parts, marks, seed)


def _in_pieces(level: Level, clusters: Array, marks: Array, seed: int) -> Decided:
    """Markers in other blocks may yet divide a cluster, and that should not follow the seams."""
    kinds = np.unique(marks, return_inverse=True)[1].astype(Index)
    blocks, labels = HOST.split(level, clusters, kinds), np.arange(level.n_nodes, dtype=Index)
    for _ in range(GATHERINGS - bool(marks.any())):
        groups, _ = HOST.pair(level, blocks, seed, presets.BLOCKS.large.reaches[0])
        level, mapping = HOST.contract(level, groups, False)
        blocks, labels = HOST.restrict(blocks, mapping, level.n_nodes), mapping[labels]
    cluster_of = np.empty(level.n_nodes, Index)
    cluster_of[labels] = clusters
    firsts = np.unique(cluster_of, return_index=True)[1]
    return Decided(level, labels, firsts[cluster_of].astype(Index))
