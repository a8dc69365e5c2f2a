"""The public `Graph`, and the door by which every kind of graph comes in."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.adapters import adapt_graph
from scml_gpu.graph.edges import EdgeList, check_node_count, validate_edges
from scml_gpu.graph.matrices import from_matrix
from scml_gpu.graph.signed import RealWeights, SignedGraph, build_graph, build_in_place
from scml_gpu.graph.sparse import from_sparse, is_sparse
from scml_gpu.runtime.arrays import as_array, gpu_of
from scml_gpu.runtime.devices import run_in_place
from scml_gpu.runtime.gpu_memory import Size
from scml_gpu.runtime.limits import check_size
from scml_kernels.backend import SERIAL, Backend
from scml_kernels.layout import lay_out
from scml_kernels.level import Array, Level
from scml_kernels.stencil import Planes, Stencil

USUAL_EDGES_A_NODE = 2  # for the estimate of memory; most graphs have more


class Graph:
    """An undirected graph whose positive edges attract and whose negative edges repel.

    Make one with `Graph.from_edges` or `read_graph`. It never changes, so it may be solved many
    times and from several threads.

    Examples
    --------
    >>> Graph.from_edges([(0, 1), (1, 2)], [2, -1]).n_nodes
    3
    """

    __module__ = "scml_gpu.graph"

    def __init__(self, signed: SignedGraph) -> None:
        if not isinstance(signed, SignedGraph):
            raise InputError("make a Graph with Graph.from_edges(edges, weights) or read_graph")
        self._signed = signed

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

        Returns
        -------
        Graph
            It shares no array with the caller.

        Examples
        --------
        >>> Graph.from_edges([("a", "b"), ("b", "a"), ("b", "c")], [1, 2, -1], relabel=True)
        Graph(n_nodes=3, n_edges=2)
        """

        def build(backend: Backend) -> SignedGraph:
            source = validate_edges(edges, weights, n_nodes, relabel, backend)
            return build_graph(source, backend, borrow=False)

        return cls(run_in_place(gpu_of(edges, weights), None, build))

    @classmethod
    def from_matrix(cls, matrix: Any) -> Self:
        """Build a graph from a square matrix.

        A symmetric matrix, or one with a half of zeros or NaN, gives each edge once. In any other,
        opposite entries are summed. The diagonal is ignored.

        Parameters
        ----------
        matrix : array, sparse matrix or data frame
            The rows and columns of a pandas DataFrame are matched by name.

        Returns
        -------
        Graph
            It has any names in ``node_ids``.

        Examples
        --------
        >>> Graph.from_matrix([[1, 0.8, -0.5], [0.8, 1, 0], [-0.5, 0, 1]])
        Graph(n_nodes=3, n_edges=2)
        """
        source = from_sparse(matrix) if is_sparse(matrix) else from_matrix(matrix)
        return cls(build_in_place(source))

    @property
    def n_nodes(self) -> int:
        """The number of nodes, with those that have no edge."""
        return self._signed.n_nodes

    @property
    def n_edges(self) -> int:
        """The number of undirected edges left after loops and zero sums are dropped."""
        return self._signed.n_edges

    @property
    def node_ids(self) -> Array:
        """The caller's id of each node, as a NumPy array; 0..n-1 if there were none."""
        return self._signed.node_ids

    def __repr__(self) -> str:
        return f"Graph(n_nodes={self.n_nodes}, n_edges={self.n_edges})"

    # Users keep pickles, so these keys stay as they are, whatever becomes of the inside.
    def __getstate__(self) -> dict[str, Any]:
        signed = self._signed.on_host()  # so that it loads without CuPy
        level = signed.level
        return {
            "_level": level.rows if isinstance(level, Level) else None,
            "_planes": (level.shifts, level.values) if isinstance(level, Stencil) else None,
            "_is_grid": signed.is_grid,
            "_unit": signed.unit,
            "_real": signed.real and tuple(signed.real),
            "_node_ids": signed.ids,
            "_dropped_edges": signed.dropped_edges,
            "_lifted": signed.lifted and (signed.lifted.edges, signed.lifted.weights),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        real = state["_real"] and RealWeights(*state["_real"])
        level = Level(*state["_level"]) if state["_level"] else _restore_stencil(*state["_planes"])
        lifted = state.get("_lifted")
        self._signed = SignedGraph(
            level,
            state["_unit"],
            real,
            state["_node_ids"],
            dropped_edges=state.get("_dropped_edges"),
            lifted=lifted and EdgeList(level.n_nodes, *lifted),
            is_grid=state.get("_is_grid", False),
        )


def _restore_stencil(shifts: tuple[int, ...], values: Array) -> Stencil:
    planes = Planes.allocate(np, values.shape[1], shifts, values.dtype.type)
    planes.values[...] = values
    return lay_out(SERIAL, planes, SERIAL.survey(planes))


class Input(NamedTuple):
    """A caller's graph, of which enough is known to choose a device."""

    size: Size
    gpu: int | None
    validate: Callable[[Backend], SignedGraph | EdgeList]


def open_input(
    graph: Any, weights: Any, n_nodes: int | None = None, *, keeps_types: bool = False
) -> Input:
    """Leave it to the chosen device to check arrays, and check all else at once."""
    are_arrays = all(isinstance(x, np.ndarray) or gpu_of(x) is not None for x in (graph, weights))
    if not are_arrays or is_sparse(graph):
        source = as_source(graph, weights, n_nodes)
        return Input(Size(source.n_nodes, source.n_edges), source.gpu, lambda _: source)
    check_node_count(n_nodes)
    n_edges = math.prod(as_array(graph, "edges").shape) // 2
    check_size(int(n_nodes or 0), n_edges)
    size = Size(int(n_nodes or n_edges // USUAL_EDGES_A_NODE), n_edges)
    validate = partial(validate_edges, graph, weights, n_nodes, False, keeps_types=keeps_types)
    return Input(size, gpu_of(graph, weights), validate)


def as_source(graph: Any, weights: Any, n_nodes: int | None = None) -> SignedGraph | EdgeList:
    """Check whatever a caller may pass as a graph."""
    check_node_count(n_nodes)
    if weights is not None and (isinstance(graph, Graph) or is_sparse(graph)):
        raise InputError(f"a {type(graph).__name__} has its own weights: pass no others")
    source = graph._signed if isinstance(graph, Graph) else graph
    if not isinstance(source, SignedGraph | EdgeList):
        source = adapt_graph(graph, weights, n_nodes)
    return source if n_nodes in (None, source.n_nodes) else _add_nodes(source, int(n_nodes or 0))


def _add_nodes(source: SignedGraph | EdgeList, n_nodes: int) -> SignedGraph | EdgeList:
    if n_nodes < source.n_nodes:
        raise InputError(f"n_nodes is only {n_nodes:,}, but the graph has {source.n_nodes:,} nodes")
    if source.ids is not None:
        raise InputError(
            f"n_nodes is {n_nodes:,}, but the graph has ids for {source.n_nodes:,} nodes, and the "
            "others would have none"
        )
    check_size(n_nodes, source.n_edges)
    if isinstance(source, EdgeList):
        return source._replace(n_nodes=n_nodes)
    return source.with_node_count(n_nodes)


def as_signed(graph: Any, weights: Any = None, n_nodes: int | None = None) -> SignedGraph:
    """Build the graph where the input is, for the length of one call."""
    if isinstance(graph, SignedGraph | Graph):
        return build_in_place(as_source(graph, weights, n_nodes))
    given = open_input(graph, weights, n_nodes)
    return run_in_place(
        given.gpu, None, lambda backend: build_graph(given.validate(backend), backend)
    )
