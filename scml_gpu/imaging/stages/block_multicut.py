"""Solving each block alone: its voxels join to fragments, and their graph is clustered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from scml_gpu.graph.signed import SignedGraph
from scml_gpu.imaging.blockwise.blocking import Box, tabulate_outgoing
from scml_gpu.imaging.blockwise.executor import TaskContext
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.blockwise.store import Records
from scml_gpu.imaging.prediction.affinities import AffinitySource, BlockAffinities
from scml_gpu.imaging.prediction.source import Source
from scml_gpu.imaging.stages.batches import number_by_block
from scml_gpu.imaging.stages.markers import Marks, find_marked_fragments, marks_of, read_markers
from scml_gpu.imaging.stages.records import GRAPH_COUNTS, BlockGroups, MulticutStages, pack
from scml_gpu.imaging.stages.walls import sum_wall_edges
from scml_kernels.backend import Backend
from scml_kernels.level import Array, Edges, Index, Labels, Level, Weights
from scml_kernels.voxels import FIRST_LABEL, Affinities, Shape, count_voxels, pitches


class BlockSolution(NamedTuple):
    """The groups of a batch's fragments, on the host."""

    graph: Level
    labels: Labels  # of the fragments
    leaders: Labels  # for each group, the first of its cluster


class FragmentGraph(NamedTuple):
    """The fragments of a batch, which is one block or all those of a tile."""

    level: Level  # no edge of it leads from one block to another
    spans: list[slice]  # the nodes of each block. Any between those have no voxels.
    marks: Array | None
    threads: int  # of the host


BlockSolver = Callable[[Backend, FragmentGraph], BlockSolution]


@dataclass(frozen=True)
class Multicut:
    """A problem to solve in blocks, and where its results are stored."""

    stages: MulticutStages
    affinities: AffinitySource
    markers: Source | None
    solve_blocks: BlockSolver
    takes_batches: bool = True  # whether that solver takes several blocks at once


class _Batch(NamedTuple):
    """A solved batch. MASKED and UNASSIGNED count as its first two fragments and groups."""

    fragments: Labels | None  # None if all of it is masked
    labels: Labels
    sizes: Array
    confident: Array
    marks: Marks
    leaders: Labels
    edges: Edges
    weights: Weights
    outgoing: list[Affinities]  # by offset
    counts: Array


def solve_blocks(
    run: BlockwiseRun, problem: Multicut, tiles: Sequence[int]
) -> Records[BlockGroups]:
    """Cluster each block of these tiles alone, and return their groups."""
    return run.map_tiles(problem.stages.blocks, partial(_solve_tile, problem), tiles)


def _solve_tile(problem: Multicut, context: TaskContext, number: int) -> BlockGroups:
    tile, xp = context.blocking.tiles[number], context.backend.xp
    read = problem.affinities.open_tile(context, tile)
    costs = context.backend.to_device(problem.affinities.costs)
    marker_image = read_markers(problem.markers, tile) if problem.markers else None
    nearest = xp.zeros((3, *tile.shape), xp.uint8)
    is_batched = context.prefers_batches and problem.takes_batches and not problem.markers
    boxes = [tile] if is_batched else tile.split(context.blocking.block)

    def solve(backend: Backend, box: Box) -> _Batch:
        affinities = read(box)
        if affinities is None:
            return _masked_batch(backend, problem.affinities, box)
        nearest[(slice(None), *box.within(tile))] = affinities.values[:3]
        own = None if marker_image is None else marker_image[box.within(tile)]
        return _solve_batch(backend, problem, costs, affinities, own, box, context.threads)

    batches = context.map(solve, boxes)
    # What to add to each batch's labels, so that they count on through the tile.
    shifts = np.cumsum([0, *(len(batch.sizes) - FIRST_LABEL for batch in batches[:-1])]).tolist()
    shifted = list(zip(batches, shifts, strict=True))
    image = xp.zeros(tile.shape, Index)

    def paint(backend: Backend, at: int) -> None:
        batch, shift = shifted[at]
        if batch.fragments is not None:
            table = np.where(batch.labels >= FIRST_LABEL, batch.labels + shift, batch.labels)
            backend.paint(
                backend.to_device(table), batch.fragments, image, boxes[at].offset_in(tile)
            )

    context.map(paint, range(len(boxes)))
    marked = {}
    if problem.markers:
        marked["marks"] = _join([batch.marks.numbers for batch in batches])
        marked["claims"] = _join([batch.marks.claims for batch in batches])
    leaders = [batch.leaders[FIRST_LABEL:] + Index(shift) for batch, shift in shifted]
    by_offset = zip(*(batch.outgoing for batch in batches), strict=True)
    return BlockGroups(
        image=image,
        nearest=nearest,
        outgoing=xp.concatenate([part for parts in by_offset for part in parts]),
        sizes=_join([batch.sizes for batch in batches]),
        confident=_join([batch.confident for batch in batches]),
        edges=np.concatenate([batch.edges + shift for batch, shift in shifted]),
        weights=np.concatenate([batch.weights for batch in batches]),
        counts=np.sum([batch.counts for batch in batches], axis=0),
        leaders=np.concatenate([np.arange(FIRST_LABEL, dtype=Index), *leaders]),
        **marked,
    )


