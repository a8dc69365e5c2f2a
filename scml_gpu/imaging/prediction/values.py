"""What the numbers in a prediction stand for."""

import math
from typing import Any

import numpy as np
from scipy import special

from scml_gpu.errors import InputError
from scml_gpu.imaging.prediction.source import open_image
from scml_gpu.runtime.arrays import as_array, first_place, namespace
from scml_kernels.level import Array
from scml_kernels.voxels import MAX_AFFINITY, OVERSHOOT

FEW_BITS = 14  # wider integers that need no more than these were not scaled to their type


def find_full_scale(dtype: np.dtype, low: float, high: float, name: str) -> int:
    """Return the value that stands for 1 among values with this range, which may be empty."""
    if high <= 1 + OVERSHOOT:
        full = 1
    elif dtype == np.uint8 or MAX_AFFINITY / 2 < high <= MAX_AFFINITY * (1 + OVERSHOOT):
        full = MAX_AFFINITY
    elif dtype.kind in "iu" and MAX_AFFINITY < high < 2**FEW_BITS:
        full = 2 ** int(high).bit_length() - 1
    elif dtype.kind in "iu" and MAX_AFFINITY < high < 2**16:
        full = 2**16 - 1
    else:
        full = 0
    if not full or low < -OVERSHOOT * full:
        raise InputError(
            f"{name} must be probabilities in [0, 1] (or uint8 or uint16), but their range is "
            f"[{low:.8g}, {high:.8g}]; {_advice(low, high)}"
        )
    return full


def _advice(low: float, high: float) -> str:
    if low < -min(high / 2, 1):
        return "if they are logits, apply a sigmoid first, as the command's --logits does"
    return "clip them to [0, 1]" if high < 2 else "if they are no logits, scale them to [0, 1]"


def sigmoid(logits: Array) -> Array:
    """Turn logits into probabilities."""
    return special.expit(logits.astype(np.float32))


def load_probabilities(values: Any, name: str) -> tuple[Array, int]:
    """Return the whole array as it is, and the value that stands for 1 in it."""
    array = open_image(as_array(values, name), name).array
    return array, find_full_scale(array.dtype, *find_range(array, name), name)


def is_usual(dtype: np.dtype, full: int) -> bool:
    """Return whether values of this type commonly have this one for 1."""
    return full == 1 or (dtype.kind == "u" and full == np.iinfo(dtype).max)


def find_range(values: Array, name: str, origin: tuple[int, ...] = ()) -> tuple[float, float]:
    """Return the least and the greatest, or refuse a NaN by its place from `origin`."""
    low, high = float(values.min()), float(values.max())
    if math.isnan(low):
        place = first_place(namespace(values).isnan(values))
        raise InputError(f"{name}{np.add(place, origin or 0).tolist()} is NaN")
    return low, high
