"""Where an image is sampled. Flipping or transposing it moves all these places along with it."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import count, product

import numpy as np

from scml_gpu.imaging.blockwise import blocking
from scml_gpu.imaging.blockwise.blocking import Box
from scml_kernels.level import Array
from scml_kernels.voxels import Shape

COLUMN_LENGTH = 16  # sides of a box that are read at a time


def find_side(shape: Shape) -> int:
    """Return the side of a cube that holds about a block's voxels of this image."""
    voxels = min(blocking.BLOCK_VOXELS, math.prod(shape))
    sides = range(max(shape) + 1)
    return bisect_left(sides, voxels, key=lambda side: math.prod(min(side, s) for s in shape))


def list_lattices(shape: Shape) -> Iterator[tuple[list[Box], bool]]:
    """Yield ever denser lattices of such cubes, and whether each covers the image."""
    side = find_side(shape)
    for boxes in (2**doubling for doubling in count(1)):
        by_axis = [_spread(size, side, min(boxes, -(-size // side))) for size in shape]
        is_whole = boxes * side >= max(shape)
        yield [Box(*zip(*spans, strict=True)) for spans in product(*by_axis)], is_whole
        if is_whole:
            return


def list_columns(shape: Shape) -> Iterator[tuple[Box, int]]:
    """Yield the pieces of a column through the middle along each axis, with that axis."""
    side = find_side(shape)
    for axis in (axis for axis in range(3) if shape[axis] > 1):
        for start in range(0, shape[axis] - 1, COLUMN_LENGTH * side):
            spans = [find_middle(size, side) for size in shape]
            spans[axis] = start, min(start + COLUMN_LENGTH * side + 1, shape[axis])
            yield Box(*zip(*spans, strict=True)), axis


def find_middle(size: int, length: int) -> tuple[int, int]:
    """Return the span of this length, or one more, in the middle of an axis."""
    return _spread(size, length, 1)[0]


def _spread(size: int, length: int, spans: int) -> list[tuple[int, int]]:
    """Centre a span in each of equal parts of an axis. Rounding outwards keeps the symmetry."""
    half, centres = min(length * spans, size), range(size, 2 * spans * size, 2 * size)
    return [((at - half) // (2 * spans), -(-(at + half) // (2 * spans))) for at in centres]


def thin_out(size: int, stride: int) -> Array:
    """Return every so many places of an axis, counted from both of its ends."""
    places = np.arange(size)
    return places[
        np.minimum(places, places[::-1]) % stride == stride // 2 % max((size + 1) // 2, 1)
    ]
