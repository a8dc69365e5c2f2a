"""Comparing two clusterings."""

import numpy as np

from scml_kernels.jit import kernel
from scml_kernels.level import Array, Index, Labels, Level
from scml_kernels.primitives.forest import find, unite


@kernel
def find_best_overlaps(labels: Labels, others: Labels, overlaps: Array) -> Labels:
    """Return, for each label, the other that it overlaps most, and the lowest of equals.

    Entry i says that labels[i] and others[i] overlap by overlaps[i].
    """
    best, largest = np.zeros(labels.max() + 1, Index), np.zeros(labels.max() + 1, np.int64)
    for at in range(len(labels)):
        label = labels[at]
        if overlaps[at] + (others[at] < best[label]) > largest[label]:
            best[label], largest[label] = others[at], overlaps[at]
    return best


@kernel
def align_labels(first: Array, second: Array, parts: Array) -> Array:
    """Rename `second`, so that a cluster has the label of its counterpart in `first`.

    Two clusters are counterparts if their common part, one of `parts`, is the largest of both.
    Other clusters get labels from n on.
    """
    n = len(first)
    sizes, largest = np.zeros(n, np.int64), np.empty((2, n), Index)
    for node in range(n):
        sizes[parts[node]] += 1
        largest[0, first[node]] = largest[1, second[node]] = node
    for node in range(n):
        for side, label in ((0, first[node]), (1, second[node])):
            if sizes[parts[node]] > sizes[parts[largest[side, label]]]:
                largest[side, label] = node
    renamed = np.empty(n, Index)
    for node in range(n):
        witness = largest[1, second[node]]
        mutual = second[largest[0, first[witness]]] == second[node]
        renamed[node] = first[witness] if mutual else n + second[node]
    return renamed


@kernel
def choose_by_component(level: Level, first: Array, second: Array) -> Array:
    """In each component where two aligned clusterings differ, choose the one that cuts lower.

    Components grow along the edges whose state depends on both ends' choices, so their gains add
    up, and the result is no worse than either. Ties go to `second`, to drift across plateaus.
    """
    offsets, targets, weights = level.offsets, level.targets, level.weights
    n = len(first)
    roots, gains = np.empty(n, Index), np.zeros(n, np.int64)
    for node in range(Index(n)):
        roots[node] = node
        old, new = first[node], second[node]
        if old == new:
            continue
        for arc in range(offsets[node], offsets[node + 1]):
            other = targets[arc]
            its_old, its_new = first[other], second[other]
            gains[node] += weights[arc] * ((new == its_old) - (old == its_old))
            overlap = (new == its_new) - (new == its_old) - (old == its_new) + (old == its_old)
            if other < node and overlap != 0:
                gains[node] += weights[arc] * overlap
                unite(roots, Index(node), other)
    for node in range(Index(n)):
        if roots[node] != node:
            gains[find(roots, Index(node))] += gains[node]
    chosen = np.empty(n, Index)
    for node in range(Index(n)):
        chosen[node] = second[node] if gains[find(roots, Index(node))] >= 0 else first[node]
    return chosen


@kernel
def flag_cut_edges(level: Level, labels: Labels) -> Array:
    """Return whether each edge is cut, in an order fixed by the level."""
    offsets, targets = level.offsets, level.targets
    flags, edge = np.empty(len(targets) // 2 + 1, np.bool_), 0
    for node in range(Index(len(labels))):
        for arc in range(offsets[node], offsets[node + 1]):
            flags[edge] = labels[targets[arc]] != labels[node]
            edge += targets[arc] < node
    return flags[:-1]
