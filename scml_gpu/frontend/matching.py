"""Numbering one segmentation after another, so that a viewer keeps its colours."""

import numpy as np

from scml_kernels.host.crossover import find_best_overlaps
from scml_kernels.level import Index, Labels


def number_like(labels: Labels, earlier: Labels) -> Labels:
    """Give each segment the number of its counterpart, or the lowest that `earlier` does not use.

    Two segments are counterparts if they overlap more than either does with a third. 0 stays.
    """
    new, old = labels.ravel(), earlier.ravel()
    starts = np.flatnonzero(np.r_[True, (new[1:] != new[:-1]) | (old[1:] != old[:-1])])
    keys = new[starts].astype(np.uint64) << 32 | old[starts].astype(Index)
    pairs, runs = np.unique(keys, return_inverse=True)
    overlaps = np.bincount(runs, np.diff(starts, append=len(new))).astype(np.int64)
    new, old = (pairs >> 32).astype(Index), pairs.astype(Index)
    numbers = find_best_overlaps(new, old, overlaps)
    numbers[find_best_overlaps(old, new, overlaps)[numbers] != np.arange(len(numbers))] = 0
    numbers[0] = 0
    others = np.flatnonzero(numbers == 0)[1:]
    numbers[others] = np.setdiff1d(np.arange(1, len(others) + len(old) + 1), old)[: len(others)]
    return numbers[labels]
