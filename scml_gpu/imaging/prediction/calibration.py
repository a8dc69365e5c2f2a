"""The probability that each value of a boundary map, or of nearest affinities alone, stands for.

They say where the walls are, but seldom how sure they are. Smoothing, averaging or a random forest
leave a map's walls far below 1. A network that knows of a wall, but not between which two pixels it
runs, gives each pair about one half. Either way, the inside would outvote the wall.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from scml_gpu.imaging.prediction.texture import correlate
from scml_kernels.level import Array
from scml_kernels.voxels import MAX_AFFINITY, Affinities

# Among the higher of two classes of values: the tops of the walls, and a typical one.
TOP_PERCENTILE, WALL_PERCENTILE = 95, 50
WALL_CERTAINTY = 0.93  # what the typical wall stands for
STRETCHED_FROM = 0.5  # lower tops may be no more than noise
# Channels of crisp or noisy affinities correlate up to 0.45, and those of networks from 0.65.
BLURRED_BETWEEN = 0.5, 0.65
HEIGHTS = np.linspace(1, 0, MAX_AFFINITY + 1)  # of each uint8 affinity


class Heights(NamedTuple):
    """The inside of the objects, a typical wall, and the tops of the walls, from 0 to 1."""

    inside: float
    wall: float
    top: float
    trust: float = 1.0  # from 0 if the walls may be noise, to 1


FLAT = Heights(0, 0, 0)  # which leaves all values as they are


def measure_heights(sample: Array) -> Heights:
    """Divide a sample of uint8 affinities into two classes. With only one, it is flat."""
    values = HEIGHTS[sample.ravel()]
    high = values > _otsu_threshold(values)
    if not high.any():
        return FLAT
    wall, top = np.percentile(values[high], (WALL_PERCENTILE, TOP_PERCENTILE)).tolist()
    return Heights(float(np.median(values[~high])), wall, top)


def measure_blurred_heights(
    sample: Array, patches: Sequence[Affinities], channels: Sequence[int], beta: float
) -> Heights:
    """Measure the walls of nearest affinities, and trust them as far as they are blurred.

    A blurred wall shows in all channels. A crisp one needs no help, and noise must get none.
    Affinities that all lie above beta are meant to attract.
    """
    margin = (int(any(patch.shape[1] > 2 for patch in patches)), 1, 1)
    pairs = combinations(channels, 2)
    fits = [correlate(patches, pair, (0, 0, 0), margin) or 0 for pair in pairs]
    trust = float(np.interp(max(fits, default=0), BLURRED_BETWEEN, (0, 1)))
    heights = measure_heights(sample[list(channels)])
    return heights._replace(trust=trust) if trust and heights.top > 1 - beta else FLAT


def calibrate(heights: Heights) -> Array:
    """Return each uint8 affinity's probability. Walls that stay below one half are unchanged."""
    inside, wall, top, trust = heights
    if top <= STRETCHED_FROM:
        return 1 - HEIGHTS
    given = [0, min(0.5, (inside + wall) / 2), min(wall, WALL_CERTAINTY), 1]
    stretched = np.interp(HEIGHTS, given, [0, 0.5, WALL_CERTAINTY, 1])
    return 1 - (trust * stretched + (1 - trust) * HEIGHTS)


def _otsu_threshold(values: Array) -> float:
    """Return the highest value of the lower of two classes that have the least variance."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return 1.0
    below, sums = np.cumsum(counts)[:-1], np.cumsum(counts * (levels - values.mean()))[:-1]
    return levels[np.argmax(sums**2 / (below * (len(values) - below)))]
