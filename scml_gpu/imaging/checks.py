"""Checks on images and their options."""

import math
from numbers import Real
from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.runtime.arrays import as_array, first_place, is_integer, namespace
from scml_kernels.level import Array


def probabilities(values: Any, name: str) -> tuple[Array, int]:
    """The array as it is, and the value that stands for 1 in it."""
    array = as_array(values, name)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be numbers, not {array.dtype}")
    if array.size == 0:
        raise InputError(f"{name} of shape {array.shape} hold no pixel")
    low, high = float(array.min()), float(array.max())
    if math.isnan(low):
        raise InputError(f"{name}{list(first_place(namespace(array).isnan(array)))} is NaN")
    scaled = array.dtype.kind == "u" and array.dtype.itemsize <= 2 and high > 1
    full = int(np.iinfo(array.dtype).max) if scaled else 1
    if low < 0 or high > full:
        raise InputError(
            f"{name} must be probabilities in [0, 1] (or uint8 or uint16), but lie in "
            f"[{low:.8g}, {high:.8g}]; if they are logits, apply a sigmoid first"
        )
    return array, full


def checked_mask(mask: Any, shape: tuple[int, ...]) -> Array:
    if mask is None:
        return None
    array = like_image(mask, shape, "the mask")
    if (array != array).any():
        raise InputError("the mask holds NaN")
    return array != 0


def like_image(values: Any, shape: tuple[int, ...], name: str) -> Array:
    array = as_array(values, name)
    if array.shape != shape:
        raise InputError(f"shapes disagree: {array.shape} for {name}, {shape} for the image")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be numbers, not {array.dtype}")
    return array


def check_beta(beta: Any) -> None:
    if not isinstance(beta, Real) or not 0 < float(beta) < 1:
        raise InputError(f"beta must lie strictly between 0 and 1, not {beta!r}")


def check_min_size(min_size: Any) -> None:
    if not is_integer(min_size) or min_size < 0:
        raise InputError(f"min_size must be a whole number of pixels, not {min_size!r}")
