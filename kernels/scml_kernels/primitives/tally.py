"""Sums of weights by label, for one row at a time.

An open hash table whose size follows the row, so it stays in the nearest cache, and the memory
of a thread does not grow with the graph.
"""

from typing import NamedTuple

import numpy as np

from scml_kernels.jit import inline, kernel
from scml_kernels.level import Array, Index

FREE = 0xFFFFFFFF


class Tally(NamedTuple):
    labels: Array
    sums: Array
    used: Array  # the slots in use, in order of first use


@inline
def slot_bits(n_labels: int) -> int:
    bits = 9
    while (1 << bits) < 2 * n_labels:
        bits += 1
    return bits


@inline
def widest_row(offsets: Array, start: int, stop: int) -> Array:
    widest = np.int64(0)
    for row in range(Index(start), Index(stop)):
        widest = np.maximum(widest, np.int64(offsets[row + 1] - offsets[row]))
    return widest


@kernel
def new_tally(n_labels: int) -> Tally:
    size = 1 << slot_bits(n_labels)
    tally = Tally(np.empty(size, Index), np.empty(size, np.int64), np.empty(size, Index))
    for slot in range(size):
        tally.labels[slot], tally.sums[slot] = FREE, 0
    return tally


@inline
def add(tally: Tally, bits: int, count: int, label: Array, weight: int) -> int:
    """Add to the sum of a label, and return the new count of labels."""
    slot = Index(Index(label * 0x9E3779B1) >> (32 - bits))
    held = tally.labels[slot]
    # One rarely taken branch for "neither this label nor free"; two would be unpredictable.
    while min(Index(held ^ label), Index(held ^ FREE)) != 0:
        slot = Index((slot + 1) & ((1 << bits) - 1))
        held = tally.labels[slot]
    tally.labels[slot] = label
    tally.sums[slot] += weight
    tally.used[Index(count)] = slot
    return count + (held == FREE)


@inline
def take(tally: Tally, position: int) -> tuple[Array, int]:
    """Remove the label that came at this position, and return it with its sum."""
    slot = tally.used[position]
    label, total = tally.labels[slot], tally.sums[slot]
    tally.labels[slot], tally.sums[slot] = FREE, 0
    return label, total
