"""Markers in images: segments that hold different ones are divided, and those with equal ones join.

The lowest cut that parts two scribbles is nearly always the one around the smaller of them, which
nobody means. So a segment is put together anew from its pieces, with its narrow necks last.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scml_gpu.graph.edges import EdgeList
from scml_gpu.graph.signed import built
from scml_gpu.graph.steering import Steering, checked_markers, steered
from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.regions import components
from scml_gpu.imaging.sources import Source
from scml_kernels.backend import HOST, to_host
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.level import Array, Index, Level

# A marker *claims* a segment with one voxel that is clearly inside, or with this many others.
CLAIM = 8

# Given labels and some chosen nodes, the edges and weights within the clusters of those.
EdgesWithin = Callable[[Array, Array], tuple[Array, Array]]


class Marks(NamedTuple):
    numbers: Array  # each node's marker, or 0
    claims: Array


def claims_of(is_clearly_inside: Array) -> Array:
    return np.where(is_clearly_inside, CLAIM, 1)


def read_markers(markers: Source, box: Box) -> Array:
    return checked_markers(to_host(markers.read(box)[0]))


def marks_of(labels: Array, count: int, marks: Array) -> Array:
    """The marker of each label, none of which holds two."""
    found, marked = np.zeros(count, np.uint64), np.flatnonzero(marks)
    found[labels[marked]] = marks[marked]
    return found


def are_mixed(labels: Array, marks: Array) -> Array:
    """Whether each label, of those below the node count, holds different markers."""
    is_mixed = np.zeros(len(labels), np.bool_)
    is_mixed[labels[(marks != 0) & (marks != marks_of(labels, len(labels), marks)[labels])]] = True
    return is_mixed


def divided(labels: Array, marks: Array, edges: Array, weights: Array) -> Array:
    """Labels below the node count, numbered anew by first node, so that none holds two markers."""
    n, inside, labels = len(labels), are_mixed(labels, marks)[labels], labels.astype(Index)
    if inside.any():
        nodes, numbers = np.flatnonzero(inside), (np.cumsum(inside) - 1).astype(Index)
        kept = inside[edges[:, 0]] & (labels[edges[:, 0]] == labels[edges[:, 1]])
        source = EdgeList(len(nodes), numbers[edges[kept]], weights[kept])
        graph = steered(built(source, HOST), Steering(marks[nodes]), HOST)
        labels[nodes] = n + graph.spread(_grown(graph.level))
    return HOST.renumber(labels, 2 * n)


def _grown(level: Level) -> Array:
    """Clusters that each hold a marker, as far as edges lead to one."""
    rows = np.repeat(np.arange(level.n_nodes), np.diff(level.offsets))
    volumes = 1 + np.bincount(rows, np.maximum(level.weights, 0), level.n_nodes)
    rest, labels = HOST.contract(level, contract_greedily(level, HOST.nothing, volumes), False)
    rest = rest._replace(weights=np.ones_like(rest.weights))
    return contract_greedily(rest, HOST.nothing)[labels]


def joined_by_marks(labels: Array, marks: Array) -> Array:
    """Labels below the node count, numbered anew by first node, with one for each marker."""
    marked = np.flatnonzero(marks)
    _, firsts, groups = np.unique(marks[marked], return_index=True, return_inverse=True)
    joins = np.stack([labels[marked], labels[marked[firsts]][groups]], axis=1)
    return HOST.renumber(components(len(labels), joins).astype(Index)[labels], len(labels))


def obeying(labels: Array, marks: Marks, within: EdgesWithin) -> Array:
    labels = _without_strays(labels, marks)
    edges, weights = within(labels, are_mixed(labels, marks.numbers)[labels])
    return joined_by_marks(divided(labels, marks.numbers, edges, weights), marks.numbers)


def _without_strays(labels: Array, marks: Marks) -> Array:
    """A dot on a wall may lie in the wrong segment, so it leaves one that it has no claim to."""
    n, marked = len(labels), np.flatnonzero(marks.numbers)
    own, markers = labels[marked], np.unique(marks.numbers[marked], return_inverse=True)[1]
    pairs = np.unique(own.astype(np.int64) * n + markers, return_inverse=True)[1]
    has_claim = np.bincount(pairs, marks.claims[marked])[pairs] >= CLAIM
    is_overruled = np.isin(own, own[has_claim]) | np.isin(markers, markers[has_claim])
    strays, labels = marked[~has_claim & is_overruled], labels.astype(Index)
    labels[strays] = n + strays
    return HOST.renumber(labels, 2 * n)
