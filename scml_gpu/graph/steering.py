"""What the caller knows and the weights do not: markers, and lifted edges."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.edges import EdgeList, checked
from scml_gpu.graph.fixed_point import TOTAL_BITS, to_fixed_point
from scml_gpu.graph.signed import RealWeights, SignedGraph
from scml_gpu.runtime.arrays import as_array, first_place, gpu_of, working_on
from scml_gpu.runtime.limits import check_size
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.level import ALL_TOUCH, Array, Index


class Steering(NamedTuple):
    """On the host. Each is None if there is none."""

    markers: Array = None
    lifted_edges: Array = None
    lifted_weights: Array = None
    own_edges: Array = None  # if the graph has dropped some, since even a weight of 0 connects

    @property
    def is_empty(self) -> bool:
        return self.markers is None and self.lifted_edges is None

    def digest(self) -> str:
        """The same however the markers are numbered, or the edges ordered."""
        digest = hashlib.sha256()
        if self.markers is not None:
            digest.update(b"markers" + _leaders(self.markers).astype("<u4").tobytes())
        for edges, weights in ((self.lifted_edges, self.lifted_weights), (self.own_edges, 0)):
            if edges is not None:
                rows = np.column_stack(
                    [np.sort(edges, axis=1), np.broadcast_to(weights, len(edges))]
                )
                digest.update(b"edges" + rows[np.lexsort(rows.T)].astype("<f8").tobytes())
        return digest.hexdigest()


def checked_steering(source: SignedGraph | EdgeList, markers: Any, lifted: Any) -> Steering:
    if markers is not None:
        with working_on(gpu_of(markers)):
            markers = checked_markers(to_host(as_array(markers, "markers")))
        if markers.shape != (source.n_nodes,):
            raise InputError(
                f"markers must have one number for each of the {source.n_nodes:,} nodes, but have "
                f"shape {markers.shape}"
            )
    steering = Steering(markers if markers is not None and markers.any() else None)
    if lifted is None or (extra := checked_lifted(lifted, source.n_nodes)).n_edges == 0:
        return steering
    own = to_host(source.edges) if isinstance(source, EdgeList) else None
    return Steering(steering.markers, to_host(extra.edges), to_host(extra.weights), own)


def checked_markers(values: Array) -> Array:
    """As unsigned integers."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"markers must be whole numbers, not {values.dtype}")
    if values.dtype.kind in "if":
        wrong = (
            values < 0
            if values.dtype.kind == "i"
            else ~((values >= 0) & (values % 1 == 0) & (values < 2.0**53))
        )
        if wrong.any():
            raise InputError(
                f"markers must be whole numbers from 0 (free), not {values[first_place(wrong)]}"
            )
    return values if values.dtype.kind == "u" else values.astype(np.uint64)


def checked_lifted(lifted: Any, n_nodes: int) -> EdgeList:
    if not isinstance(lifted, tuple | list) or len(lifted) != 2:
        raise InputError("lifted must be a pair: edges of shape (m, 2), and weights of shape (m,)")
    try:
        return checked(lifted[0], lifted[1], n_nodes)
    except InputError as error:
        raise InputError(f"lifted: {str(error).partition('; if these are ids')[0]}") from error


def steered(graph: SignedGraph, steering: Steering, backend: Backend) -> SignedGraph:
    """With lifted edges in its level, and one pinned node for each marker."""
    if steering.lifted_edges is not None:
        graph = _with_lifted(graph, steering, backend)
    if steering.markers is None:
        return graph
    if graph.real is not None:
        _check_infinite(graph, steering.markers)
    marked, level, merged = np.flatnonzero(steering.markers), graph.level, None
    leaders = _leaders(steering.markers)
    if (leaders[marked] != marked).any():
        plain = backend.take_level(level)._replace(
            touching=ALL_TOUCH
        )  # equal markers need not touch
        level, merged = backend.contract(plain, backend.take(leaders), False)
        marked = to_host(merged[backend.take(marked)])
    pinned = np.zeros(level.n_nodes, np.bool_)
    pinned[marked] = True
    level = backend.take_level(level._replace(pinned=pinned, touching=graph.level.touching))
    real = graph.real and RealWeights(*map(backend.take, graph.real))
    return replace(graph, level=level, real=real, merged=merged)


def _leaders(markers: Array) -> Array:
    """For each node, the first that has its marker, or else itself."""
    leaders, marked = np.arange(len(markers), dtype=Index), np.flatnonzero(markers)
    _, firsts, groups = np.unique(markers[marked], return_index=True, return_inverse=True)
    leaders[marked] = marked[firsts][groups]
    return leaders


def _with_lifted(graph: SignedGraph, steering: Steering, backend: Backend) -> SignedGraph:
    own, own_weights = graph.edge_list()
    touching = (
        own
        if steering.own_edges is None or len(steering.own_edges) == len(own)
        else steering.own_edges
    )
    kept = steering.lifted_edges[:, 0] != steering.lifted_edges[:, 1]
    edges = np.concatenate([own, steering.lifted_edges[kept]])
    weights = np.concatenate([own_weights, steering.lifted_weights[kept]])
    check_size(graph.n_nodes, len(edges))
    bits = len(touching).bit_length() + 1
    fixed = to_fixed_point(weights, TOTAL_BITS - bits).weights.astype(np.int64) << bits
    if touching is own:
        arcs, fixed[: len(own)] = edges, fixed[: len(own)] + 1
    else:
        arcs, fixed = (
            np.concatenate([edges, touching]),
            np.append(fixed, np.ones(len(touching), np.int64)),
        )
    level = backend.build(graph.n_nodes, backend.take(arcs), backend.take(fixed))
    real = RealWeights(backend.take(edges), backend.take(weights.astype(np.float64)))
    return SignedGraph(level._replace(touching=2**bits - 1), real=real, ids=graph.ids)


def _check_infinite(graph: SignedGraph, markers: Array) -> None:
    edges, weights = map(to_host, graph.real or ())
    if not np.isinf(weights).any():
        return
    n, leaders = len(markers), _leaders(markers)
    joins = np.concatenate(
        [edges[weights == np.inf], np.stack([leaders, np.arange(n, dtype=Index)], 1)]
    )
    groups = HOST.split(
        HOST.build(n, joins, np.ones(len(joins), np.int64)), np.zeros(n, Index), HOST.nothing
    )
    highest = np.zeros(n, markers.dtype)
    np.maximum.at(highest, groups, markers)
    if (clash := (markers != 0) & (markers != highest[groups])).any():
        node = clash.argmax()
        raise InputError(
            f"the markers {markers[node]} and {highest[groups[node]]} differ, but edges of "
            f"infinite weight tie them together (at node {node})"
        )
    for first, second in edges[weights == -np.inf][np.equal(*groups[edges[weights == -np.inf]].T)]:
        if highest[groups[first]]:
            raise InputError(
                f"the marker {highest[groups[first]]} puts nodes {first} and {second} in one "
                "cluster, but their edge has the weight -inf"
            )
