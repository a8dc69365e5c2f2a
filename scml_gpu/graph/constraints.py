"""What the caller knows and the weights do not: markers, and lifted edges."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.by_id import Source, order_by_node, validate_lifted
from scml_gpu.graph.edges import EdgeList
from scml_gpu.graph.fixed_point import TOTAL_BITS, to_fixed_point
from scml_gpu.graph.grids import find_grid
from scml_gpu.graph.operations import find_components, find_leaders, sum_repeated_edges
from scml_gpu.graph.signed import RealWeights, SignedGraph, build_rows
from scml_gpu.presets import EDGES_A_LIFTED_NODE, SMALL_EDGES
from scml_gpu.runtime.arrays import as_array, first_place, gpu_of, working_on
from scml_gpu.runtime.limits import check_size
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.level import ALL_TOUCH, Array, Edges, Index, Weights


class Constraints(NamedTuple):
    """Markers and lifted edges, on the host. Each is None if there is none."""

    markers: Array | None = None
    lifted_edges: Edges | None = None
    lifted_weights: Weights | None = None
    zero_edges: Edges | None = None  # the graph's own, which hold a cluster together too
    # The graph's edges if they came in arrays. They only serve the digest, as checkpoints have it.
    own_edges: Edges | None = None

    @property
    def is_empty(self) -> bool:
        return self.markers is None and self.lifted_edges is None

    def digest(self) -> str:
        """Hash them, the same however the markers are numbered or the edges ordered."""
        digest = hashlib.sha256()
        if self.markers is not None:
            digest.update(b"markers" + _leaders(self.markers).astype("<u4").tobytes())
        lists: list[Any] = [(self.lifted_edges, self.lifted_weights), (self.own_edges, 0)]
        for edges, weights in lists:
            if edges is not None:
                rows = np.column_stack(
                    [np.sort(edges, axis=1), np.broadcast_to(weights, len(edges))]
                )
                digest.update(b"edges" + rows[np.lexsort(rows.T)].astype("<f8").tobytes())
        return digest.hexdigest()


def validate_constraints(source: Source, markers: Any, lifted: Any) -> Constraints:
    if markers is not None:
        markers = order_by_node(markers, source, "markers", default=0)
        with working_on(gpu_of(markers)):
            markers = validate_markers(to_host(as_array(markers, "markers")))
        if markers.shape != (source.n_nodes,):
            raise InputError(
                f"markers must have one number for each of the {source.n_nodes:,} nodes, but have "
                f"shape {markers.shape}"
            )
    constraints = Constraints(markers if markers is not None and markers.any() else None)
    if (extra := gather_lifted(source, lifted)) is None:
        return constraints
    constraints = constraints._replace(lifted_edges=extra.edges, lifted_weights=extra.weights)
    if isinstance(source, SignedGraph):
        return constraints._replace(zero_edges=source.list_zero_edges())
    own = source.moved_to(None)
    edges, sums = sum_repeated_edges(own.edges, own.weights)
    return constraints._replace(zero_edges=edges[sums == 0].astype(Index), own_edges=own.edges)


def validate_markers(values: Array) -> Array:
    """Return them as unsigned integers."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"markers must be whole numbers, not {values.dtype}")
    if values.dtype.kind in "if":
        wrong = values < 0
        if values.dtype.kind == "f":
            wrong |= ~((values % 1 == 0) & (values < 2.0**53))
        if wrong.any():
            raise InputError(
                f"markers must be whole numbers from 0 (free), not {values[first_place(wrong)]}"
            )
    return values if values.dtype.kind == "u" else values.astype(np.uint64)


def gather_lifted(source: Source, lifted: Any) -> EdgeList | None:
    """Return the graph's own lifted edges with the given ones on the host, if there are any."""
    given = None if lifted is None else validate_lifted(lifted, source).moved_to(None)
    lists = [each for each in (source.lifted, given) if each is not None and each.n_edges]
    if not lists:
        return None
    edges = np.concatenate([each.edges for each in lists])
    return EdgeList(source.n_nodes, edges, np.concatenate([each.weights for each in lists]))


def refuse_lifted(graph: SignedGraph, name: str) -> None:
    if graph.lifted is not None:
        raise InputError(f"{name} is not supported with lifted edges, which this graph has")


def apply_constraints(
    graph: SignedGraph, constraints: Constraints, backend: Backend
) -> SignedGraph:
    """Add the lifted edges to the level, and contract each marker's nodes into a pinned one."""
    if constraints.lifted_edges is not None:
        graph = _with_lifted(graph, constraints, backend)
    if constraints.markers is None:
        return graph
    if graph.real is not None:
        _check_infinite(graph, constraints.markers)
    graph = build_rows(graph, backend)
    marked, level, merged = np.flatnonzero(constraints.markers), backend.to_rows(graph.level), None
    touching = level.touching
    leaders = _leaders(constraints.markers)
    if (leaders[marked] != marked).any():
        plain = level._replace(touching=ALL_TOUCH)  # they need not touch
        level, merged = backend.contract(plain, backend.to_device(leaders), False)
        marked = to_host(merged[backend.to_device(marked)])
    pinned = np.zeros(level.n_nodes, np.bool_)
    pinned[marked] = True
    level = backend.level_to_device(level._replace(pinned=pinned, touching=touching))
    real = graph.real and RealWeights(*map(backend.to_device, graph.real))
    return replace(graph, level=level, real=real, merged=merged)


def _leaders(markers: Array) -> Array:
    """Return, for each node, the first that has its marker, or else itself."""
    leaders, marked = np.arange(len(markers), dtype=Index), np.flatnonzero(markers)
    leaders[marked] = marked[find_leaders(markers[marked])]
    return leaders


def _with_lifted(graph: SignedGraph, constraints: Constraints, backend: Backend) -> SignedGraph:
    assert constraints.lifted_edges is not None and constraints.lifted_weights is not None
    own, own_weights = graph.edge_list()
    zeros = own[:0] if constraints.zero_edges is None else constraints.zero_edges
    kept = constraints.lifted_edges[:, 0] != constraints.lifted_edges[:, 1]
    edges = np.concatenate([own, constraints.lifted_edges[kept]])
    weights = np.concatenate([own_weights, constraints.lifted_weights[kept]])
    check_size(graph.n_nodes, len(edges))
    bits = (len(own) + len(zeros)).bit_length() + 1
    fixed = to_fixed_point(SERIAL, weights, TOTAL_BITS - bits).weights.astype(np.int64) << bits
    fixed[: len(own)] += 1
    arcs = np.concatenate([edges, zeros])
    fixed = np.append(fixed, np.ones(len(zeros), np.int64))
    level = backend.build(graph.n_nodes, backend.to_device(arcs), backend.to_device(fixed))
    real = RealWeights(backend.to_device(edges), backend.to_device(weights.astype(np.float64)))
    level = level._replace(touching=2**bits - 1)
    may_be_large = len(edges) * EDGES_A_LIFTED_NODE > SMALL_EDGES
    is_grid = graph.is_grid or bool(may_be_large and find_grid(backend, graph.n_nodes, *real))
    return SignedGraph(level, real=real, ids=graph.ids, is_grid=is_grid)


def _check_infinite(graph: SignedGraph, markers: Array) -> None:
    edges, weights = map(to_host, graph.real or ())
    if not np.isinf(weights).any():
        return
    n, leaders = len(markers), _leaders(markers)
    joins = np.concatenate(
        [edges[weights == np.inf], np.stack([leaders, np.arange(n, dtype=Index)], 1)]
    )
    groups = find_components(n, joins)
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
