"""The graph as the inside of the package sees it: one plain value that never changes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from scml_gpu import presets
from scml_gpu.errors import InputError
from scml_gpu.graph.edges import EdgeList, convert_types
from scml_gpu.graph.fixed_point import to_fixed_point
from scml_gpu.graph.grids import Grid, find_grid
from scml_gpu.graph.operations import sum_repeated_edges
from scml_gpu.runtime.arrays import gpu_of, move_to, namespace, working_on
from scml_gpu.runtime.devices import backend_for, run_in_place
from scml_gpu.runtime.gpu_memory import lasting_memory
from scml_gpu.runtime.limits import check_size
from scml_kernels.backend import Backend, to_host
from scml_kernels.cpu.threads import fixed_batches
from scml_kernels.host.regions import Arcs, list_upper_edges
from scml_kernels.level import Array, Edges, Index, Labels, Level, Weights
from scml_kernels.stencil import AnyLevel, Stencil

NEVER = 0.99e30  # a weight of 1e30, however it was rounded, means never cut or never join


class RealWeights(NamedTuple):
    """The caller's edges, kept where the level's integers only approximate their weights.

    A stencil's may list an edge in both directions if their signs agree, and may list zeros.
    """

    edges: Edges
    weights: Weights


@dataclass(frozen=True, eq=False)
class SignedGraph:
    level: AnyLevel
    unit: float = 1.0  # what 1 in the level weighs, unless there are real weights
    real: RealWeights | None = None
    ids: Array | None = None  # the caller's, if any
    # The node of each of the caller's, if equal markers made several one.
    merged: Array | None = None
    # Edges of weight 0 are not in the level, but hold a cluster together against lifted edges.
    # This covers all of them, and may list others too.
    dropped_edges: Edges | None = None
    lifted: EdgeList | None = None  # those that came with the graph, on the host
    is_grid: bool = False  # even if it is held in rows

    @property
    def n_nodes(self) -> int:
        return self.level.n_nodes

    @property
    def n_edges(self) -> int:
        return self.level.n_edges

    @property
    def gpu(self) -> int | None:
        return gpu_of(self.level.weights)

    @property
    def node_ids(self) -> Array:
        ids = np.arange(self.n_nodes) if self.ids is None else self.ids.view()
        ids.flags.writeable = False
        return ids

    def on_host(self) -> "SignedGraph":
        if self.gpu is None:
            return self
        dropped = None if self.dropped_edges is None else to_host(self.dropped_edges)
        return replace(self._map_arrays(to_host), dropped_edges=dropped)

    def on_gpu(self, backend: Backend) -> "SignedGraph":
        """Return it on the current GPU. A graph on the host keeps that copy as long as it lives."""
        if self.gpu is not None:
            return self
        if (number := backend.xp.cuda.runtime.getDevice()) not in self._uploaded:
            with lasting_memory(backend.xp):
                self._uploaded[number] = self._map_arrays(backend.to_device)
        return self._uploaded[number]

    @cached_property
    def _uploaded(self) -> dict[int, "SignedGraph"]:
        return {}

    def _map_arrays(self, move: Callable[[Array], Array]) -> "SignedGraph":
        real = self.real and RealWeights(*map(move, self.real))
        merged = None if self.merged is None else move(self.merged)
        return replace(self, level=self.level.map_arrays(move), real=real, merged=merged)

    def expand(self) -> Level:
        """Return the level in compressed rows, on its device."""
        check_size(self.n_nodes, self.n_edges)
        with working_on(self.gpu):
            return backend_for(self.level.weights).to_rows(self.level)

    def with_node_count(self, n_nodes: int) -> "SignedGraph":
        """Add nodes without edges."""
        with working_on(self.gpu):
            graph = build_rows(self, backend_for(self.level.weights))
            level = graph.expand()
            added = level.offsets[-1:].repeat(n_nodes - self.n_nodes)
            offsets = namespace(added).concatenate([level.offsets, added])
        return replace(graph, level=level._replace(offsets=offsets))

    def spread(self, labels: Labels) -> Array:
        """Give each of the caller's nodes the label of the node that it was merged into."""
        if self.merged is None:
            return labels
        return labels[move_to(gpu_of(labels), self.merged)]

    def gather(self, labels: Labels) -> Array:
        """Do the reverse, on the host. Nodes that were merged get the label of the first."""
        if self.merged is None:
            return labels
        firsts = np.unique(to_host(self.merged), return_index=True)[1]
        return np.unique(to_host(labels)[firsts], return_inverse=True)[1].astype(Index)

    def cut(
        self, labels: Labels, integer_cut: int | None = None, threads: int | None = None
    ) -> float:
        """Return the cut in the caller's own weights."""
        with working_on(self.gpu):
            backend = backend_for(self.level.weights, threads=threads)
            if self.real is not None:
                cut = backend.cut_of_edges(*self.real, self.spread(backend.to_device(labels)))
                return math.inf if math.isnan(cut) else cut  # a "never cut" edge is cut
            if integer_cut is None:
                integer_cut = backend.cut(self.level, backend.to_device(labels))
            return integer_cut * self.unit

    def finite_cut(self, labels: Labels, cut: float) -> float:
        """Return the cut without the never-join and never-cut edges, given that with them."""
        if self.real is None or max(cut, -self.repulsion) < NEVER / 2:
            return cut
        edges, weights = self.real
        with working_on(self.gpu):
            finite = RealWeights(
                edges, namespace(weights).where(abs(weights) < NEVER, weights, 0.0)
            )
        return replace(self, real=finite).cut(labels)

    def sum_repulsions(self, threads: int | None) -> tuple[int, float]:
        """Return the sum of the negative weights, in the level and as the caller's. It is kept."""
        if not self._repulsions:
            with working_on(self.gpu):
                backend = backend_for(self.level.weights, threads=threads)
                whole = backend.repulsion(self.level)
                real = (
                    backend.repulsion_of_edges(self.real.weights)
                    if self.real
                    else whole * self.unit
                )
            self._repulsions.append((whole, real))
        return self._repulsions[0]

    @cached_property
    def _repulsions(self) -> list[tuple[int, float]]:
        return []

    @property
    def integer_repulsion(self) -> int:
        return self.sum_repulsions(threads=1)[0]

    @property
    def repulsion(self) -> float:
        return self.sum_repulsions(threads=1)[1]

    def edge_list(self, *, with_zeros: bool = False) -> tuple[Array, Array]:
        """List each edge once on the host, lower node first, with the caller's weight."""
        if with_zeros:
            (edges, weights), zeros = self.edge_list(), self.list_zero_edges()
            return np.concatenate([edges, zeros]), np.pad(weights, (0, len(zeros)))
        if self.real is not None:
            edges = to_host(self.real.edges).astype(Index, copy=False)
            weights = to_host(self.real.weights).astype(np.float64, copy=False)
            if len(edges) > self.n_edges:
                edges, weights = _sum_real_weights(edges, weights)
            return np.sort(edges, axis=1), weights
        offsets, targets, weights = map(to_host, self.expand().rows)
        sources = np.repeat(np.arange(self.n_nodes, dtype=Index), np.diff(offsets))
        upper = sources < targets
        weights = weights[upper] if self.unit == 1 else weights[upper] * self.unit
        return np.stack([sources[upper], targets[upper]], axis=1), weights

    def list_edges_from(self, start: int, stop: int) -> tuple[Array, Array]:
        """List those of `edge_list` whose lower node is in this range. The graph is on the host."""
        if self.real is None:
            edges, weights = list_upper_edges(Arcs.of(self.level), start, stop)
            return edges, weights if self.unit == 1 else weights * self.unit
        (edges, weights), parts = self.real, [np.zeros(0, np.int64)]
        for first, last in fixed_batches(len(edges)):
            lower = np.minimum(edges[first:last, 0], edges[first:last, 1])
            parts.append(first + np.flatnonzero((start <= lower) & (lower < stop)))
        taken = np.concatenate(parts)
        part = edges[taken].astype(Index, copy=False), weights[taken].astype(np.float64, copy=False)
        if len(edges) > self.n_edges:
            return _sum_real_weights(*part)
        return np.stack([np.minimum(*part[0].T), np.maximum(*part[0].T)], axis=1), part[1]

    def list_zero_edges(self) -> Edges:
        """List each edge of weight 0 once on the host, lower node first."""
        if self.dropped_edges is None:
            return np.zeros((0, 2), Index)
        own = self.edge_list()[0]
        edges = np.concatenate([own, to_host(self.dropped_edges)])
        edges, counts = sum_repeated_edges(edges, (np.arange(len(edges)) < len(own)).astype(int))
        return edges[counts == 0].astype(Index)


