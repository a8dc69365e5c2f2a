"""Labels in files."""

import numpy as np

from scml_gpu.files import PathLike, atomic, check_writable
from scml_gpu.graph import Graph
from scml_kernels.level import Array


def check_labels_path(path: PathLike, graph: Graph) -> None:
    check_writable(path)


def write_labels(path: PathLike, graph: Graph, labels: Array) -> None:
    with atomic(path) as scratch:
        rows = np.stack([graph.node_ids, labels], axis=1)
        np.savetxt(scratch, rows, "%d", ",", header="node,cluster", comments="")


def read_labels(path: PathLike, graph: Graph) -> Array:
    return np.loadtxt(path, np.int64, delimiter=",", skiprows=1, ndmin=2)[:, 1]
