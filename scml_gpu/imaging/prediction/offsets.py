"""The offsets of the channels of affinities, checked."""

from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.runtime.limits import MAX_CHANNELS, check_count
from scml_kernels.level import Array
from scml_kernels.voxels import Shape


class Channel(NamedTuple):
    """Offsets and strides have three axes."""

    number: int
    offset: Shape
    strides: Shape
    weight: float

    @property
    def is_long(self) -> bool:
        """Whether it reaches past the next voxel."""
        return max(map(abs, self.offset)) > 1


def validate_channels(shape: Shape, offsets: Any, strides: Any, weights: Any) -> list[Channel]:
    """Check the caller's offsets, strides and weights, and return a channel for each offset."""
    rows = _offsets(offsets, shape)
    steps = _numbers(strides, len(shape) - 1, "strides", "axis")
    if (steps < 1).any() or (steps != np.rint(steps)).any():
        raise InputError(f"strides must be whole numbers from 1, not {strides!r}")
    factors = _numbers(weights, len(rows), "offset_weights", "offset")
    channels = []
    for at, row in enumerate(rows):
        own_strides = (1, *map(int, steps))[-3:] if max(map(abs, row)) > 1 else (1, 1, 1)
        channels.append(Channel(at, (0, *row)[-3:], own_strides, float(factors[at])))
    return channels


def offset_rows(given: Any) -> Array:
    """Return the caller's offsets as rows of whole numbers, or refuse them."""
    try:
        offsets = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        offsets = np.zeros(0)
    if (
        offsets.ndim != 2
        or not offsets.size
        or not (np.isfinite(offsets) & (offsets == np.rint(offsets))).all()
    ):
        raise InputError(
            f"offsets must be rows of whole numbers, like [[0, 1], [1, 0]], not {given!r}"
        )
    return offsets.clip(-(2**40), 2**40).astype(np.int64)


def _offsets(given: Any, shape: tuple[int, ...]) -> list[list[int]]:
    if len(shape) not in (3, 4):
        raise InputError(f"affinities have shape (channels, [z,] y, x), not {shape}")
    offsets = offset_rows(given)
    check_count(len(offsets), MAX_CHANNELS, "offsets")
    if len(offsets) != shape[0]:
        hint = "; channels seem to come last: use numpy.moveaxis(affinities, -1, 0)"
        hint = hint if len(offsets) == shape[-1] else ""
        raise InputError(f"{len(offsets)} offsets, but {shape[0]} channels in shape {shape}{hint}")
    if offsets.shape[1] != len(shape) - 1:
        raise InputError(
            f"offsets have {offsets.shape[1]} entries, but the image has {len(shape) - 1} axes"
        )
    if not offsets.any(axis=1).all():
        raise InputError(f"offsets[{offsets.any(axis=1).argmin()}] is zero, and links nothing")
    longest = np.maximum(shape[1:], 2)  # links nothing, like any longer one
    return np.clip(offsets, -longest, longest).astype(int).tolist()


def _numbers(given: Any, count: int, name: str, each: str) -> Array:
    try:
        numbers = np.broadcast_to(np.asarray(1 if given is None else given, np.float64), count)
        if np.isfinite(numbers).all() and numbers.min() >= 0:
            return numbers
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be {count} numbers from 0, one for each {each}, not {given!r}")
