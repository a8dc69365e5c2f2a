"""Summing the edges between the groups of different blocks."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.imaging.blockwise.blocking import Box, tabulate_outgoing
from scml_gpu.imaging.blockwise.executor import TaskContext
from scml_gpu.imaging.blockwise.label_volume import LabelVolume, Lookup, make_id_ranges
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.blockwise.store import Records, in_order
from scml_gpu.imaging.prediction.affinities import AffinitySource, Walls
from scml_gpu.imaging.stages import records
from scml_gpu.imaging.stages.block_multicut import Multicut
from scml_gpu.imaging.stages.fill import read_nearest
from scml_gpu.imaging.stages.records import BlockGroups, TileEdges
from scml_gpu.imaging.stages.walls import sum_wall_edges
from scml_gpu.runtime.limits import check_reduced_graph
from scml_kernels.backend import Backend, to_host
from scml_kernels.cpu.adjacency import sum_equal_keys
from scml_kernels.host.edge_sums import sum_edges_by_label
from scml_kernels.level import Edges, Index, Labels, Weights
from scml_kernels.voxels import CrossingEdges, Shape, count_voxels

MAX_SEGMENTS = 2**32 - 1  # so that no label can wrap around


class GroupGraph(NamedTuple):
    """The graph of the groups of all blocks. It is read a tile at a time, and never held whole."""

    blocks: Records[BlockGroups]
    between: Records[TileEdges]
    ids: Lookup

    def leaders(self) -> Labels:
        """Return, for each group, the first of its block's cluster."""
        starts, _ = self.ids.spans.T
        numbers = sorted(self.blocks)
        return np.concatenate([self.blocks[at].leaders + Index(starts[at]) for at in numbers])

    def read_between_blocks(self) -> Iterator[tuple[Edges, Weights]]:
        """Yield each tile's edges that pass a seam."""
        for tile in in_order(self.between):
            yield tile.edges, tile.weights

    def read(self) -> Iterator[tuple[Edges, Weights]]:
        """Yield all edges, a tile's at a time."""
        starts, _ = self.ids.spans.T
        for number in sorted(self.blocks):
            yield self.blocks[number].edges + Index(starts[number]), self.blocks[number].weights
        yield from self.read_between_blocks()

    def cut(self, labels: Labels) -> int:
        """Sum the edges between groups with different labels."""
        return sum(int(sum_edges_by_label(*each, labels)[1].sum()) for each in self.read())

    def contract(self, nodes: Labels) -> tuple[Edges, Weights]:
        """Sum the edges by the groups' nodes, unless they are too many to be held."""
        all_edges, all_weights, count = [], [], 0
        for each in self.read():
            edges, weights = sum_edges_by_label(*each, nodes)
            all_edges.append(edges.copy())  # which lets go of the room that was not needed
            all_weights.append(weights.copy())
            check_reduced_graph(count := count + len(edges))
        return np.concatenate(all_edges), np.concatenate(all_weights)


def sum_edges_between_blocks(
    run: BlockwiseRun, problem: Multicut, blocks: Records[BlockGroups]
) -> GroupGraph:
    """Give each group an id in the whole image, and sum the edges that pass a seam."""
    ids = run.once(problem.stages.ids, partial(_assign_ids, blocks, len(run.all_tiles)))
    task = partial(_sum_tile, problem.affinities, LabelVolume(blocks, ids))
    return GroupGraph(blocks, run.map_tiles(problem.stages.edges, task, sorted(blocks)), ids)


def _assign_ids(blocks: Records[BlockGroups], tile_count: int) -> Lookup:
    spans = make_id_ranges(blocks, tile_count)
    if (count := spans.max()) > MAX_SEGMENTS:
        raise InputError(
            f"the blocks hold {count:,} groups, past the limit of {MAX_SEGMENTS:,} labels"
        )
    return Lookup(records.keep_special_labels(np.arange(count, dtype=Index), spans), spans)


def _sum_tile(
    affinities: AffinitySource, groups: LabelVolume, context: TaskContext, number: int
) -> TileEdges:
    backend, tile, offsets = context.backend, context.blocking.tiles[number], affinities.offsets
    walls, wide = affinities.walls, reach_of(tile, offsets)
    if walls:
        wide |= tile.grow(walls.reach) & context.blocking.image
    image = groups.read(context, wide)
    outgoing = backend.to_device(groups.tiles[number].outgoing)
    boxes = tabulate_outgoing(tile, context.blocking.block, offsets)
    bounds = np.cumsum([0, *(count_voxels(each) for each in boxes)])
    starts = [np.add(each, (*tile.offset_in(wide), 0, 0, 0)) for each in boxes]
    ends = [np.add(each, (*offset, 0, 0, 0)) for each, offset in zip(starts, offsets, strict=True)]

    def sum_offsets(backend: Backend, chosen: slice) -> CrossingEdges:
        here, there = (
            backend.take_boxes(image, np.concatenate(each[chosen]), False)
            for each in (starts, ends)
        )
        own = bounds[chosen.start : chosen.stop + 1]
        costs = backend.to_device(affinities.costs[chosen])
        return backend.sum_crossing_edges(
            here, there, outgoing[own[0] : own[-1]], costs, own - own[0]
        )

    def sum_walls(backend: Backend, walls: Walls) -> CrossingEdges:
        nearest, window = read_nearest(context, groups.tiles, wide), tile.within(wide)
        return sum_wall_edges(backend, walls, image, nearest, window, context.blocking.block)

    used = [slice(at, at + 1) for at in range(len(offsets)) if affinities.costs[at].any()]
    batches = [slice(0, len(offsets))] if context.prefers_batches else used
    sums = [partial(sum_offsets, chosen=each) for each in batches]
    if walls and context.blocking.block_count > 1:
        sums.insert(0, partial(sum_walls, walls=walls))  # first, since it takes longest
    return join_crossing_edges(context.map(lambda backend, each: each(backend), sums))


def reach_of(tile: Box, offsets: Sequence[Shape]) -> Box:
    """Return the tile with all voxels that its edges lead to."""
    steps = np.array([(0, 0, 0), *offsets])
    return tile.grow((-steps.min(axis=0)).tolist(), steps.max(axis=0).tolist())


def join_crossing_edges(found: list[CrossingEdges]) -> TileEdges:
    """Make one edge for each pair of labels, on the host."""
    edges = np.concatenate([np.zeros((0, 2), Index), *(to_host(each.edges) for each in found)])
    weights = np.concatenate([np.zeros(0, np.int64), *(to_host(each.weights) for each in found)])
    keys = edges[:, 0].astype(np.int64) << 32 | edges[:, 1]
    edges, weights = sum_equal_keys(keys, weights)
    repulsion = sum(each.repulsion for each in found)
    counts = records.pack(records.GRAPH_COUNTS, nodes=0, edges=len(edges), repulsion=repulsion)
    return TileEdges(edges.copy(), weights.copy(), counts)
