"""Labels in files: under the graph's own ids, or one a line in the order of its nodes."""

import csv
import io
import re
from functools import partial
from pathlib import Path

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.formats.source import plain_suffix, read_bytes
from scml_gpu.formats.tables.labels import parse_labels
from scml_gpu.formats.tables.rows import (
    as_text,
    checked_stream,
    counts_up,
    id_cells,
    joined,
    write_lines,
)
from scml_gpu.formats.tables.text import as_utf8
from scml_gpu.graph.labels import validate_labels
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.runtime.archives import load_array, save_array
from scml_gpu.runtime.files import PathLike, atomic, check_room, real_path
from scml_gpu.runtime.rescue import rescue
from scml_kernels.level import Array

SEPARATORS = {".csv": ",", ".tsv": "\t"}
LEAST_BYTES_A_NODE = {".csv": 4, ".tsv": 4, ".npy": 8, ".txt": 2}
FREE = "0"


def check_labels_path(path: PathLike, graph: SignedGraph) -> None:
    """Refuse a file that could not hold this graph's labels."""
    suffix = plain_suffix(path)
    if suffix not in LEAST_BYTES_A_NODE:
        raise InputError(f"cannot write {path}: labels go to .csv, .tsv, .npy or .txt")
    if suffix == ".txt" and not counts_up(graph.node_ids):
        raise InputError(
            f"will not write {path}: one label a line would lose the node ids; use .csv or .tsv"
        )
    if suffix == Path(path).suffix.lower():  # and so it is not compressed
        check_room(real_path(path).parent, LEAST_BYTES_A_NODE[suffix] * graph.n_nodes, path)


def save_labels(path: PathLike, graph: SignedGraph, labels: Array) -> None:
    """Write a run's final labels. If that fails they are kept elsewhere, as the error says."""
    try:
        write_labels(path, graph, labels)
    except (InputError, OSError) as failure:
        write = partial(_write_directly, graph=graph, labels=labels)
        rescue(write, path, plain_suffix(path), real_path(path).parent, failure)


def write_labels(path: PathLike, graph: SignedGraph, labels: Array) -> None:
    """Write labels whole or not at all."""
    with atomic(path) as staged:
        _write_directly(staged, graph, labels)


def _write_directly(path: Path, graph: SignedGraph, labels: Array) -> None:
    suffix = plain_suffix(path)
    with checked_stream(path) as stream:
        if suffix == ".npy":
            save_array(stream, labels)
        elif suffix == ".txt":
            write_lines(stream, as_text(labels))
        else:
            stream.write(f"node{SEPARATORS[suffix]}cluster\n".encode())
            write_lines(
                stream, joined(SEPARATORS[suffix], id_cells(graph.node_ids), as_text(labels))
            )


def read_labels(path: PathLike, graph: SignedGraph) -> Array:
    try:
        data = read_bytes(path)
        if data.startswith(b"\x93NUMPY"):
            labels = load_array(io.BytesIO(data), len(data))
        else:
            labels = parse_labels(as_utf8(data, None, []).decode(), graph.node_ids)
        return validate_labels(labels, graph, "the file")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def read_markers(path: PathLike, graph: SignedGraph) -> Array:
    """Like labels, but nodes may be left out, and those and the ones with 0 are free."""
    try:
        data = read_bytes(path)
        if data.startswith(b"\x93NUMPY"):
            return load_array(io.BytesIO(data), len(data))
        names = parse_labels(as_utf8(data, None, []).decode(), graph.node_ids, FREE).astype(str)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error
    if all(re.fullmatch(r"-?\d{1,18}", name) for name in set(names)):
        return names.astype(np.int64)
    return (np.unique(names, return_inverse=True)[1] + 1) * (names != FREE)
