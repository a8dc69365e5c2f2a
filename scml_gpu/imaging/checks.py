"""Checks on images and their options."""

from numbers import Real
from typing import Any

from scml_gpu.errors import InputError
from scml_gpu.imaging.sources import source_of
from scml_gpu.imaging.values import full_scale, value_range
from scml_gpu.runtime.arrays import as_array, is_integer
from scml_kernels.level import Array


def probabilities(values: Any, name: str) -> tuple[Array, int]:
    """The array as it is, and the value that stands for 1 in it."""
    array = source_of(as_array(values, name), name).array
    return array, full_scale(array.dtype, *value_range(array, name), name)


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
    if min_size is not None and (not is_integer(min_size) or min_size < 0):
        raise InputError(f"min_size must be a whole number of pixels, not {min_size!r}")
