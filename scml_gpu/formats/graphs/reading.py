"""`read_graph`."""

import csv
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.formats import GRAPH_FORMATS
from scml_gpu.formats.graphs import cplib, edgelist, markup, metis, mtx, multicut, npz, parquet
from scml_gpu.formats.graphs.detect import refuse_foreign, text_format
from scml_gpu.formats.graphs.matrix import NPY, holds_matrix, read_matrix, read_npy_edges
from scml_gpu.formats.graphs.request import Request
from scml_gpu.formats.source import plain_suffix, read_bytes
from scml_gpu.formats.tables.text import as_utf8
from scml_gpu.graph import Graph
from scml_gpu.graph.edges import EdgeList, validate_edges
from scml_gpu.graph.names import unify_spellings
from scml_gpu.graph.signed import SignedGraph, build_in_place
from scml_gpu.runtime.files import PathLike

BINARY = {b"PK\3\4": "npz", b"PAR1": "parquet"}
ALIASES = {"csv": "edgelist", "tsv": "edgelist", "edges": "edgelist", "matrixmarket": "mtx"}
READERS = {
    "edgelist": edgelist.read_edgelist,
    "multicut": multicut.read_multicut,
    "matrix": read_matrix,
    "metis": metis.read_metis,
    "mtx": mtx.read_mtx,
    "cplib": cplib.read_cplib,
    "npz": npz.read_npz,
    "parquet": parquet.read_parquet,
    "graphml": markup.read_graphml,
    "gml": markup.read_gml,
    "pajek": markup.read_pajek,
}


class Reading(NamedTuple):
    graph: SignedGraph
    notes: list[str]  # what was done to the input


def read_graph(
    path: PathLike,
    *,
    format: str | None = None,
    columns: Sequence[str | int] | None = None,
    weight: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sign: bool = False,
) -> Graph:
    """Read a signed graph. The options are for files that can be read in several ways.

    Parameters
    ----------
    path : str or Path
        A file, which may be compressed, or "-" for standard input.
    format : str, optional
        One of "edgelist", "multicut", "matrix", "metis", "mtx", "cplib", "npz", "parquet",
        "graphml", "gml" and "pajek". By default it is told from the content.
    columns : sequence of str or int, optional
        The columns of source, target and weight, by name or by position from 1.
    weight : str, optional
        The name of the column or edge attribute that holds the weights.
    decimal : {".", ","}, optional
        The decimal mark. By default it is told from the weights.
    encoding : str, optional
        By default UTF-8, UTF-16, UTF-32 or Windows-1252, as the content suggests.
    sign : bool
        Reduce the summed weights to ±1.

    Returns
    -------
    Graph
        It has the file's ids in ``node_ids``.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("votes.csv").write_text("from,to,sign\\nann,bob,1\\nbob,cy,-1")
    >>> read_graph("votes.csv").node_ids.tolist()
    ['ann', 'bob', 'cy']
    """
    return Graph(read_with_notes(path, format, columns, weight, decimal, encoding, sign).graph)


def read_with_notes(
    path: PathLike,
    format: str | None,
    columns: Sequence[str | int] | None,
    weight: str | None,
    decimal: str | None,
    encoding: str | None,
    sign: bool,
) -> Reading:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not be a {type(path).__name__}")
    format = format and ALIASES.get(format.lower(), format.lower())
    if format not in (None, *GRAPH_FORMATS):
        raise InputError(f"format must be one of {', '.join(GRAPH_FORMATS)}, not {format!r}")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    request = Request(columns.split(",") if isinstance(columns, str) else columns, weight, decimal)
    try:
        source = _read(path, format, encoding, request)
        graph = build_in_place(source, borrow=False)
    except (InputError, csv.Error) as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from error
    notes = request.notes + _changes(source, graph)
    if sign:
        lifted = source.lifted and _reduce_to_signs(build_in_place(source.lifted))
        graph = build_in_place(_reduce_to_signs(graph)._replace(lifted=lifted))
        notes.append("weights reduced to ±1")
    return Reading(graph, notes)


def _reduce_to_signs(graph: SignedGraph) -> EdgeList:
    edges, weights = graph.edge_list(with_zeros=True)
    return validate_edges(edges, np.sign(weights), graph.n_nodes)._replace(ids=graph.ids)


def _read(path: PathLike, format: str | None, encoding: str | None, request: Request) -> EdgeList:
    data = read_bytes(path)
    if data.startswith(NPY):
        is_matrix = holds_matrix(data, request) if format is None else format == "matrix"
        request.notes.append(f"read as {'matrix' if is_matrix else 'edgelist'}")
        return (read_matrix if is_matrix else read_npy_edges)(data, request)
    if format is None:
        refuse_foreign(data)
    format = format or BINARY.get(data[:4])
    if format not in BINARY.values():
        data = as_utf8(data, encoding, request.notes)
    format = format or text_format(data, plain_suffix(path), request)
    request.notes.insert(0, f"read as {format}")
    source = READERS[format](data, request)
    if source.ids is None or format == "npz":  # what we stored opens as it was
        return source
    ids, edges = unify_spellings(source.ids, source.edges)
    return source._replace(n_nodes=len(ids), edges=edges, ids=ids)


def _changes(source: EdgeList, graph: SignedGraph) -> list[str]:
    if graph.n_edges == source.n_edges:
        return []
    first, second = source.edges[source.edges[:, 0] != source.edges[:, 1]].astype(np.int64).T
    arcs, pairs = (
        len(keys) and 1 + np.count_nonzero(np.diff(np.sort(keys)))
        for keys in (
            first << 32 | second,
            np.minimum(first, second) << 32 | np.maximum(first, second),
        )
    )
    counts = {
        "loops dropped": source.n_edges - len(first),
        "repeated edges summed": len(first) - arcs,
        "opposite arcs summed": arcs - pairs,
        "edges of zero weight dropped": pairs - graph.n_edges,
    }
    return [f"{change}: {count:,}" for change, count in counts.items() if count]
