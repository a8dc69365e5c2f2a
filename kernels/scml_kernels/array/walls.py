"""One edge across each wall. The twin of cpu/walls.py: change both together."""

from typing import Any

import numpy as np

from scml_kernels.level import Labels
from scml_kernels.voxels import FIRST_LABEL, UNASSIGNED, Affinities, Crossings, Window, pitches


def cross_walls(
    xp: Any, image: Labels, nearest: Affinities, axis: int, window: Window, reach: int
) -> Crossings:
    """List the runs of unassigned voxels along an axis that have a label at both ends.

    A run has at most `reach` edges, whose affinities are `nearest`, and none of them is 0. It
    belongs to the last of its edges that ends in the window, whose step along the axis may be more
    than 1. An edge that leaves the image must be 0. The list is in any order,
    and may hold entries with MASKED or UNASSIGNED at an end, which mean nothing.
    """
    labels, affinities, pitch = image.ravel(), nearest.ravel(), pitches(image.shape)[axis]
    z, y, x = (xp.asarray(np.arange(each.start, each.stop, each.step)) for each in window)
    end = (((z[:, None] * image.shape[1] + y) * image.shape[2])[..., None] + x).ravel()
    end = end[(labels[end] == UNASSIGNED) | (labels[end - pitch] == UNASSIGNED)]  # waits
    start, weakest, length = end - pitch, affinities[end], xp.ones(len(end), xp.int64)
    for _ in range(min(window[axis].step, reach) - 1):
        ahead = xp.minimum(end + pitch, image.size - 1)
        goes_on = (labels[end] == UNASSIGNED) & (end + pitch < image.size)
        weakest = xp.where(goes_on, xp.minimum(weakest, affinities[ahead]), weakest)
        end, length = xp.where(goes_on, ahead, end), length + goes_on
    for _ in range(reach - 1):
        goes_on = (labels[start] == UNASSIGNED) & (weakest > 0)
        weakest = xp.where(goes_on, xp.minimum(weakest, affinities[start]), weakest)
        start, length = start - pitch * goes_on, length + goes_on
    is_wall = (weakest > 0) & (length <= reach) & (labels[start] >= FIRST_LABEL)
    return Crossings(labels[start] * is_wall, labels[end], weakest)
