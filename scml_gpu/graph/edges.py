"""Checks edges and weights once, at the door: the kernels check nothing."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.frames import frame_to_array
from scml_gpu.graph.names import number_ids
from scml_gpu.runtime.arrays import (
    as_array,
    first_place,
    gpu_of,
    is_integer,
    move_to,
    working_on,
)
from scml_gpu.runtime.devices import backend_for
from scml_gpu.runtime.limits import check_size
from scml_kernels.backend import Backend, to_host
from scml_kernels.level import Array, Edges, Index, Mask, Weights

RELABEL = "if these are ids, not indices from 0, use Graph.from_edges(edges, weights, relabel=True)"


class EdgeList(NamedTuple):
    """Valid input, perhaps with loops and repeats. The arrays may be views of the caller's."""

    n_nodes: int
    edges: Edges  # (m, 2) uint32
    weights: Weights  # int32, int64 or float64
    ids: Array | None = None  # the caller's, if any
    lifted: "EdgeList | None" = None  # on the same nodes; a file may have both

    @property
    def n_edges(self) -> int:
        return len(self.edges)

    @property
    def gpu(self) -> int | None:
        return gpu_of(self.edges, self.weights)

    def moved_to(self, gpu: int | None) -> "EdgeList":
        return self._replace(edges=move_to(gpu, self.edges), weights=move_to(gpu, self.weights))


def validate_edges(
    edges: Any,
    weights: Any,
    n_nodes: Any = None,
    relabel: bool = False,
    backend: Backend | None = None,
    *,
    keeps_types: bool = False,
) -> EdgeList:
    """Check and convert them on this back end, or else where they are.

    With `keeps_types`, the CPU leaves int64 edges and float32 weights as they are. A stencil reads
    those too, and converted copies would take more memory than all the rest of its solve.
    """
    check_node_count(n_nodes)
    if n_nodes is not None and relabel:
        raise InputError("give n_nodes or relabel=True, not both: ids do not say which are missing")
    edges = frame_to_array(edges)
    ends, values = as_array(edges, "edges"), as_array(weights, "weights")
    if relabel and isinstance(edges, list | tuple) and ends.dtype.kind not in "iu":
        ends = np.array(edges, dtype=object)  # NumPy would make floats or text of mixed ids
    if ends.ndim and len(ends) == 0:
        ends = np.zeros((0, 2), Index)
    _check_shapes(ends.shape, values.shape)
    check_size(int(n_nodes or 0), len(ends))
    gpu, node_ids = gpu_of(edges, weights), None
    if relabel:
        node_ids, ends = number_ids(to_host(ends))
    with working_on(None if backend else gpu):
        backend = backend or backend_for(edges, weights, threads=1)
        n, ends = _check_indices(backend, ends, n_nodes)
        source = EdgeList(n, ends, _check_weights(backend, values), node_ids)
        return source if keeps_types and backend.name == "cpu" else convert_types(source, backend)


def convert_types(source: EdgeList, backend: Backend) -> EdgeList:
    """Convert the types that `validate_edges` may have kept."""
    edges, weights = backend.convert(source.edges, Index), source.weights
    if weights.dtype == np.float32:
        weights = backend.convert(weights, np.float64)
    return source._replace(edges=edges, weights=weights)


def check_node_count(n_nodes: Any) -> None:
    if n_nodes is not None and (not is_integer(n_nodes) or n_nodes < 0):
        raise InputError(f"n_nodes must be a whole number from 0, not {n_nodes!r}")


def _check_shapes(edges: tuple[int, ...], weights: tuple[int, ...]) -> None:
    if len(edges) != 2 or edges[1] != 2:
        hint = "; pass its transpose" if len(edges) == 2 and edges[0] == 2 else ""
        raise InputError(f"edges must have shape (m, 2), not {edges}{hint}")
    if len(weights) != 1:
        raise InputError(f"weights must have shape (m,), not {weights}")
    if edges[0] != weights[0]:
        raise InputError(f"lengths differ: {edges[0]:,} edges but {weights[0]:,} weights")


def _check_indices(backend: Backend, ends: Array, n_nodes: int | None) -> tuple[int, Edges]:
    def refuse(is_wrong: Callable[[Array], Mask], cause: str) -> InputError:
        place = first_place(is_wrong(to_host(ends)))
        return InputError(f"edges{list(place)} is {to_host(ends)[place].item()}, {cause}")

    if ends.dtype.kind == "O":
        ends = _as_numbers(ends, "edges", f"; {RELABEL}")
    if ends.dtype.kind not in "iuf":
        raise InputError(f"edges must be node indices, not {ends.dtype}; {RELABEL}")
    ends = backend.to_device(_in_usual_type(ends))
    low, high = backend.find_range(ends) if len(ends) else (0, -1)
    if ends.dtype.kind == "f":
        is_whole = backend.count_classes(backend.convert(ends, np.float64).ravel())[1]
        if not (is_whole and math.isfinite(high - low)):
            cause = "but a node index is a whole number (not fractional or NaN)"
            raise refuse(lambda each: ~np.isfinite(each) | (each != np.rint(each)), cause)
    if low < 0:
        raise refuse(lambda each: each < 0, f"but a node index cannot be negative; {RELABEL}")
    if n_nodes is not None and high >= n_nodes:
        raise refuse(lambda each: each == high, f"but n_nodes is only {n_nodes}")
    n = int(high) + 1 if n_nodes is None else int(n_nodes)
    check_size(n, len(ends), f" (the largest index in edges is {int(high)}); {RELABEL}")
    if ends.dtype == np.int64:
        return n, backend.convert(ends, np.int64)
    return n, backend.convert(ends, np.int32 if ends.dtype == np.int32 else Index).view(Index)


def _check_weights(backend: Backend, values: Array) -> Weights:
    if values.dtype.kind == "O":
        values = _as_numbers(values, "weights", "")
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind not in "iuf":
        raise InputError(f"weights must be integers or real numbers, not {values.dtype}")
    values = backend.to_device(_in_usual_type(values))
    highest = backend.find_range(values)[1] if len(values) and kind != "i" else 0
    if math.isnan(highest):
        raise InputError(
            f"weights{list(first_place(np.isnan(to_host(values))))} is NaN, not a number"
        )
    if kind == "f" or highest >= 2**63:
        return backend.convert(values, np.float32 if values.dtype == np.float32 else np.float64)
    return backend.convert(values, np.int32 if size < 4 + (kind == "i") else np.int64)


def _in_usual_type(values: Array) -> Array:
    """Convert what only NumPy can hold: another byte order, or extended precision."""
    if values.dtype.itemsize > 8:
        return values.astype(np.float64)
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


def _as_numbers(objects: Array, name: str, advice: str) -> Array:
    with suppress(TypeError, ValueError, OverflowError):
        if not np.isnan(numbers := objects.astype(float)).any():
            return numbers
    numbers = np.empty(objects.shape)
    for place, value in np.ndenumerate(objects):
        try:
            numbers[place] = float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name}{list(place)} is {value!r}, not a number{advice}") from None
    return numbers