def build_graph(
    source: SignedGraph | EdgeList, backend: Backend, *, borrow: bool = True
) -> SignedGraph:
    """Build it on a back end. With `borrow` it may share the source's arrays, which must stay."""
    if isinstance(source, SignedGraph):
        return source.on_host() if backend.xp is np else source.on_gpu(backend)
    source = source._replace(
        edges=backend.to_device(source.edges), weights=backend.to_device(source.weights)
    )
    if source.n_edges <= presets.SMALL_EDGES:  # it is solved one node at a time, which needs rows
        return _build_rows(source, backend, borrow)
    grid = find_grid(backend, *source[:3])
    if grid is None or not grid.weights.is_precise or not _keeps_signs(grid):
        return replace(_build_rows(source, backend, borrow), is_grid=grid is not None)
    real = None if grid.weights.is_exact else _keep_real_weights(source, borrow)
    return replace(_assemble(source, grid.stencil, real, grid.weights.values, borrow), is_grid=True)


def build_rows(graph: SignedGraph, backend: Backend) -> SignedGraph:
    """Return a graph of this back end in rows, with all the digits that rows allow."""
    if not isinstance(graph.level, Stencil):
        return graph
    check_size(graph.n_nodes, graph.n_edges)
    if graph.real is None:
        return replace(graph, level=backend.expand(graph.level))
    rows = _build_rows(EdgeList(graph.n_nodes, *graph.real), backend, borrow=True)
    return replace(graph, level=rows.level, real=rows.real)


