"""The checks and preparation that all solvers share."""

import warnings
from numbers import Real
from typing import Any

from scml_gpu.arrays import as_array, first_place, gpu_of, is_integer, namespace, working_on
from scml_gpu.edges import EdgeList
from scml_gpu.errors import InputError
from scml_gpu.graph import Graph
from scml_kernels.backend import Backend
from scml_kernels.level import Array, Index


def prepared(source: Graph | EdgeList, backend: Backend) -> Graph:
    """A graph for the length of one call."""
    return source if isinstance(source, Graph) else Graph._build(source, backend, borrow=True)


def warn_if_nothing_repels(graph: Graph) -> None:
    if graph.n_edges and graph._integer_repulsion == 0 and not graph._may_all_attract:
        warnings.warn(
            "no edge repels (none has a negative weight), so each connected component is one "
            "cluster; if the weights are similarities, subtract a threshold",
            stacklevel=5,
        )


def checked_seed(seed: Any) -> int:
    if not is_integer(seed):
        raise InputError(f"seed must be a whole number, not {seed!r}")
    return int(seed) % 2**64


def checked_labels(labels: Any, n_nodes: int, name: str) -> Array:
    """Any labels as numbers below the node count, where they are."""
    with working_on(gpu_of(labels)):
        values = as_array(labels, name)
        if values.shape != (n_nodes,):
            raise InputError(
                f"{name} must have one label for each of the {n_nodes:,} nodes, "
                f"but has shape {values.shape}"
            )
        if values.dtype.kind in "iu" and n_nodes and 0 <= values.min() <= values.max() < n_nodes:
            return values.astype(Index)
        if (values != values).any():
            raise InputError(f"{name}{list(first_place(values != values))} is NaN, not a label")
        try:
            return namespace(values).unique(values, return_inverse=True)[1].astype(Index)
        except TypeError as error:
            raise InputError(f"{name} mixes labels of different types: {error}") from error


def checked_seconds(time_limit: Any, default: float) -> float:
    if time_limit is None:
        return default
    if not isinstance(time_limit, Real) or not float(time_limit) >= 0:
        raise InputError(f"time_limit must be a number of seconds from 0, not {time_limit!r}")
    return float(time_limit)
