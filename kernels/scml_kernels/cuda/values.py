"""Checking and converting a caller's numbers. The twin of array/values.py: change both together."""

from typing import Any

from scml_kernels import array
from scml_kernels.cuda import launching
from scml_kernels.cuda.launching import on_items
from scml_kernels.level import CLASSES, Array, Edges, Index, Labels, Weights

COUNTING_ROWS = 32


def find_range(xp: Any, values: Array) -> tuple[float, float]:
    """CuPy reduces a contiguous array with code that it need not compile."""
    values, bounds = values if values.flags.forc else values.copy(), xp.empty(2, values.dtype)
    bounds[0], bounds[1] = values.min(), values.max()
    low, high = bounds.tolist()  # waits
    return low, high


def convert(xp: Any, values: Array, dtype: Any) -> Array:
    if values.dtype != xp.float32 or dtype != xp.float64:
        return array.convert(xp, values, dtype)
    values, wide = xp.ascontiguousarray(values), xp.empty(values.shape, xp.float64)
    on_items(xp, "values.widen_floats", values.size, values, values.view(Index), wide)
    return wide


def count_classes(xp: Any, weights: Weights) -> tuple[Array, bool]:
    counts = xp.zeros(COUNTING_ROWS * CLASSES + 1, Index)
    on_items(xp, "values.count_classes", len(weights), weights, COUNTING_ROWS, counts)
    counts = counts.get()  # waits
    return counts[:-1].reshape(-1, CLASSES).sum(axis=0), not counts[-1]


def scale(xp: Any, weights: Weights, powers: Array) -> Weights:
    scaled = xp.empty(len(weights), xp.int64)
    on_items(xp, "values.scale", len(weights), weights, powers, scaled)
    return scaled


def cut_of_edges(xp: Any, edges: Edges | None, weights: Weights, labels: Labels | None) -> float:
    totals = xp.empty(len(weights) // launching.CHUNK_ARCS + 1, xp.float64)
    on_items(xp, "values.sum_cut_edges", len(totals), len(weights), edges, weights, labels, totals)
    return float(totals.sum())  # waits


def repulsion_of_edges(xp: Any, weights: Weights) -> float:
    return cut_of_edges(xp, None, weights, None)
