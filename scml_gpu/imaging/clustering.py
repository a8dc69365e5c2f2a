"""Blocks alone, then all that can still join at once."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.edges import EdgeList
from scml_gpu.imaging.links import Links
from scml_gpu.imaging.markers import EdgesWithin, Marks, marks_of, obeying
from scml_gpu.imaging.parts import Decide, parts_of_tile
from scml_gpu.imaging.patchwork import Patchwork, joined, keep_special, spans_of
from scml_gpu.imaging.regions import merged
from scml_gpu.imaging.seams import seams_of_tile
from scml_gpu.imaging.segmentation import Solved
from scml_gpu.imaging.sources import Source
from scml_gpu.imaging.work import Record, Work
from scml_gpu.result import z_value
from scml_gpu.runtime.limits import check_last_graph
from scml_kernels.level import Array, Index
from scml_kernels.voxels import LOOSE

MAX_PARTS = 2**32 - 1  # so no label can wrap

EdgeLists = Callable[[], Iterator[tuple[Array, Array]]]  # read anew each time, and never held


class Deciding(NamedTuple):
    block: Decide
    last: Callable[[EdgeList], Array]  # gives labels from 0
    markers: Source | None
    obey: Callable[[Array, Marks, EdgesWithin], Array] = obeying


def clustered(
    work: Work, links: Links, deciding: Deciding, tiles: Sequence[int], prefix: str = ""
) -> Patchwork:
    """Its record also holds the "sizes" and "firm" counts of the clusters, and their "cut"."""
    parts, ids, seams, segments = (
        prefix + name for name in ("parts", "seams-ids", "seams", "segments")
    )
    work.each_tile(parts, partial(parts_of_tile, links, deciding.markers, deciding.block), tiles)
    work.once(ids, partial(_ids, work, parts, tiles))
    work.each_tile(seams, partial(seams_of_tile, links, Patchwork(parts, ids)), tiles)
    spans = work.load(ids, "spans")

    def edge_lists() -> Iterator[tuple[Array, Array]]:
        for number in tiles:
            for stage, start in ((parts, spans[number, 0]), (seams, 0)):
                edges, weights = (work.load(stage, name, number) for name in ("edges", "weights"))
                yield edges + Index(start), weights

    def solved() -> Record:
        if deciding.markers is None:
            table, cut, last = _solve_live_parts(int(spans[-1, 1]), edge_lists, deciding)
        else:
            marks = Marks(*(joined(work, parts, name, tiles) for name in ("marks", "claims")))
            leaders = [work.load(parts, "leaders", at) + Index(spans[at, 0]) for at in tiles]
            table, cut, last = _solve_marked(np.concatenate(leaders), edge_lists, marks, deciding)
        table = keep_special(table, spans)
        used = np.zeros(len(table), np.bool_)
        used[table] = used[: LOOSE + 1] = True
        table = (np.cumsum(used, dtype=Index) - 1)[table]
        record = {"table": table, "spans": spans, "cut": np.array([cut]), "last": np.array(last)}
        for name in ("sizes", "firm"):
            record[name] = np.bincount(table, joined(work, parts, name, tiles)).astype(np.int64)
        if deciding.markers is not None:
            record["marks"] = marks_of(table, len(record["sizes"]), marks.numbers)
        graphs = [work.load(stage, "graph", number) for stage in (parts, seams) for number in tiles]
        return record | {"graph": np.sum(graphs, axis=0)}

    work.once(segments, solved)
    work.site.store.release(seams)
    return Patchwork(parts, segments)


def _ids(work: Work, stage: str, tiles: Sequence[int]) -> Record:
    spans = spans_of(work, stage, tiles)
    if spans[-1, 1] > MAX_PARTS:
        raise InputError(
            f"the blocks hold {spans[-1, 1]:,} pieces, past the limit of {MAX_PARTS:,} labels"
        )
    return {"table": keep_special(np.arange(spans[-1, 1], dtype=Index), spans), "spans": spans}


def _solve_marked(
    leaders: Array, edge_lists: EdgeLists, marks: Marks, deciding: Deciding
) -> tuple[Array, int, tuple[int, int]]:
    """Solves the blocks' clusters as ever, and then moves their parts to suit the markers."""
    whole = [merged(leaders[edges], weights) for edges, weights in edge_lists()]
    table, _, last = _solve_live_parts(
        len(leaders), lambda: ((edges, weights) for edges, weights in whole), deciding
    )

    def within(labels: Array, chosen: Array) -> tuple[Array, Array]:
        kept = [
            (edges[inside], weights[inside])
            for edges, weights in edge_lists()
            for inside in [chosen[edges[:, 0]] & (labels[edges[:, 0]] == labels[edges[:, 1]])]
        ]
        check_last_graph(sum(len(weights) for _, weights in kept))
        edges, weights = map(np.concatenate, zip(*kept, strict=True))
        return edges, weights

    table = deciding.obey(table[leaders], marks, within)
    cut = sum(
        int(weights[table[edges[:, 0]] != table[edges[:, 1]]].sum())
        for edges, weights in edge_lists()
    )
    return table, cut, last


def _solve_live_parts(
    count: int, edge_lists: EdgeLists, deciding: Deciding
) -> tuple[Array, int, tuple[int, int]]:
    """The first part of each part's cluster, the cut, and the size of the graph that was solved.

    A part without a positive edge is finished, and most are: they are specks of the walls.
    """
    live, total = np.zeros(count, np.bool_), 0
    for edges, weights in edge_lists():
        live[edges[weights > 0]] = True
        total += int(weights.sum())
    check_last_graph(sum(int(_among(live, edges).sum()) for edges, _ in edge_lists()))
    nodes, numbers = np.flatnonzero(live), np.cumsum(live, dtype=Index) - Index(1)
    kept = [
        (numbers[edges[among]], weights[among])
        for edges, weights in edge_lists()
        for among in [_among(live, edges)]
    ]
    edges, weights = map(np.concatenate, zip(*kept, strict=True))
    del kept, numbers
    table = np.arange(count, dtype=Index)
    if len(nodes):
        labels = deciding.last(EdgeList(len(nodes), edges, weights))
        total -= int(weights[labels[edges[:, 0]] == labels[edges[:, 1]]].sum())
        table[nodes] = nodes[np.unique(labels, return_index=True)[1]][labels]
    return table, total, (len(nodes), len(edges))


def _among(live: Array, edges: Array) -> Array:
    return live[edges[:, 0]] & live[edges[:, 1]]


def solved_of(work: Work, segments: Patchwork, unit: float) -> Solved:
    """Of the graph of all fragments. No clustering of them cuts lower than its repulsion."""
    nodes, edges, repulsion = work.load(segments.labels, "graph").tolist()
    cut, clusters = (
        int(work.load(segments.labels, "cut")[0]),
        len(work.load(segments.labels, "sizes")),
    )
    z = z_value(cut, repulsion)
    return Solved(
        nodes, edges, clusters - LOOSE - 1, cut * unit, repulsion * unit, z, cut == repulsion
    )
