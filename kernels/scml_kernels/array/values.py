"""Checking and converting a caller's numbers. The twin of cpu/values.py: change both together."""

from typing import Any

import numpy as np

from scml_kernels.level import CLASSES, INFINITE, LOWEST, Array, Weights


def find_range(xp: Any, values: Array) -> tuple[float, float]:
    """Return the least and the greatest of at least one value. Both are NaN if any is."""
    return values.min().item(), values.max().item()  # waits


def convert(xp: Any, values: Array, dtype: Any) -> Array:
    """Return them in row-major order and in this type, as a copy only if need be."""
    return xp.ascontiguousarray(values, dtype)


def count_classes(xp: Any, weights: Weights) -> tuple[Array, bool]:
    """Count the float64 weights of each class on the host, and say whether all are whole."""
    counts = xp.bincount(_split(xp, weights)[1], minlength=CLASSES).tolist()  # waits
    return np.array(counts), bool((weights == xp.rint(weights)).all())  # waits


def scale(xp: Any, weights: Weights, powers: Array) -> Weights:
    """Multiply each weight's binary fraction by the power of its class. None is rounded to zero."""
    fractions, classes = _split(xp, weights)
    scaled = xp.maximum(xp.rint(xp.abs(fractions) * powers[classes]), 1)
    return (scaled * xp.sign(fractions)).astype(xp.int64)


def repulsion_of_edges(xp: Any, weights: Weights) -> float:
    """Sum the negative float64 weights."""
    with np.errstate(over="ignore"):
        return float(xp.minimum(weights, 0.0).sum())  # waits


def _split(xp: Any, weights: Weights) -> tuple[Array, Array]:
    fractions, exponents = xp.frexp(weights)
    exponents = xp.where(xp.isinf(weights), INFINITE, xp.where(weights == 0, LOWEST, exponents))
    return xp.clip(fractions, -1, 1), exponents - LOWEST
