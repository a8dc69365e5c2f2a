"""The summed costs of the edges between labels. The twin of array/adjacency.py."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from scml_kernels.cpu.threads import ThreadPool
from scml_kernels.jit import kernel, read_only
from scml_kernels.level import Array, Edges, Index, Weights
from scml_kernels.voxels import UNASSIGNED, Affinities, CrossingEdges


def sum_crossing_edges(
    pool: ThreadPool,
    here: Array,
    there: Array,
    affinities: Affinities,
    costs: Weights,
    bounds: Sequence[int],
) -> CrossingEdges:
    keys, sums = np.empty(len(here) + 1, np.int64), np.empty(len(here) + 1, np.int64)
    count = repulsion = 0
    for table, (start, stop) in zip(costs, pairwise(bounds), strict=True):
        edges = here[start:stop], there[start:stop], read_only(affinities[start:stop])
        runs, negative = _sum_runs(*edges, read_only(table), keys[count:], sums[count:])
        count += runs
        repulsion += negative
    return CrossingEdges(*sum_equal_keys(keys[:count], sums), repulsion)


def sum_equal_keys(keys: Array, sums: Array) -> tuple[Edges, Weights]:
    """Return the pairs that the keys stand for and their sums, without those of sum 0."""
    edges, totals = np.empty((len(keys), 2), Index), np.empty(len(keys), np.int64)
    slots = np.full(2 << len(keys).bit_length(), -1, np.int32)
    count = _sum_equal_keys(keys, sums, slots, edges, totals)
    return edges[:count], totals[:count]


@kernel
def _sum_runs(
    here: Array, there: Array, affinities: Affinities, costs: Weights, keys: Array, sums: Array
) -> tuple[int, int]:
    """Sum runs of one pair. Along a row the pair repeats, so most sums need no table."""
    count, last, total, repulsion = 0, np.int64(0), np.int64(0), 0
    for link in range(len(here)):
        low, high = min(here[link], there[link]), max(here[link], there[link])
        if low > UNASSIGNED and low != high:
            key = np.int64(low) << 32 | np.int64(high)
            count += key != last
            last, total = key, total * (key == last) + costs[affinities[link]]
            keys[Index(count - 1)], sums[Index(count - 1)] = key, total
            repulsion += min(costs[affinities[link]], 0)
    return count, repulsion


@kernel
def _sum_equal_keys(keys: Array, sums: Array, slots: Array, edges: Edges, totals: Array) -> int:
    for run in range(len(keys)):
        key = keys[run]
        slot = ((key ^ key >> 29) * 0x3F58476D1CE4E5B9 >> 32) & (len(slots) - 1)
        while slots[slot] >= 0 and keys[slots[slot]] != key:
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot] = run
        else:
            sums[slots[slot]] += sums[run]
            sums[run] = 0
    count = 0
    for run in range(len(keys)):
        edges[count, 0], edges[count, 1] = keys[run] >> 32, keys[run] & 0xFFFFFFFF
        totals[count] = sums[run]
        count += sums[run] != 0
    return count