def _solve_batch(
    backend: Backend,
    problem: Multicut,
    costs: Weights,
    affinities: BlockAffinities,
    marker_image: Array | None,
    box: Box,
    threads: int,
) -> _Batch:
    offsets, rule, marks = problem.affinities.offsets, problem.affinities.rule, None
    if marker_image is None:
        fragments = backend.find_fragments(affinities.values[:3], affinities.status, rule)
    else:
        fragments, marks = find_marked_fragments(backend, affinities, rule, marker_image)
    nodes = len(fragments.sizes) - FIRST_LABEL
    fragments, spans = number_by_block(backend, fragments, rule.block)
    outgoing = _take_outgoing(
        backend, affinities.values, tabulate_outgoing(box, rule.block, offsets)
    )
    shifts = [_flat_shift(offset, box.shape) for offset in offsets]
    planes, image = affinities.values.reshape(len(shifts), -1), fragments.image.ravel()
    linked = image, image >= FIRST_LABEL, len(fragments.sizes)
    walls = problem.affinities.walls and sum_wall_edges(
        backend, problem.affinities.walls, fragments.image, affinities.values, box.within(box)
    )
    level, _ = backend.contract_planes(planes, shifts, box.shape, *linked, False, costs, walls)
    solution = problem.solve_blocks(
        backend, FragmentGraph(level, spans, marks and marks.numbers, threads)
    )
    graph, labels, leaders = solution

    sizes = _sum_by_label(labels, fragments.sizes)
    edges, weights = SignedGraph(graph).edge_list()
    if len(spans) > 1:  # drop the groups that only filled up the blocks' ranges
        is_kept = (sizes > 0) | (np.arange(len(sizes)) < FIRST_LABEL)
        numbers = np.cumsum(is_kept, dtype=Index) - Index(1)
        sizes = sizes[is_kept]
        labels, leaders, edges = numbers[labels], numbers[leaders[is_kept]], numbers[edges]
    confident = _sum_by_label(labels, fragments.confident)
    group_marks = Marks.none(len(sizes))
    if marks:
        claims = _sum_by_label(labels, marks.claims)
        group_marks = Marks(marks_of(labels, len(sizes), marks.numbers), claims)
    counts = pack(
        GRAPH_COUNTS, nodes=nodes, edges=level.n_edges, repulsion=backend.repulsion(level)
    )
    per_group = sizes, confident, group_marks, leaders
    return _Batch(
        fragments.image, labels, *per_group, edges, weights.astype(np.int32), outgoing, counts
    )


def _sum_by_label(labels: Labels, tallies: Array) -> Array:
    sums = np.zeros(labels.max() + 1, Index)
    np.add.at(sums, labels, tallies.astype(Index, copy=False))  # far quicker than bincount's floats
    return sums


def _take_outgoing(backend: Backend, values: Affinities, boxes: list[Array]) -> list[Affinities]:
    """Remove the edges that leave their block from the affinities, and return them by offset."""
    _, depth, height, width = values.shape
    stacked = np.concatenate(
        [np.add(each, (at * depth, 0, 0, 0, 0, 0)) for at, each in enumerate(boxes)]
    )
    taken = backend.take_boxes(values.reshape(-1, height, width), stacked, True)
    bounds = accumulate((count_voxels(each) for each in boxes), initial=0)
    return [taken[start:stop] for start, stop in pairwise(bounds)]


def _flat_shift(offset: Shape, shape: Shape) -> int:
    """Return how far an offset leads in row-major order, or 0 if it always leaves the batch."""
    if any(abs(step) >= size for step, size in zip(offset, shape, strict=True)):
        return 0
    return sum(step * pitch for step, pitch in zip(offset, pitches(shape), strict=True))


def _masked_batch(backend: Backend, affinities: AffinitySource, box: Box) -> _Batch:
    sizes, own = np.array([box.size, 0], Index), np.arange(FIRST_LABEL, dtype=Index)
    boxes = tabulate_outgoing(box, affinities.rule.block, affinities.offsets)
    outgoing = [backend.xp.zeros(count_voxels(each), np.uint8) for each in boxes]
    edges, weights = np.zeros((0, 2), Index), np.zeros(0, np.int32)
    counts = pack(GRAPH_COUNTS, nodes=0, edges=0, repulsion=0)
    return _Batch(None, own, sizes, 0 * sizes, Marks.none(2), own, edges, weights, outgoing, counts)


def _join(values: list[Array]) -> Array:
    """Join the batches' values by group. Those of MASKED and UNASSIGNED are summed."""
    special = np.sum([each[:FIRST_LABEL] for each in values], axis=0, dtype=values[0].dtype)
    return np.concatenate([special, *(each[FIRST_LABEL:] for each in values)])