def _build_rows(source: EdgeList, backend: Backend, borrow: bool) -> SignedGraph:
    source = convert_types(source, backend)
    fixed, is_exact = to_fixed_point(backend, source.weights)
    level = backend.build(source.n_nodes, source.edges, fixed)
    real = None if is_exact else _keep_real_weights(source, borrow)
    if real and level.n_edges < source.n_edges:
        real = RealWeights(*map(backend.to_device, _sum_real_weights(*map(to_host, real))))
    return _assemble(source, level, real, fixed, borrow)


def _keeps_signs(grid: Grid) -> bool:
    """Return whether no rounded weight was set against another, which may leave a wrong sign."""
    stencil, (listed, is_exact, _) = grid
    if is_exact or stencil.n_edges == len(listed):
        return True
    return int(namespace(listed).minimum(listed, 0).sum(dtype=np.int64)) == stencil.repulsion


def _keep_real_weights(source: EdgeList, borrow: bool) -> RealWeights:
    edges = source.edges if borrow else source.edges.copy()
    dtype = source.weights.dtype if source.weights.dtype.kind == "f" else np.float64
    return RealWeights(edges, source.weights.astype(dtype, copy=not borrow))


def _assemble(
    source: EdgeList, level: AnyLevel, real: RealWeights | None, whole: Weights, borrow: bool
) -> SignedGraph:
    dropped = None
    if level.n_edges < source.n_edges:
        dropped = (
            source.edges if borrow else _copy_dropped_edges(source.edges, whole, level.n_edges)
        )
    return SignedGraph(
        level, real=real, ids=source.ids, dropped_edges=dropped, lifted=source.lifted
    )


def _copy_dropped_edges(edges: Edges, weights: Weights, n_kept: int) -> Edges:
    """Copy those of weight 0, or all if there are repeats, which may have cancelled."""
    zeros = namespace(edges).flatnonzero(weights == 0)
    return edges[zeros] if n_kept + len(zeros) == len(edges) else edges.copy()


def build_in_place(
    source: SignedGraph | EdgeList, threads: int | None = None, *, borrow: bool = True
) -> SignedGraph:
    """Build it on the device that holds the source, if that can be."""
    if isinstance(source, SignedGraph):
        return source
    return run_in_place(source.gpu, threads, partial(build_graph, source, borrow=borrow))


def _sum_real_weights(edges: Edges, weights: Weights) -> RealWeights:
    """Drop loops and zeros and sum repeats, on the host, since a GPU adds in any order."""
    edges, sums = sum_repeated_edges(edges, weights)
    if np.isnan(sums).any():
        u, v = edges[np.isnan(sums).argmax()].tolist()
        raise InputError(f"nodes {u} and {v} have edges of both +inf and -inf, which have no sum")
    return RealWeights(edges[sums != 0].astype(Index), sums[sums != 0])
