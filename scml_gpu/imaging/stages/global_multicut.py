"""Solving the reduced graph: all clusters of all blocks that can still join, at once."""

from collections.abc import Callable

import numpy as np

from scml_gpu.graph.edges import EdgeList
from scml_gpu.graph.operations import find_leaders
from scml_gpu.imaging.blockwise.label_volume import LabelVolume
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.blockwise.store import in_order
from scml_gpu.imaging.options import SolveStats
from scml_gpu.imaging.stages import records
from scml_gpu.imaging.stages.block_edges import GroupGraph
from scml_gpu.imaging.stages.block_multicut import Multicut
from scml_gpu.imaging.stages.markers import Marks, marks_of
from scml_gpu.imaging.stages.records import SolvedSegments
from scml_gpu.result import z_value
from scml_kernels.host.edge_sums import ABSENT, sum_edges_by_label
from scml_kernels.level import Array, Index, Labels
from scml_kernels.voxels import FIRST_LABEL

SolveGraph = Callable[[EdgeList], Labels]
# What moves groups between the clusters afterwards, to suit the seams and any markers.
Amend = Callable[[GroupGraph, Labels, Marks | None], Labels]


def solve_reduced_graph(
    run: BlockwiseRun, problem: Multicut, graph: GroupGraph, solve: SolveGraph, amend: Amend
) -> LabelVolume[SolvedSegments]:
    """Cluster the groups of all blocks into segments, which count from FIRST_LABEL."""

    def find_segments() -> SolvedSegments:
        tiles, spans = in_order(graph.blocks), graph.ids.spans
        marks = None
        if problem.markers:
            numbers = np.concatenate([tile.marks for tile in tiles])
            marks = Marks(numbers, np.concatenate([tile.claims for tile in tiles]))
        labels, size = _solve_attracted(graph, solve)
        labels = amend(graph, labels, marks)
        table = _number_consecutively(records.keep_special_labels(labels, spans))
        sizes = np.bincount(table, np.concatenate([tile.sizes for tile in tiles]))
        confident = np.bincount(table, np.concatenate([tile.confident for tile in tiles]))
        counts = [tile.counts for tile in tiles] + [tile.counts for tile in in_order(graph.between)]
        return SolvedSegments(
            table=table,
            spans=spans,
            sizes=sizes.astype(np.int64),
            confident=confident.astype(np.int64),
            cut=np.array([graph.cut(table)]),
            counts=np.sum(counts, axis=0),
            reduced_size=size,
            **({"marks": marks_of(table, len(sizes), marks.numbers)} if marks else {}),
        )

    return LabelVolume(graph.blocks, run.once(problem.stages.segments, find_segments))


def _number_consecutively(labels: Labels) -> Labels:
    is_used = np.zeros(len(labels), np.bool_)
    is_used[labels] = is_used[:FIRST_LABEL] = True
    return (np.cumsum(is_used, dtype=Index) - 1)[labels]


def _solve_attracted(graph: GroupGraph, solve: SolveGraph) -> tuple[Labels, Array]:
    """Return each group's label, below their count, and the size of the graph that was solved.

    That has only the blocks' clusters with a positive edge. Any other is finished, and most are,
    since they are specks of the boundaries.
    """
    leaders = graph.leaders()
    is_attracted = np.zeros(len(leaders), np.bool_)
    for edges, weights in graph.read():
        edges, weights = sum_edges_by_label(edges, weights, leaders)
        is_attracted[edges[weights > 0]] = True
    nodes = np.flatnonzero(is_attracted)
    numbers = np.where(is_attracted, np.cumsum(is_attracted, dtype=Index) - Index(1), ABSENT)
    edges, weights = graph.contract(numbers[leaders])
    table = np.arange(len(leaders), dtype=Index)
    if len(nodes):
        labels = solve(EdgeList(len(nodes), edges, weights))
        table[nodes] = nodes[find_leaders(labels)]
    return table[leaders], records.pack(records.GRAPH_SIZE, nodes=len(nodes), edges=len(edges))


def summarise(segments: SolvedSegments, unit: float) -> SolveStats:
    """Describe the graph of all fragments. No clustering of them cuts lower than its repulsion."""
    counts = records.unpack(records.GRAPH_COUNTS, segments.counts)
    cut, repulsion = segments.cut.item(), counts["repulsion"]
    return SolveStats(
        nodes=counts["nodes"],
        edges=counts["edges"],
        clusters=len(segments.sizes) - FIRST_LABEL,
        cut=cut * unit,
        lower_bound=repulsion * unit,
        z_value=z_value(cut, repulsion),
        optimal=cut == repulsion,
    )
