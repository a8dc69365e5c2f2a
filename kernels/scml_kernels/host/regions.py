"""Reading and changing a few nodes of a large level, at a cost that grows only with their arcs.

`places` is an array of zeros with an entry for each node. A kernel notes in it where it keeps a
node, counting from 1. The system lends such an array's pages only as they are touched.
"""

from typing import NamedTuple, Self

import numpy as np

from scml_kernels.jit import inline, kernel
from scml_kernels.level import Array, Edges, Index, Labels, Mask, Scalar, Weights
from scml_kernels.primitives.forest import find, unite
from scml_kernels.primitives.hashing import scramble
from scml_kernels.stencil import AnyLevel, Stencil

SMOOTHING_ROUNDS, NEARNESS_BITS = 4, 16


class Arcs(NamedTuple):
    """A level's arcs, whether it is a stencil or has rows. What it lacks is empty."""

    offsets: Array
    targets: Array
    steps: Array  # a stencil's `arcs`
    weights: Weights
    pinned: Mask

    @classmethod
    def of(cls, level: AnyLevel) -> Self:
        if isinstance(level, Stencil):
            nothing = np.zeros(0, Index)
            return cls(nothing, nothing, level.arcs, level.weights, level.pinned)
        return cls(level.offsets, level.targets, np.zeros((0, 2), np.int64), *level[2:4])


@inline
def _span(arcs: Arcs, node: Scalar) -> tuple[Scalar, Scalar]:
    if len(arcs.steps):
        return 0, len(arcs.steps)
    return np.int64(arcs.offsets[node]), np.int64(arcs.offsets[node + 1])


@inline
def _read(arcs: Arcs, node: Scalar, arc: int) -> tuple[Scalar, Scalar]:
    """Return an arc's end and weight. An arc that a pixel lacks leads to itself and weighs 0."""
    if len(arcs.steps):
        weight = np.int64(arcs.weights[np.uint64(node + arcs.steps[np.uint64(arc), 1])])
        return Index(node + arcs.steps[np.uint64(arc), 0] * (weight != 0)), weight
    return arcs.targets[np.uint64(arc)], np.int64(arcs.weights[np.uint64(arc)])


@inline
def _count_arcs(arcs: Arcs, node: Scalar) -> Scalar:
    count = 0
    for arc in range(*_span(arcs, node)):
        count += _read(arcs, node, arc)[1] != 0
    return count


@inline
def _is_pinned(arcs: Arcs, node: Scalar) -> bool:
    return len(arcs.pinned) > 0 and arcs.pinned[node]


@kernel
def choose_probes(arcs: Arcs, n: int, count: int) -> Array:
    """Choose free nodes by a hash of their weights alone, so that their numbers play no part."""
    probes, lowest = np.zeros(count, Index), np.full(count, 1 << 32)
    for node in range(Index(n)):
        signature = 0
        for arc in range(*_span(arcs, node)):
            weight = _read(arcs, node, arc)[1]
            signature += scramble(Index(weight ^ weight >> 32), 1) * (weight != 0)
        for probe in range(count if signature and not _is_pinned(arcs, node) else 0):
            rank = scramble(scramble(Index(signature), probe), probe)
            if rank < lowest[probe]:
                probes[probe], lowest[probe] = node, rank
    return probes


@kernel
def gather_ball(arcs: Arcs, centre: int, most_arcs: int, places: Array) -> tuple[Array, Array, int]:
    """Return the free nodes within the hops that first give this many arcs, their hops and arcs.

    A last hop that would give over twice as many is left out.
    """
    ball, hops = np.empty(2 * most_arcs + 1, Index), np.empty(2 * most_arcs + 1, np.int64)
    ball[0], hops[0], places[centre] = centre, 0, 1
    begin, end, total = 0, int(not _is_pinned(arcs, centre)), 0
    while begin < end and total < most_arcs:
        grown, before = end, total
        for at in range(begin, end):
            for arc in range(*_span(arcs, ball[at])):
                other = _read(arcs, ball[at], arc)[0]
                if places[other] or _is_pinned(arcs, other):
                    continue
                total += _count_arcs(arcs, other)
                if total > 2 * most_arcs:
                    return ball[:end], hops[:end], before
                ball[grown], hops[grown], places[other] = other, hops[at] + 1, 1
                grown += 1
        begin, end = end, grown
    return ball[:end], hops[:end], total


