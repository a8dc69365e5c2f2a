"""The probability that each value of a boundary map stands for.

A boundary map says where the boundaries are, but seldom how sure they are: smoothing, averaging or
a random forest leave them far below 1, and then the inside outvotes them.
"""

from typing import NamedTuple

import numpy as np

from scml_kernels.level import Array
from scml_kernels.voxels import MAX_AFFINITY

# Among the higher of two classes of values: the tops of the walls, and a typical one.
TOP_PERCENTILE, WALL_PERCENTILE = 95, 50
WALL_CERTAINTY = 0.93  # what the typical wall stands for
STRETCHED_FROM = 0.5  # lower tops may be no more than noise
HEIGHTS = np.linspace(1, 0, MAX_AFFINITY + 1)  # of each uint8 affinity


class Heights(NamedTuple):
    """Of a boundary map: the inside of its objects, a typical wall, and the tops of the walls."""

    inside: float
    wall: float
    top: float


def measure_heights(sample: Array) -> Heights:
    """Divide a sample of uint8 affinities into two classes. With only one, all heights are 0."""
    values = HEIGHTS[sample.ravel()]
    high = values > _otsu_threshold(values)
    if not high.any():
        return Heights(0, 0, 0)
    wall, top = np.percentile(values[high], (WALL_PERCENTILE, TOP_PERCENTILE)).tolist()
    return Heights(float(np.median(values[~high])), wall, top)


def calibrate(sample: Array) -> Array:
    """Return each uint8 affinity's probability. A map that stays below one half is unchanged."""
    inside, wall, top = measure_heights(sample)
    if top <= STRETCHED_FROM:
        return 1 - HEIGHTS
    given = [0, min(0.5, (inside + wall) / 2), min(wall, WALL_CERTAINTY), 1]
    return 1 - np.interp(HEIGHTS, given, [0, 0.5, WALL_CERTAINTY, 1])


def _otsu_threshold(values: Array) -> float:
    """Return the highest value of the lower of two classes that have the least variance."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return 1.0
    below, sums = np.cumsum(counts)[:-1], np.cumsum(counts * (levels - values.mean()))[:-1]
    return levels[np.argmax(sums**2 / (below * (len(values) - below)))]
