"""Markers in images: segments that hold different ones are divided, and those with equal ones join.

The lowest cut that parts two scribbles is nearly always the one around the smaller of them, which
nobody means. So a segment is put together anew from its groups, with its narrow necks last.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from scml_gpu.graph.constraints import Constraints, apply_constraints, validate_markers
from scml_gpu.graph.edges import EdgeList
from scml_gpu.graph.operations import find_components, find_leaders
from scml_gpu.graph.signed import build_graph
from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.prediction.affinities import BlockAffinities
from scml_gpu.imaging.prediction.source import Source
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.host.edge_sums import ABSENT
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Array, Edges, Index, Labels, Level, Mask, Weights
from scml_kernels.voxels import FIRST_LABEL, KEPT, Fragments, MergeRule, pitches

# A marker *claims* a segment with one voxel that is clearly inside, or with this many others.
CLAIM = 8


class Marks(NamedTuple):
    numbers: Array  # each node's marker, or 0
    claims: Array

    @classmethod
    def none(cls, count: int) -> Self:
        """Return the marks of this many labels without a marker."""
        return cls(np.zeros(count, np.uint64), np.zeros(count, Index))


def read_markers(markers: Source, box: Box) -> Array:
    """Read and check the markers in a box, on the host."""
    return validate_markers(to_host(markers.read(box)[0]))


def find_marked_fragments(
    backend: Backend, affinities: BlockAffinities, rule: MergeRule, marker_image: Array
) -> tuple[Fragments, Marks]:
    """Find a block's fragments and their markers. A marked voxel joins only its like."""
    nearest, status, move = affinities.values[:3], affinities.status, backend.to_device
    if not marker_image.any():
        fragments = backend.find_fragments(nearest, status, rule)
        return fragments, Marks.none(len(fragments.sizes))
    is_alike = np.ones(nearest.shape, np.bool_)
    for axis in range(3):
        along = np.moveaxis(marker_image, axis, 0)
        np.equal(along[1:], along[:-1], out=np.moveaxis(is_alike[axis], axis, 0)[1:])
    places = np.flatnonzero(marker_image)
    status.ravel()[move(places)] = backend.xp.minimum(status.ravel()[move(places)], 1) * KEPT
    fragments = backend.find_fragments(nearest * move(is_alike), status, rule)

    labels = to_host(fragments.image.ravel()[move(places)])
    marks = marker_image.ravel()[places] * (labels >= FIRST_LABEL)
    ahead = np.minimum(
        places + np.array(pitches(marker_image.shape))[:, None], marker_image.size - 1
    )
    planes, axes = nearest.reshape(3, -1), move(np.arange(3)[:, None])
    around = np.concatenate([to_host(planes[axes, move(at)]) for at in (places[None], ahead)])
    is_clearly_inside = ((around > rule.uncertain[1]) | (around == 0)).all(axis=0)
    claims = np.where(is_clearly_inside, CLAIM, 1) * (marks != 0)
    count = len(fragments.sizes)
    return fragments, Marks(marks_of(labels, count, marks), np.bincount(labels, claims, count))


def marks_of(labels: Labels, count: int, marks: Array) -> Array:
    """Return the marker of each label, none of which may hold two."""
    found, marked = np.zeros(count, np.uint64), np.flatnonzero(marks)
    found[labels[marked]] = marks[marked]
    return found


def are_mixed(labels: Labels, marks: Array) -> Mask:
    """Return whether each label, of those below the node count, holds different markers."""
    is_mixed = np.zeros(len(labels), np.bool_)
    is_mixed[labels[(marks != 0) & (marks != marks_of(labels, len(labels), marks)[labels])]] = True
    return is_mixed


def obey_markers(
    contract: Callable[[Labels], tuple[Edges, Weights]], labels: Labels, marks: Marks
) -> Labels:
    """Divide and join the clusters of a graph, whose edges `contract` sums by given nodes."""
    labels = _release_strays(labels, marks)
    groups = np.arange(len(labels), dtype=Index)
    edges, weights = contract(np.where(are_mixed(labels, marks.numbers)[labels], groups, ABSENT))
    return join_by_markers(divide_by_markers(labels, marks.numbers, edges, weights), marks.numbers)


def divide_by_markers(labels: Labels, marks: Array, edges: Edges, weights: Weights) -> Labels:
    """Divide the clusters that hold different markers, and number all by first node."""
    n, inside = len(labels), are_mixed(labels, marks)[labels]
    labels = labels.astype(Index)
    if inside.any():
        nodes, numbers = np.flatnonzero(inside), (np.cumsum(inside) - 1).astype(Index)
        kept = inside[edges[:, 0]] & (labels[edges[:, 0]] == labels[edges[:, 1]])
        graph = build_graph(EdgeList(len(nodes), numbers[edges[kept]], weights[kept]), SERIAL)
        graph = apply_constraints(graph, Constraints(marks[nodes]), SERIAL)
        labels[nodes] = n + graph.spread(_grow_from_markers(canonicalize(graph.expand())))
    return SERIAL.renumber(labels, 2 * n)


def _grow_from_markers(level: Level) -> Labels:
    """Make clusters that each hold a marker, as far as edges lead to one."""
    rows = np.repeat(np.arange(level.n_nodes), np.diff(level.offsets))
    volumes = 1 + np.bincount(rows, np.maximum(level.weights, 0), level.n_nodes)
    rest, labels = SERIAL.contract(level, contract_greedily(level, SERIAL.nothing, volumes), False)
    rest = canonicalize(rest._replace(weights=np.ones_like(rest.weights)))
    return contract_greedily(rest, SERIAL.nothing)[labels]


def join_by_markers(labels: Labels, marks: Array) -> Labels:
    """Join the clusters that hold equal markers, and number all by first node."""
    marked = np.flatnonzero(marks)
    joins = np.stack([labels[marked], labels[marked[find_leaders(marks[marked])]]], axis=1)
    return SERIAL.renumber(find_components(len(labels), joins)[labels], len(labels))


def _release_strays(labels: Labels, marks: Marks) -> Labels:
    """Take weakly placed markers out of their segments, which they might divide or join wrongly.

    A dot on a boundary may have landed in the wrong segment. So a marker without a claim to its
    segment leaves it, if another marker claims that segment or it claims another segment itself.
    """
    n, marked = len(labels), np.flatnonzero(marks.numbers)
    own, markers = labels[marked], np.unique(marks.numbers[marked], return_inverse=True)[1]
    pairs = np.unique(own.astype(np.int64) * n + markers, return_inverse=True)[1]
    has_claim = np.bincount(pairs, marks.claims[marked])[pairs] >= CLAIM
    is_overruled = np.isin(own, own[has_claim]) | np.isin(markers, markers[has_claim])
    strays = marked[~has_claim & is_overruled]
    labels = labels.astype(Index)
    labels[strays] = n + strays
    return SERIAL.renumber(labels, 2 * n)