@kernel
def smooth_hops(arcs: Arcs, ball: Array, hops: Array, places: Array) -> Array:
    """Return how near the centre each node lies, as a mean over its neighbours."""
    nearness = np.zeros(len(ball) + 1, np.int64)  # the first entry is for all nodes outside
    nearness[1:] = hops.max() + 1 - hops << NEARNESS_BITS
    for at, node in enumerate(ball):
        places[node] = at + 1
    for _ in range(SMOOTHING_ROUNDS):
        before = nearness.copy()
        for at, node in enumerate(ball):
            total, count = 0, 0
            for arc in range(*_span(arcs, node)):
                other, weight = _read(arcs, node, arc)
                total += before[places[other]] * (weight != 0)
                count += weight != 0
            nearness[at + 1] = (total + before[at + 1]) // (count + 1)
    return nearness[1:]


@kernel
def list_edges(arcs: Arcs, nodes: Array, places: Array) -> tuple[Edges, Weights, Mask]:
    """List each edge at these nodes once, and say which leave them.

    An end is a position in `nodes`, but the second end of one that leaves is the level's node.
    """
    room = 0
    for at, node in enumerate(nodes):
        first, last = _span(arcs, node)
        places[node], room = at + 1, room + last - first
    edges, weights = np.empty((room, 2), Index), np.empty(room, np.int64)
    leaves, count = np.empty(room, np.bool_), 0
    for at, node in enumerate(nodes):
        for arc in range(*_span(arcs, node)):
            other, weight = _read(arcs, node, arc)
            place = np.int64(places[other]) - 1
            edges[count, 0], edges[count, 1] = at, other if place < 0 else place
            weights[count], leaves[count] = weight, place < 0
            count += int(place < 0 or at < place)
    return edges[:count], weights[:count], leaves[:count]


@kernel
def list_upper_edges(arcs: Arcs, start: int, stop: int) -> tuple[Edges, Weights]:
    """List the edges from a range of nodes to higher ones."""
    room = 0
    for node in range(start, stop):
        first, last = _span(arcs, node)
        room += last - first
    edges, weights, count = np.empty((room, 2), Index), np.empty(room, np.int64), 0
    for node in range(start, stop):
        for arc in range(*_span(arcs, node)):
            edges[count, 0] = node
            edges[count, 1], weights[count] = _read(arcs, node, arc)
            count += edges[count, 1] > node
    return edges[:count], weights[:count]


@kernel
def apply_patch(arcs: Arcs, labels: Labels, nodes: Array, wanted: Labels, places: Array) -> int:
    """Give nodes the wanted labels, in the components where that loses nothing. Return the gain.

    It does what `choose_by_component` does on all nodes, and leaves `places` as it was.
    """
    roots, gains = np.empty(len(nodes), Index), np.zeros(len(nodes), np.int64)
    for at, node in enumerate(nodes):
        places[node], roots[at] = at + 1, at
        old, new = labels[node], wanted[at]
        for arc in range(*_span(arcs, node)):
            other, weight = _read(arcs, node, arc)
            its_old = labels[other]
            gains[at] += weight * ((new == its_old) - (old == its_old))
            if places[other]:
                its_new = wanted[places[other] - 1]
                overlap = (new == its_new) - (new == its_old) - (old == its_new) + (old == its_old)
                if overlap != 0:
                    gains[at] += weight * overlap
                    unite(roots, Index(at), Index(places[other] - 1))
    for at in range(len(nodes)):
        if roots[at] != at:
            gains[find(roots, Index(at))] += gains[at]
    total = 0
    for at, node in enumerate(nodes):
        places[node], root = 0, find(roots, Index(at))
        if gains[root] >= 0:
            labels[node], total = wanted[at], total + gains[root] * (root == at)
    return total
