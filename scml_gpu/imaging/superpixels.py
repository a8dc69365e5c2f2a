"""The caller's superpixels in place of fragments. They stay whole, and are solved at once."""

from functools import partial
from typing import NamedTuple

import numpy as np

from scml_gpu.graph.edges import checked
from scml_gpu.graph.signed import built_in_place
from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.costs import edge_costs
from scml_gpu.imaging.links import Predicted
from scml_gpu.imaging.markers import are_mixed, divided, joined_by_marks, marks_of, read_markers
from scml_gpu.imaging.patchwork import Patchwork, joined, keep_special, spans_of
from scml_gpu.imaging.regions import Contacts, absorbed, components, merged, regions_of
from scml_gpu.imaging.seams import Crossings, around, summed
from scml_gpu.imaging.segmentation import Solved, Solving, solved
from scml_gpu.imaging.sources import Source
from scml_gpu.imaging.work import Record, Site, Work
from scml_gpu.runtime.limits import check_last_graph
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.level import Index
from scml_kernels.voxels import LOOSE, TOP

FIRST = LOOSE + 1  # the label of node 0


class Superpixels(NamedTuple):
    ids: Source
    size_weighted: bool = False


def clustered_superpixels(
    work: Work,
    links: Predicted,
    superpixels: Superpixels,
    markers: Source | None,
    solving: Solving,
    min_size: int | None,
    split: bool,
) -> tuple[Patchwork, Solved]:
    """A contact costs what its mean in a boundary map does, or the sum of its affinity links."""
    tiles, nodes = work.all_tiles, Patchwork("parts", "seams-ids")
    work.each_tile("parts", partial(_regions_of_tile, links, superpixels.ids, markers), tiles)
    work.once("seams-ids", partial(_nodes, work, markers is not None))
    if not links.is_boundary_map:
        work.each_tile("seams", partial(_links_of_tile, links, nodes), tiles)

    def segments() -> Record:
        table, spans, sizes = (work.load("seams-ids", name) for name in ("table", "spans", "sizes"))
        ends = [
            table[spans[number, 0] + FIRST + work.load("parts", "edges", number)]
            for number in tiles
        ]
        check_last_graph(sum(map(len, ends)))
        sums = (joined(work, "parts", name, tiles) for name in ("heights", "faces"))
        touching = Contacts(*merged(np.concatenate(ends) - FIRST, *sums))
        if links.is_boundary_map:
            faces = touching.faces if superpixels.size_weighted else None
            edges, costs = touching.edges, edge_costs(touching.means, beta=links.beta, sizes=faces)
        else:
            edges, costs = (joined(work, "seams", name, tiles) for name in ("edges", "weights"))
            edges, costs = edges - FIRST, costs * links.unit
        graph = built_in_place(checked(edges, costs, len(sizes) - FIRST))
        result = solving(graph)
        labels, marks = result.labels, np.zeros(graph.n_nodes, np.uint64)
        if markers is not None:
            marks = work.load("seams-ids", "marks")[FIRST:]
            labels = divided(labels, marks, *graph.edge_list())
        if split:
            labels = components(len(labels), touching.edges[np.equal(*labels[touching.edges].T)])
        labels = joined_by_marks(labels, marks)
        if min_size:  # what is marked counts as large
            labels = absorbed(labels, sizes[FIRST:] + min_size * (marks != 0), touching, min_size)
        labels = np.concatenate([np.arange(FIRST), labels + FIRST]).astype(Index)
        record = {"table": labels[table], "spans": spans, "sizes": np.bincount(labels, sizes)}
        return record | {"solved": np.array(solved(graph, result), np.float64)}

    work.once("segments", segments)
    *counts, cut, bound, z, optimal = work.load("segments", "solved").tolist()
    return Patchwork("parts", "segments"), Solved._make(
        [*map(int, counts), cut, bound, z, bool(optimal)]
    )


def _regions_of_tile(
    links: Predicted, ids: Source, markers: Source | None, site: Site, number: int
) -> Record:
    tile, prediction = site.layout.tiles[number], links.prediction
    loaded = prediction.load(HOST, tile.grown((1, 1, 1)))
    wide, (codes, inside) = loaded.box, prediction.codes(HOST, loaded, loaded.box)
    if links.is_boundary_map:
        heights = loaded.values[0].astype(np.float32) / prediction.full
        heights = heights if prediction.is_inverted else 1 - heights
    else:
        nearest = [face.number for face in links.faces if face] or range(len(codes))
        heights = 1 - codes[nearest].min(axis=0) / np.float32(TOP)
    given, halo, marks = to_host(ids.read(wide)[0]), tile.shift_into(wide), {}
    regions = regions_of(given, heights, inside, halo)
    if markers is not None:  # each marker's share of a superpixel is a region of its own
        scribbles = read_markers(markers, wide)
        shares = (
            np.searchsorted(np.unique(scribbles), scribbles) * (len(regions.ids) + 1)
            + regions.image
        )
        regions = regions_of(shares, heights, inside, halo)
        regions = regions._replace(ids=given.flat[regions.firsts])
        marks = {"marks": scribbles.flat[regions.firsts].astype(np.uint64)}
    image = regions.image[tile.within(wide)]
    image = image + (image > 0)
    return (
        regions.contacts._asdict()
        | marks
        | {
            "image": image,
            "sizes": np.bincount(image.ravel(), minlength=FIRST + len(regions.ids)),
            "ids": regions.ids,
            "firsts": site.layout.positions(wide, regions.firsts),
        }
    )


def _nodes(work: Work, is_marked: bool) -> Record:
    """Numbered by first voxel. Only a superpixel with different markers is left in pieces."""
    spans = spans_of(work, "parts", work.all_tiles)
    ids, firsts, sizes = (
        joined(work, "parts", name, work.all_tiles) for name in ("ids", "firsts", "sizes")
    )
    order, marks = np.argsort(firsts), np.zeros(len(ids), np.uint64)
    if is_marked:
        marks, ids = (
            joined(work, "parts", "marks", work.all_tiles),
            np.unique(ids, return_inverse=True)[1],
        )
        ids = ids + len(ids) * are_mixed(ids, marks)[ids] * np.unique(marks, return_inverse=True)[1]
    _, starts, groups = np.unique(ids[order], return_index=True, return_inverse=True)
    numbers = np.empty(len(ids), Index)
    numbers[order] = np.argsort(np.argsort(starts))[groups] + FIRST
    table = keep_special(np.full(len(sizes), FIRST, Index), spans)
    table[table == FIRST] = numbers
    sizes = np.bincount(table, sizes)
    return {
        "table": table,
        "spans": spans,
        "sizes": sizes,
        "marks": marks_of(numbers, len(sizes), marks),
    }


def _links_of_tile(links: Predicted, nodes: Patchwork, site: Site, number: int) -> Record:
    tile = site.layout.tiles[number]
    wide, read, costs = (
        around(tile, links),
        links.reader(site, tile),
        site.backend.take(links.costs),
    )
    image = nodes.read(site, wide)

    def links_of_block(backend: Backend, block: Box) -> list[Crossings]:
        linked, here = read(block), image[block.within(wide)].ravel()
        return (
            [
                backend.crossings(
                    here, image[block.shifted(offset).within(wide)].ravel(), codes.ravel(), table
                )
                for offset, codes, table in zip(links.offsets, linked.codes, costs, strict=True)
            ]
            if linked
            else []
        )

    return summed([each for found in site.each_block(links_of_block, tile) for each in found])
