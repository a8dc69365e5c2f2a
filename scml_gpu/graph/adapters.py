"""Other libraries' graphs as edge lists. None of them is imported unless the caller has."""

import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.edges import EdgeList, validate_edges
from scml_gpu.graph.frames import open_frame
from scml_gpu.graph.matrices import from_matrix, read_square
from scml_gpu.graph.sparse import from_sparse, is_sparse
from scml_gpu.graph.squares import Square, Verdict, judge_square
from scml_gpu.graph.tables import adapt_frame
from scml_gpu.runtime.arrays import gpu_of

WEIGHT_NAMES = ("weight", "weights", "sign", "value", "cost", "rating")


def adapt_graph(graph: Any, weights: Any, n_nodes: int | None) -> EdgeList:
    if _is_instance(graph, "networkx", "Graph"):
        return from_networkx(graph, weights)
    if _is_instance(graph, "igraph", "Graph"):
        return from_igraph(graph, weights)
    if weights is not None and not isinstance(weights, str):
        return validate_edges(graph, weights, n_nodes)
    if is_sparse(graph):
        return from_sparse(graph)
    if isinstance(graph, str) or hasattr(graph, "__fspath__"):
        raise InputError(f"{graph!r} is not a graph: open a file with scml_gpu.read_graph")
    if frame := open_frame(graph):
        return adapt_frame(frame, weights, n_nodes)
    square = _as_square(graph) if weights is None else None
    if square and judge_square(square) is not Verdict.EDGES:
        return from_matrix(square.values).moved_to(gpu_of(graph))
    raise InputError(
        "weights are missing: give edges (m, 2) with weights (m,), or one Graph "
        "(Graph.from_edges, Graph.from_matrix), table of edges, square array, sparse matrix, "
        "NetworkX graph or igraph graph"
    )


def _as_square(value: Any) -> Square | None:
    try:
        shape = value.shape if hasattr(value, "shape") else np.shape(value)
    except ValueError:
        return None
    if len(shape) != 2 or shape[0] != shape[1]:
        return None
    try:
        return Square(read_square(value), is_array=True)
    except InputError:
        if shape[0] > 3:  # fewer rows may be edges between names
            raise
        return None


def _is_instance(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def from_networkx(graph: Any, attribute: Any) -> EdgeList:
    numbers = {node: number for number, node in enumerate(graph)}
    arcs = list(graph.edges(data=True))
    if attribute is None or isinstance(attribute, str):
        name = _weight_name({key for *_, data in arcs for key in data}, attribute, len(arcs))
        for first, second, data in arcs:
            if data.get(name) is None:
                raise InputError(f"edge ({first!r}, {second!r}) has no {name!r} attribute")
        attribute = [data[name] for *_, data in arcs]
    edges = [(numbers[first], numbers[second]) for first, second, _ in arcs]
    ids = np.fromiter(graph, object, len(numbers))
    return validate_edges(edges, attribute, len(numbers))._replace(ids=ids)


def from_igraph(graph: Any, attribute: Any) -> EdgeList:
    if attribute is None or isinstance(attribute, str):
        name = _weight_name(graph.es.attributes(), attribute, graph.ecount())
        attribute = graph.es[name] if graph.ecount() else []
    named = "name" in graph.vs.attributes()
    ids = np.fromiter(graph.vs["name"], object, graph.vcount()) if named else None
    return validate_edges(graph.get_edgelist(), attribute, graph.vcount())._replace(ids=ids)


def _weight_name(present: Collection[Any], chosen: str | None, n_edges: int) -> str:
    for wanted in WEIGHT_NAMES if chosen is None else (chosen,):
        for name in sorted(present, key=lambda name: name != wanted):
            if str(name).lower() == wanted.lower():
                return name
    if n_edges == 0:
        return ""
    raise InputError(
        f"the edges have no {chosen or 'weight'!r} attribute (found: "
        f"{', '.join(sorted(map(str, present))) or 'none'}); name the one that holds signed "
        "weights with weights='name', or --weight on the command line"
    )
