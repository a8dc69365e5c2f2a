"""Checking and converting a caller's numbers. The twin of array/values.py: change both together."""

import math
from functools import reduce
from typing import Any

import numpy as np

from scml_kernels.cpu.threads import ThreadPool, fixed_batches
from scml_kernels.jit import inline, kernel, read_only
from scml_kernels.level import CLASSES, LOWEST, Array, Index, Scalar, Weights

MANTISSA_BITS, BIAS, ALL_ONES = 52, 1022, 0x7FF  # of a float64 whose fraction lies in [0.5, 1)
CACHED_BYTES = 1 << 19
FEW_VALUES = 4096  # which take less time than planning tasks does


# These two take any type, so NumPy does the work, which it does without the GIL.
def find_range(pool: ThreadPool, values: Array) -> tuple[float, float]:
    if values.size > FEW_VALUES:
        parts = [(values[start:stop],) for start, stop in pool.even(len(values))]
        values = np.array(pool.run(find_range_of_part, parts))
    return values.item(values.argmin()), values.item(values.argmax())


def convert(pool: ThreadPool, values: Array, dtype: Any) -> Array:
    if values.dtype == dtype and values.flags.c_contiguous:
        return values
    if values.size <= FEW_VALUES:
        return np.array(values, dtype, order="C")
    converted = np.empty(values.shape, dtype)
    parts = [(converted[a:b], values[a:b]) for a, b in pool.even(len(values))]
    pool.run(convert_part, parts)
    return converted


def find_range_of_part(values: Array) -> tuple[Any, Any]:
    """Go piece by piece, so that the second look finds each in the cache."""
    pieces = np.array_split(values, 1 + values.nbytes // CACHED_BYTES)
    ranges = np.array([(piece.min(), piece.max()) for piece in pieces if piece.size])
    return ranges.min(), ranges.max()


def convert_part(converted: Array, values: Array) -> None:
    np.copyto(converted, values, "unsafe")


def count_classes(pool: ThreadPool, weights: Weights) -> tuple[Array, bool]:
    found = pool.run(_count_classes, pool.even(len(weights)), read_only(weights))
    return reduce(np.add, (counts for counts, _ in found)), all(is_whole for _, is_whole in found)


def scale(pool: ThreadPool, weights: Weights, powers: Array) -> Weights:
    scaled = np.empty(len(weights), np.int64)
    pool.run(_scale, pool.even(len(weights)), read_only(weights), powers, scaled)
    return scaled


def repulsion_of_edges(pool: ThreadPool, weights: Weights) -> float:
    return sum(pool.run(_sum_negative, fixed_batches(len(weights)), read_only(weights)), 0.0)


@inline
def _split(weight: float) -> tuple[Scalar, Scalar]:
    """Return the binary fraction of its magnitude and its class, sooner than `frexp` does."""
    bits = np.float64(abs(weight)).view(np.int64)
    exponent: Scalar = bits >> MANTISSA_BITS
    if exponent == ALL_ONES:
        return 1.0, CLASSES - 1
    if exponent == 0:
        fraction, exponent = math.frexp(abs(weight))
        return fraction, exponent - LOWEST if fraction else 0
    fraction = np.int64(bits + (BIAS - exponent << MANTISSA_BITS)).view(np.float64)
    return fraction, exponent - BIAS - LOWEST


@kernel
def _count_classes(weights: Weights, start: int, stop: int) -> tuple[Array, bool]:
    counts, is_whole = np.zeros(CLASSES, np.int64), True
    for edge in range(Index(start), Index(stop)):
        counts[Index(_split(weights[edge])[1])] += 1
        is_whole &= weights[edge] == np.rint(weights[edge])
    return counts, is_whole


@kernel
def _scale(weights: Weights, powers: Array, scaled: Weights, start: int, stop: int) -> None:
    for edge in range(Index(start), Index(stop)):
        weight = weights[edge]
        fraction, number = _split(weight)
        magnitude = np.int64(max(np.rint(fraction * powers[Index(number)]), 1.0))
        scaled[edge] = magnitude * ((weight > 0) - (weight < 0))


@kernel
def _sum_negative(weights: Weights, start: int, stop: int) -> float:
    total = 0.0
    for edge in range(Index(start), Index(stop)):
        total += min(weights[edge], 0.0)
    return total
