"""Numbering one segmentation after another, so that a viewer keeps its colours."""

import numpy as np

from scml_kernels.level import Array, Index


def numbered_like(labels: Array, earlier: Array) -> Array:
    """Two segments are counterparts if they overlap more than either does with a third.

    Segments without one get the lowest numbers that `earlier` does not use. 0 stays.
    """
    new, old = labels.ravel(), earlier.ravel()
    starts = np.flatnonzero(np.r_[True, (new[1:] != new[:-1]) | (old[1:] != old[:-1])])
    keys = new[starts].astype(np.uint64) << 32 | old[starts].astype(Index)
    pairs, runs = np.unique(keys, return_inverse=True)
    pairs = pairs[np.argsort(-np.bincount(runs, np.diff(starts, append=len(new))), kind="stable")]
    new, old = (pairs >> 32).astype(Index), pairs.astype(Index)
    best_of_new, best_of_old = (np.unique(each, return_index=True)[1] for each in (new, old))
    mutual = np.intersect1d(best_of_new, best_of_old)
    numbers = np.zeros(int(new.max()) + 1, Index)
    numbers[new[mutual]] = old[mutual]
    numbers[0] = 0
    others = np.flatnonzero(numbers == 0)[1:]
    numbers[others] = np.setdiff1d(np.arange(1, len(others) + len(old) + 1), old)[: len(others)]
    return numbers[labels]
