"""Steps 2 to 4: each block's fragments, their contacts, and its clusters, called *parts*."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from scml_gpu.graph.signed import SignedGraph
from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.links import Linked, Links
from scml_gpu.imaging.work import Record, Site
from scml_kernels.backend import Backend, to_host
from scml_kernels.level import Array, Index, Level
from scml_kernels.voxels import LOOSE, Shape, pitches

# Gives the graph of a block's clusters on the host, and each fragment's node in it.
Decide = Callable[[Backend, Level], tuple[Level, Array]]


class Parts(NamedTuple):
    """Of one block. MASKED and LOOSE count as its first two fragments and parts."""

    fragments: Array
    labels: Array  # of the fragments
    sizes: Array
    firm: Array
    edges: Array
    weights: Array
    stubs: list[Array]  # by offset, the codes of the links that leave the block
    graph: tuple[int, int, int]  # the nodes, edges and repulsion of the fragments


def stub_boxes(site: Site, tile: Box, offset: Shape) -> Iterator[Box]:
    """The voxels whose stubs are stored for an offset, in that order."""
    for block in tile.pieces(site.layout.block):
        yield from block.leaving(offset)


def parts_of_tile(links: Links, decide: Decide, site: Site, number: int) -> Record:
    tile, xp = site.layout.tiles[number], site.backend.xp
    read, costs = links.reader(site, tile), site.backend.take(links.costs)
    faces = xp.zeros((3, *tile.shape), xp.uint8)

    def parts_of_block(backend: Backend, block: Box) -> Parts:
        linked = read(block)
        if linked is None:
            return _nothing(backend, links, block)
        faces[(slice(None), *block.within(tile))] = linked.codes[:3]
        return _parts(backend, links, costs, linked, block, decide)

    found = site.each_block(parts_of_block, tile)
    shifts = np.cumsum([0, *(len(parts.sizes) - LOOSE - 1 for parts in found)]).tolist()
    image, blocks = xp.zeros(tile.shape, Index), tile.pieces(site.layout.block)
    by_block = dict(zip(blocks, zip(found, shifts, strict=False), strict=True))

    def paint(backend: Backend, block: Box) -> None:
        parts, shift = by_block[block]
        if parts.fragments is not None:
            table = np.where(parts.labels > LOOSE, parts.labels + shift, parts.labels)
            backend.paint(backend.take(table), parts.fragments, image, block.shift_into(tile))

    site.each_block(paint, tile)
    stubs = [
        stub for at in range(len(links.offsets)) for parts in found for stub in parts.stubs[at]
    ]
    return {
        "image": image,
        "faces": faces,
        "stubs": xp.concatenate(stubs),
        "sizes": _by_part([parts.sizes for parts in found]),
        "firm": _by_part([parts.firm for parts in found]),
        "edges": np.concatenate([parts.edges + shift for parts, shift in by_block.values()]),
        "weights": np.concatenate([parts.weights for parts in found]),
        "graph": np.sum([parts.graph for parts in found], axis=0),
    }


def _parts(
    backend: Backend, links: Links, costs: Array, linked: Linked, block: Box, decide: Decide
) -> Parts:
    codes, stubs = linked.codes, []
    fragments = backend.fragments(codes[:3], linked.standing, links.joining)
    for plane, offset in zip(codes, links.offsets, strict=True):
        windows = [box.within(block) for box in block.leaving(offset)]
        stubs.append([plane[window].copy().ravel() for window in windows])
        for window in windows:
            plane[window] = 0
    shifts = [_shift(offset, block.shape) for offset in links.offsets]
    level = backend.contacts(fragments, codes, shifts, costs)
    coarse, labels = decide(backend, level)
    sizes, firm = (np.bincount(labels, to_host(each)).astype(Index) for each in fragments[1:])
    edges, weights = SignedGraph(coarse).edge_list()
    graph = level.n_nodes - LOOSE - 1, level.n_edges, backend.repulsion(level)
    return Parts(
        fragments.image, labels, sizes, firm, edges, weights.astype(np.int32), stubs, graph
    )


def _shift(offset: Shape, shape: Shape) -> int:
    """Zero if all its links leave the block."""
    fits = all(abs(step) < size for step, size in zip(offset, shape, strict=True))
    return fits * sum(step * pitch for step, pitch in zip(offset, pitches(shape), strict=True))


def _nothing(backend: Backend, links: Links, block: Box) -> Parts:
    xp, sizes = backend.xp, np.array([block.size, 0], Index)
    stubs = [[xp.zeros(box.size, xp.uint8) for box in block.leaving(o)] for o in links.offsets]
    edges, weights = np.zeros((0, 2), Index), np.zeros(0, np.int32)
    return Parts(None, None, sizes, 0 * sizes, edges, weights, stubs, (0, 0, 0))


def _by_part(counts: list[Array]) -> Array:
    special = np.sum([each[: LOOSE + 1] for each in counts], axis=0, dtype=Index)
    return np.concatenate([special, *(each[LOOSE + 1 :] for each in counts)])
