"""The caller's superpixels in place of fragments. They stay whole, and are solved at once."""

from functools import partial

import numpy as np

from scml_gpu.graph.edges import validate_edges
from scml_gpu.graph.operations import find_components, sum_repeated_edges
from scml_gpu.graph.signed import build_in_place
from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.blockwise.executor import TaskContext
from scml_gpu.imaging.blockwise.label_volume import LabelVolume, make_id_ranges
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.blockwise.store import Records, in_order
from scml_gpu.imaging.options import SegmentOptions, SolverOptions, SolveStats
from scml_gpu.imaging.prediction.affinities import PredictedAffinities
from scml_gpu.imaging.prediction.costs import edge_costs
from scml_gpu.imaging.prediction.source import Source
from scml_gpu.imaging.stages import markers, records
from scml_gpu.imaging.stages.block_edges import join_crossing_edges, reach_of
from scml_gpu.imaging.stages.rag import RegionGraph, find_regions
from scml_gpu.imaging.stages.records import (
    SolvedSuperpixels,
    SuperpixelNodes,
    TileEdges,
    TileSuperpixels,
)
from scml_gpu.imaging.stages.size_filter import absorb_small_segments
from scml_gpu.runtime.limits import check_reduced_graph
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.level import Index
from scml_kernels.voxels import FIRST_LABEL, MASKED, MAX_AFFINITY, CrossingEdges


def find_superpixels(
    run: BlockwiseRun, affinities: PredictedAffinities, ids: Source, marker_image: Source | None
) -> LabelVolume[SuperpixelNodes]:
    """Find the superpixels of each tile, and give each one node in the whole image."""
    tiles = run.map_tiles(
        records.SUPERPIXELS, partial(_read_tile, affinities, ids, marker_image), run.all_tiles
    )
    nodes = run.once(records.SUPERPIXEL_NODES, partial(_number_nodes, tiles, bool(marker_image)))
    return LabelVolume(tiles, nodes)


def sum_superpixel_edges(
    run: BlockwiseRun, affinities: PredictedAffinities, superpixels: LabelVolume
) -> Records[TileEdges] | None:
    """Sum the costs of affinities. In a boundary map, each contact costs what its mean does."""
    if affinities.is_boundary_map:
        return None
    return run.map_tiles(
        records.MULTICUT.edges, partial(_sum_tile, affinities, superpixels), run.all_tiles
    )


def solve_superpixels(
    run: BlockwiseRun,
    affinities: PredictedAffinities,
    superpixels: LabelVolume[SuperpixelNodes],
    summed: Records[TileEdges] | None,
    options: SegmentOptions,
    solver: SolverOptions,
) -> LabelVolume[SolvedSuperpixels]:
    """Cluster the superpixels at once, and then apply markers, `split` and `min_size`."""

    def find_segments() -> SolvedSuperpixels:
        nodes, touching = superpixels.lookup, _join_region_graphs(superpixels)
        if summed is None:
            faces = touching.faces if options.size_weighted else None
            edges, costs = (
                touching.edges,
                edge_costs(touching.means, beta=affinities.beta, sizes=faces),
            )
        else:
            edges = np.concatenate([tile.edges for tile in in_order(summed)]) - FIRST_LABEL
            costs = np.concatenate([tile.weights for tile in in_order(summed)]) * affinities.unit
        sizes, marks = nodes.sizes[FIRST_LABEL:], nodes.marks[FIRST_LABEL:]
        graph = build_in_place(validate_edges(edges, costs, len(sizes)))
        result = solver.solve(graph)
        labels = result.labels
        if marks.any():
            labels = markers.divide_by_markers(labels, marks, *graph.edge_list())
        if options.split:
            labels = find_components(
                len(labels), touching.edges[np.equal(*labels[touching.edges].T)]
            )
        min_size = options.min_size or 0
        labels = absorb_small_segments(labels, sizes, marks, touching, min_size)
        is_speck = np.bincount(labels, np.where(marks != 0, min_size, sizes)) < min_size
        labels = np.where(
            is_speck[labels] & (nodes.sizes[MASKED] > 0), MASKED, labels + FIRST_LABEL
        )
        labels = np.concatenate([np.arange(FIRST_LABEL), labels]).astype(Index)
        stats = records.pack(records.SOLVE_STATS, **SolveStats.of(graph, result)._asdict())
        return SolvedSuperpixels(
            labels[nodes.table], nodes.spans, np.bincount(labels, nodes.sizes), stats
        )

    return LabelVolume(superpixels.tiles, run.once(records.SUPERPIXEL_SEGMENTS, find_segments))


def summarise_superpixels(segments: SolvedSuperpixels) -> SolveStats:
    """Return the stored figures of the superpixels' solve."""
    stored = records.unpack(records.SOLVE_STATS, segments.stats)
    return SolveStats(
        **{name: kind(stored[name]) for name, kind in SolveStats.__annotations__.items()}
    )


