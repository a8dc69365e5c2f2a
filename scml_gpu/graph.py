"""A signed graph, prepared for solving."""

import math
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from scml_gpu.arrays import gpu_of, namespace, working_on
from scml_gpu.devices import backend_for
from scml_gpu.edges import EdgeList, checked
from scml_gpu.errors import InputError
from scml_gpu.fixed_point import to_fixed_point
from scml_kernels.backend import Backend, to_host
from scml_kernels.level import Array, Index, Level


class RealWeights(NamedTuple):
    """The caller's edges, kept where the level's integers only approximate their weights."""

    edges: Array
    weights: Array


class Graph:
    """An undirected graph whose positive edges attract and whose negative edges repel.

    Make one with `Graph.from_edges` or `read_graph`. It never changes, so it may be solved many
    times and from several threads.
    """

    def __init__(
        self,
        level: Level,
        *,
        unit: float = 1.0,
        real: RealWeights | None = None,
        node_ids: Array = None,
    ) -> None:
        if not isinstance(level, Level):
            raise InputError("make a Graph with Graph.from_edges(edges, weights) or read_graph")
        self._level = level
        self._unit = unit  # what 1 in the level weighs, unless there are real weights
        self._real = real
        self._node_ids = node_ids
        self._notes: tuple[str, ...] = ()  # what a reader did to the input
        self._may_all_attract = False  # without a warning

    @classmethod
    def from_edges(
        cls, edges: Any, weights: Any, *, n_nodes: int | None = None, relabel: bool = False
    ) -> Self:
        """Build a graph, dropping loops and summing repeated and opposite arcs.

        Parameters
        ----------
        edges : (m, 2) array or list
            Node indices from 0. An array on a GPU makes a graph on that GPU.
        weights : (m,) array or list
            Positive attracts, negative repels; ±inf means never cut, or never join.
        n_nodes : int, optional
            The number of nodes, if the last ones have no edge.
        relabel : bool
            Take `edges` as arbitrary ids. They are kept, sorted, in `node_ids`.

        Examples
        --------
        >>> Graph.from_edges([("a", "b"), ("b", "a"), ("b", "c")], [1, 2, -1], relabel=True)
        Graph(n_nodes=3, n_edges=2)
        """
        with working_on(gpu_of(edges, weights)):
            source = checked(edges, weights, n_nodes, relabel)
            return cls._build(source, backend_for(source.edges, source.weights), borrow=False)

    @classmethod
    def _build(cls, source: EdgeList, backend: Backend, *, borrow: bool) -> Self:
        """With `borrow`, the graph must not outlive the call that was given the arrays."""
        edges, weights = backend.take(source.edges), backend.take(source.weights)
        fixed, exact = to_fixed_point(weights)
        level, real = backend.build(source.n_nodes, edges, fixed), None
        if not exact:
            weights = weights.astype(np.float64, copy=not borrow)
            real = RealWeights(edges if borrow else edges.copy(), weights)
            if level.n_edges < len(edges):
                real = _summed(real)
        return cls(level, real=real, node_ids=source.node_ids)

    @property
    def n_nodes(self) -> int:
        return self._level.n_nodes

    @property
    def n_edges(self) -> int:
        """The undirected edges left after loops and zero sums are dropped."""
        return self._level.n_edges

    @property
    def node_ids(self) -> Array:
        """The caller's id of each node, as a NumPy array; 0..n-1 if there were none."""
        ids = np.arange(self.n_nodes) if self._node_ids is None else self._node_ids.view()
        ids.flags.writeable = False
        return ids

    def __repr__(self) -> str:
        return f"Graph(n_nodes={self.n_nodes}, n_edges={self.n_edges})"

    def _cut(
        self, labels: Array, integer_cut: int | None = None, threads: int | None = None
    ) -> float:
        """The cut in the caller's own weights."""
        with working_on(gpu_of(self._level.targets)):
            backend = backend_for(self._level.targets, threads=threads)
            if self._real is not None:
                cut = backend.cut_of_edges(*self._real, backend.take(labels))
                return math.inf if math.isnan(cut) else cut  # a "never cut" edge is cut
            if integer_cut is None:
                integer_cut = backend.cut(self._level, backend.take(labels))
            return integer_cut * self._unit

    @cached_property
    def _integer_repulsion(self) -> int:
        with working_on(gpu_of(self._level.targets)):
            return backend_for(self._level.targets, threads=1).repulsion(self._level)

    @cached_property
    def _repulsion(self) -> float:
        """The sum of the negative weights."""
        if self._real is None:
            return self._integer_repulsion * self._unit
        with working_on(gpu_of(self._real.weights)), np.errstate(over="ignore"):
            return float(namespace(self._real.weights).minimum(self._real.weights, 0.0).sum())

    def _edge_list(self) -> tuple[Array, Array]:
        """Each edge once, lower node first, with the caller's weight; on the host."""
        if self._real is not None:
            return np.sort(to_host(self._real.edges), axis=1), to_host(self._real.weights)
        offsets, targets, weights = map(to_host, self._level)
        sources = np.repeat(np.arange(self.n_nodes, dtype=Index), np.diff(offsets))
        upper = sources < targets
        weights = weights[upper] if self._unit == 1 else weights[upper] * self._unit
        return np.stack([sources[upper], targets[upper]], axis=1), weights


def _summed(real: RealWeights) -> RealWeights:
    """Without loops, repeats or zeros."""
    xp = namespace(real.weights)
    first, second = real.edges[:, 0], real.edges[:, 1]
    kept = xp.flatnonzero((first != second) & (real.weights != 0))
    first, second, weights = first[kept], second[kept], real.weights[kept]
    keys = xp.minimum(first, second).astype(xp.int64) << 32 | xp.maximum(first, second)
    keys, groups = xp.unique(keys, return_inverse=True)
    sums = xp.zeros(len(keys), xp.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        xp.add.at(sums, groups, weights)
    edges = xp.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1).astype(Index)
    if xp.isnan(sums).any():
        u, v = edges[int(xp.isnan(sums).argmax())].tolist()
        raise InputError(f"nodes {u} and {v} have edges of both +inf and -inf, which have no sum")
    kept = xp.flatnonzero(sums != 0)
    return RealWeights(edges[kept], sums[kept])
