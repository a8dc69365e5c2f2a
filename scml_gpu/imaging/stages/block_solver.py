"""How the solver is set to work on the fragments of one block.

A block cannot see its neighbours, so it hands its clusters on in groups of a few fragments each.
The whole image can then still move a border away from a seam, or divide a cluster by markers.
"""

from functools import partial

import numpy as np

from scml_gpu import presets
from scml_gpu.graph.operations import find_leaders
from scml_gpu.imaging.blockwise.blocking import Blocking
from scml_gpu.imaging.options import SolverOptions
from scml_gpu.imaging.stages.block_multicut import BlockSolution, BlockSolver, FragmentGraph
from scml_gpu.multilevel.search import search
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.cpu.threads import ThreadPool
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Array, Index, Labels, Level

GROUP_REACH = 8  # fragments have few doubts, so they can be gathered in haste


def is_hasty(solver: SolverOptions) -> bool:
    """Return whether the caller has asked for no more than the default's effort."""
    return solver.budget is None and solver.options.preset == presets.PRESETS["default"]


def choose_block_solver(solver: SolverOptions, blocking: Blocking) -> BlockSolver:
    """An image of one block is left whole to the solver of the reduced graph."""
    if blocking.block_count == 1:
        return _keep_fragments
    return partial(_solve_hastily if is_hasty(solver) else _solve_thoroughly, solver.options.seed)


def _keep_fragments(backend: Backend, fragments: FragmentGraph) -> BlockSolution:
    nodes = np.arange(fragments.level.n_nodes, dtype=Index)
    return BlockSolution(SERIAL.level_to_device(fragments.level), nodes, nodes)


def _solve_hastily(seed: int, backend: Backend, fragments: FragmentGraph) -> BlockSolution:
    """Gather the groups of all blocks at once, and cluster only those, on the host."""
    graph, groups = _gather(backend, fragments.level, _barriers_of(backend, fragments.marks), seed)
    leaders = np.arange(graph.n_nodes, dtype=Index)

    def cluster_block(nodes: slice) -> None:
        start, stop = int(groups[nodes.start]), int(groups[nodes].max()) + 1
        clusters = _cluster(SERIAL, _take_nodes(graph, start, stop), presets.BLOCKS, seed)
        leaders[start:stop] = start + find_leaders(clusters)

    ThreadPool(fragments.threads).run(cluster_block, [(span,) for span in fragments.spans])
    return BlockSolution(graph, groups, leaders)


def _take_nodes(level: Level, start: int, stop: int) -> Level:
    """Return the level of a range of nodes that no edge leaves."""
    offsets = level.offsets[start : stop + 1]
    arcs = slice(offsets[0], offsets[-1])
    return Level(offsets - offsets[0], level.targets[arcs] - Index(start), level.weights[arcs])


def _solve_thoroughly(seed: int, backend: Backend, fragments: FragmentGraph) -> BlockSolution:
    """Cluster the fragments of one block themselves, and then gather groups within the clusters."""
    level = fragments.level
    clusters = backend.to_device(_cluster(backend, level, presets.THOROUGH_BLOCKS, seed))
    barriers = backend.split(level, clusters, _barriers_of(backend, fragments.marks))
    graph, groups = _gather(backend, level, barriers, seed)
    leaders = find_leaders(SERIAL.restrict(to_host(clusters), groups, graph.n_nodes))
    return BlockSolution(graph, groups, leaders)


def _barriers_of(backend: Backend, marks: Array | None) -> Labels:
    if marks is None or not marks.any():
        return backend.nothing
    return backend.to_device(np.unique(marks, return_inverse=True)[1].astype(Index))


def _gather(backend: Backend, level: Level, barriers: Labels, seed: int) -> tuple[Level, Labels]:
    graph, groups = backend.contract(
        level, backend.pair(level, barriers, seed, GROUP_REACH)[0], False
    )
    return canonicalize(SERIAL.level_to_device(graph)), to_host(groups)


def _cluster(backend: Backend, level: Level, preset: presets.Preset, seed: int) -> Labels:
    """Join on until nothing attracts, so that only edges between blocks are left to decide."""
    *_, (best, _) = search(backend, level, preset, seed)
    coarse, clusters = backend.contract(level, best.labels, False)
    coarse = canonicalize(SERIAL.level_to_device(coarse))
    return contract_greedily(coarse, SERIAL.nothing)[to_host(clusters)]
