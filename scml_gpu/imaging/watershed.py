"""Superpixels from a boundary map."""

import numpy as np
from scipy import ndimage

from scml_gpu.errors import require
from scml_kernels.level import Array

THRESHOLD = 0.5  # from here up, a pixel is boundary
SEED_BLUR = 1.0  # pixels; more would lose the seeds of thin objects, which no later step can undo
HEIGHT_BLUR = 1.0
DISTANCE_SHARE = 0.1  # of the height, so that floods meet midway where a boundary has a gap


def superpixels_of(boundaries: Array, mask: Array) -> Array:
    """Flood the boundary map from the peaks of the distance to the nearest boundary."""
    skimage = require("skimage", "imaging")
    allowed = np.ones(boundaries.shape, np.bool_) if mask is None else mask
    inside = allowed & (boundaries < THRESHOLD)
    flooded = np.zeros(boundaries.shape, np.int32)
    if inside.any() and not inside.all():
        distance = ndimage.gaussian_filter(ndimage.distance_transform_edt(inside), SEED_BLUR)
        peaks = inside & (distance == ndimage.maximum_filter(distance, 3))
        height = ndimage.gaussian_filter(boundaries.astype(np.float32), HEIGHT_BLUR)
        height -= DISTANCE_SHARE * distance / distance.max()
        flooded = skimage.segmentation.watershed(height, skimage.measure.label(peaks), mask=allowed)
    unreached = ndimage.label(allowed & (flooded == 0))[0]
    return np.where(unreached > 0, unreached + flooded.max(), flooded)