def _read_tile(
    affinities: PredictedAffinities,
    ids: Source,
    marker_image: Source | None,
    context: TaskContext,
    number: int,
) -> TileSuperpixels:
    tile, prediction = context.blocking.tiles[number], affinities.prediction
    loaded = prediction.load(SERIAL, tile.grow((1, 1, 1)))
    wide = loaded.box
    values, inside = prediction.encode(SERIAL, loaded, wide)
    if affinities.is_boundary_map:
        heights = loaded.values[0].astype(np.float32) / prediction.full
        heights = heights if prediction.is_inverted else 1 - heights
    else:
        nearest = [each.number for each in affinities.nearest if each] or list(range(len(values)))
        heights = 1 - values[nearest].min(axis=0) / np.float32(MAX_AFFINITY)
    given, halo = to_host(ids.read(wide)[0]), tile.offset_in(wide)
    regions, marked = find_regions(given, heights, inside, halo), {}
    if marker_image:  # each marker's share of a superpixel is a region of its own
        marks = markers.read_markers(marker_image, wide)
        shares = (
            np.searchsorted(np.unique(marks), marks) * (len(regions.firsts) + 1) + regions.image
        )
        regions = find_regions(shares, heights, inside, halo)
        marked["marks"] = marks.flat[regions.firsts].astype(np.uint64)
    image = regions.image[tile.within(wide)]
    image = image + (image > 0)  # the first region gets FIRST_LABEL
    return TileSuperpixels(
        image=image,
        sizes=np.bincount(image.ravel(), minlength=FIRST_LABEL + len(regions.firsts)),
        ids=given.flat[regions.firsts],
        firsts=context.blocking.positions_in_image(wide, regions.firsts),
        **regions.graph._asdict(),
        **marked,
    )


def _number_nodes(stored: Records[TileSuperpixels], is_marked: bool) -> SuperpixelNodes:
    """Number them by first voxel. Only a superpixel with different markers is left in pieces."""
    tiles, spans = in_order(stored), make_id_ranges(stored, len(stored))
    ids = np.concatenate([tile.ids for tile in tiles])
    marks = np.zeros(len(ids), np.uint64)
    if is_marked:
        marks = np.concatenate([tile.marks for tile in tiles])
        ids = np.unique(ids, return_inverse=True)[1]
        kinds = np.unique(marks, return_inverse=True)[1]
        ids = np.where(markers.are_mixed(ids, marks)[ids], ids + len(ids) * kinds, ids)
    order = np.argsort(np.concatenate([tile.firsts for tile in tiles]))
    _, starts, groups = np.unique(ids[order], return_index=True, return_inverse=True)
    numbers = np.empty(len(ids), Index)
    numbers[order] = np.argsort(np.argsort(starts))[groups] + FIRST_LABEL
    table = records.keep_special_labels(np.full(spans.max(), FIRST_LABEL, Index), spans)
    table[table == FIRST_LABEL] = numbers
    sizes = np.bincount(table, np.concatenate([tile.sizes for tile in tiles]))
    return SuperpixelNodes(table, spans, sizes, markers.marks_of(numbers, len(sizes), marks))


def _join_region_graphs(superpixels: LabelVolume) -> RegionGraph:
    tiles, table = in_order(superpixels.tiles), superpixels.lookup.table
    starts, _ = superpixels.lookup.spans.T
    ends = [
        table[start + FIRST_LABEL + tile.edges] for start, tile in zip(starts, tiles, strict=True)
    ]
    check_reduced_graph(sum(map(len, ends)))
    heights = np.concatenate([tile.heights for tile in tiles])
    faces = np.concatenate([tile.faces for tile in tiles])
    return RegionGraph(*sum_repeated_edges(np.concatenate(ends) - FIRST_LABEL, heights, faces))


def _sum_tile(
    affinities: PredictedAffinities, superpixels: LabelVolume, context: TaskContext, number: int
) -> TileEdges:
    tile = context.blocking.tiles[number]
    wide = reach_of(tile, affinities.offsets)
    image = superpixels.read(context, wide)
    read = affinities.open_tile(context, tile)
    costs = context.backend.to_device(affinities.costs)

    def sum_block(backend: Backend, block: Box) -> list[CrossingEdges]:
        if (own := read(block)) is None:
            return []
        here, found = image[block.within(wide)].ravel(), []
        for offset, values, table in zip(affinities.offsets, own.values, costs, strict=True):
            there = image[block.shift(offset).within(wide)].ravel()
            edges = here, there, values.ravel()
            found.append(backend.sum_crossing_edges(*edges, table[None], [0, len(here)]))
        return found

    return join_crossing_edges(
        [
            each
            for found in context.map(sum_block, tile.split(context.blocking.block))
            for each in found
        ]
    )
