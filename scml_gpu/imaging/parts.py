"""Steps 2 to 4: each block's fragments, their contacts, and its clusters, called *parts*."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from scml_gpu.graph.signed import SignedGraph
from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.links import Linked, Links
from scml_gpu.imaging.markers import claims_of, marks_of, read_markers
from scml_gpu.imaging.sources import Source
from scml_gpu.imaging.work import Record, Site
from scml_kernels.backend import Backend, to_host
from scml_kernels.level import Array, Index, Level
from scml_kernels.voxels import KEPT, LOOSE, Fragments, Joining, Shape, pitches


class Decided(NamedTuple):
    """A block's parts, on the host."""

    graph: Level
    labels: Array  # of the fragments
    leaders: Array = None  # if clusters come in several parts, the first of each part's cluster


# It also gets each fragment's marker, or None.
Decide = Callable[[Backend, Level, Array], Decided]


class Parts(NamedTuple):
    """Of one block. MASKED and LOOSE count as its first two fragments and parts."""

    fragments: Array
    labels: Array  # of the fragments
    sizes: Array
    firm: Array
    marked: Record  # with markers: the "marks", "claims" and "leaders" of the parts
    edges: Array
    weights: Array
    stubs: list[Array]  # by offset, the codes of the links that leave the block
    graph: tuple[int, int, int]  # the nodes, edges and repulsion of the fragments


def stub_boxes(site: Site, tile: Box, offset: Shape) -> Iterator[Box]:
    """The voxels whose stubs are stored for an offset, in that order."""
    for block in tile.pieces(site.layout.block):
        yield from block.leaving(offset)


def parts_of_tile(
    links: Links, markers: Source | None, decide: Decide, site: Site, number: int
) -> Record:
    tile, xp = site.layout.tiles[number], site.backend.xp
    read, costs = links.reader(site, tile), site.backend.take(links.costs)
    faces = xp.zeros((3, *tile.shape), xp.uint8)
    scribbles = None if markers is None else read_markers(markers, tile)

    def parts_of_block(backend: Backend, block: Box) -> Parts:
        linked = read(block)
        if linked is None:
            return _nothing(backend, links, block)
        faces[(slice(None), *block.within(tile))] = linked.codes[:3]
        own = None if scribbles is None else scribbles[block.within(tile)]
        return _parts(backend, links, costs, linked, own, block, decide)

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
    marked = {} if markers is None else _marked(list(by_block.values()))
    return marked | {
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
    backend: Backend,
    links: Links,
    costs: Array,
    linked: Linked,
    scribbles: Array,
    block: Box,
    decide: Decide,
) -> Parts:
    codes, stubs = linked.codes, []
    fragments, marks, claims = _fragments(backend, linked, links.joining, scribbles)
    for plane, offset in zip(codes, links.offsets, strict=True):
        windows = [box.within(block) for box in block.leaving(offset)]
        stubs.append([plane[window].copy().ravel() for window in windows])
        for window in windows:
            plane[window] = 0
    shifts = [_shift(offset, block.shape) for offset in links.offsets]
    level = backend.contacts(fragments, codes, shifts, costs)
    coarse, labels, leaders = decide(backend, level, marks)
    sizes, firm = (np.bincount(labels, to_host(each)).astype(Index) for each in fragments[1:])
    marked = _unmarked(len(sizes))
    if marks is not None:
        marked["marks"] = marks_of(labels, len(sizes), marks)
        marked["claims"] = np.bincount(labels, claims).astype(Index)
    if leaders is not None:
        marked["leaders"] = leaders
    edges, weights = SignedGraph(coarse).edge_list()
    graph = level.n_nodes - LOOSE - 1, level.n_edges, backend.repulsion(level)
    return Parts(
        fragments.image, labels, sizes, firm, marked, edges, weights.astype(np.int32), stubs, graph
    )


def _fragments(
    backend: Backend, linked: Linked, joining: Joining, scribbles: Array
) -> tuple[Fragments, Array, Array]:
    """With each one's marker and claim, if there are any. A marked voxel joins only its like."""
    faces, standing, xp = linked.codes[:3], linked.standing, backend.xp
    if scribbles is None or not scribbles.any():
        fragments = backend.fragments(faces, standing, joining)
        nothing = None if scribbles is None else np.zeros(len(fragments.sizes), np.uint64)
        return fragments, nothing, nothing
    scribbles, is_alike = np.ascontiguousarray(scribbles), np.ones(faces.shape, np.bool_)
    for axis in range(3):
        along = np.moveaxis(scribbles, axis, 0)
        np.equal(along[1:], along[:-1], out=np.moveaxis(is_alike[axis], axis, 0)[1:])
    places = np.flatnonzero(scribbles != 0)
    standing.ravel()[backend.take(places)] = (
        xp.minimum(standing.ravel()[backend.take(places)], 1) * KEPT
    )
    fragments = backend.fragments(faces * backend.take(is_alike), standing, joining)
    labels = to_host(fragments.image.ravel()[backend.take(places)])
    count, marks = len(fragments.sizes), scribbles.ravel()[places] * (labels > LOOSE)
    ahead = np.minimum(places + np.array(pitches(scribbles.shape))[:, None], scribbles.size - 1)
    planes, axes = faces.reshape(3, -1), backend.take(np.arange(3)[:, None])
    codes = np.concatenate(
        [to_host(planes[axes, backend.take(at)]) for at in (places[None], ahead)]
    )
    claims = claims_of(((codes > joining.doubtful[1]) | (codes == 0)).all(axis=0))
    return (
        fragments,
        marks_of(labels, count, marks),
        np.bincount(labels, claims * (marks != 0), count),
    )


def _unmarked(count: int) -> Record:
    zeros = np.zeros(count, np.uint64)
    return {"marks": zeros, "claims": zeros.astype(Index), "leaders": np.arange(count, dtype=Index)}


def _marked(shifted: list[tuple[Parts, int]]) -> Record:
    record = {
        name: _by_part([parts.marked[name] for parts, _ in shifted]) for name in ("marks", "claims")
    }
    leaders = [parts.marked["leaders"][LOOSE + 1 :] + Index(shift) for parts, shift in shifted]
    return record | {"leaders": np.concatenate([np.arange(LOOSE + 1, dtype=Index), *leaders])}


def _shift(offset: Shape, shape: Shape) -> int:
    """Zero if all its links leave the block."""
    fits = all(abs(step) < size for step, size in zip(offset, shape, strict=True))
    return fits * sum(step * pitch for step, pitch in zip(offset, pitches(shape), strict=True))


def _nothing(backend: Backend, links: Links, block: Box) -> Parts:
    xp, sizes = backend.xp, np.array([block.size, 0], Index)
    stubs = [[xp.zeros(box.size, xp.uint8) for box in block.leaving(o)] for o in links.offsets]
    edges, weights = np.zeros((0, 2), Index), np.zeros(0, np.int32)
    return Parts(None, None, sizes, 0 * sizes, _unmarked(2), edges, weights, stubs, (0, 0, 0))


def _by_part(counts: list[Array]) -> Array:
    special = np.sum([each[: LOOSE + 1] for each in counts], axis=0, dtype=counts[0].dtype)
    return np.concatenate([special, *(each[LOOSE + 1 :] for each in counts)])
