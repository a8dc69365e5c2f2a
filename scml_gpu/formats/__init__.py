"""Graphs and labels in files."""

import gzip
from pathlib import Path

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.files import PathLike
from scml_gpu.graph import Graph


def read_graph(path: PathLike) -> Graph:
    """A plain or MULTICUT edge list, perhaps gzipped."""
    try:
        data = Path(path).read_bytes()
        lines = (
            (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data)
            .decode()
            .replace(",", " ")
            .splitlines()
        )
        if len(lines[0].split()) == 1 and lines[0].strip().isdigit():
            edges = np.stack(np.triu_indices(int(lines[0]), 1), axis=1)
            return Graph.from_edges(edges, np.array(" ".join(lines[1:]).split(), float))
        multicut = lines[:1] == ["MULTICUT"]
        rows = np.loadtxt(
            lines[multicut:], "i8,i8,f8", comments=("#", "%"), usecols=(0, 1, 2), ndmin=1
        )
        edges = np.stack([rows["f0"], rows["f1"]], axis=1)
        return Graph.from_edges(edges, rows["f2"], relabel=not multicut)
    except (OSError, EOFError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
