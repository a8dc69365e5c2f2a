"""Weights as integers, whose sums do not depend on the order of adding."""

from typing import NamedTuple

import numpy as np

from scml_kernels.backend import Backend
from scml_kernels.level import INFINITE, LOWEST, Array, Weights

TOTAL_BITS = 60  # of the sum of all magnitudes, which leaves room for gains
TIER_BITS = 34  # what the largest weight of a lifted tier gets


class FixedPoint(NamedTuple):
    weights: Weights
    exact: bool  # whether they are the caller's own values


def to_fixed_point(backend: Backend, weights: Weights, bits: int = TOTAL_BITS) -> FixedPoint:
    """Keep whole numbers that fit, and scale all else by a power of two. No weight becomes zero."""
    if len(weights) == 0:
        return FixedPoint(backend.xp.zeros(0, np.int64), True)
    if weights.dtype == np.int32 and len(weights) << 31 < 2**bits:
        return FixedPoint(weights, True)
    counts, is_whole = backend.count_classes(weights) if weights.dtype.kind == "f" else (None, True)
    if is_whole:
        largest = max(map(abs, backend.find_range(weights)))
        if largest * len(weights) < 2**bits:
            return FixedPoint(
                backend.convert(weights, np.int32 if largest < 2**31 else np.int64), True
            )
    if counts is None:
        weights = backend.convert(weights, np.float64)
        counts, _ = backend.count_classes(weights)
    return FixedPoint(backend.scale(weights, backend.to_device(_powers(counts, bits))), False)


def _powers(counts: Array, bits: int) -> Array:
    """Choose what to multiply the fractions of each exponent by.

    One scale serves all, unless 1e30 or infinity stands for "never" beside ordinary weights, which
    it would flatten. Such a lower tier is lifted, but only as far as all of it together stays
    lighter than any weight above.
    """
    total_bits, total = {}, 0
    for number in counts.astype(bool).nonzero()[0].tolist():
        if number:  # the first class holds the zeros
            total += counts.item(number) << number
            total_bits[number] = total.bit_length()
    powers = np.zeros(len(counts))
    above, shift = 0, bits - total.bit_length()
    for number, used_bits in reversed(total_bits.items()):
        if (room := above - 2 - used_bits) > 0:
            wanted = room if above == INFINITE - LOWEST else TIER_BITS - number - shift
            shift += max(0, min(room, wanted))
        powers[number] = 2.0 ** max(number + shift, -2)
        above = number
    return powers
