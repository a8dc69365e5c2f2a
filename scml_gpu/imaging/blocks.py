"""How an image is cut up. Nothing here depends on threads, workers or a file's chunks.

Every image has three axes here. A *cell* bounds a fragment, a *block* is solved alone on one
thread, and a *tile* of blocks is read, stored and handed to a worker as one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, product
from typing import Any, NamedTuple, Self

import numpy as np

from scml_gpu.errors import InputError
from scml_kernels.level import Array

CELL_SIDE = 4  # larger cells are quicker, and merge more
BLOCK_VOXELS = 1 << 18  # 64³ fits the cache, and smaller blocks decide too much too early
TILE_VOXELS = 1 << 22

Axes = Sequence[int]


class Box(NamedTuple):
    low: tuple[int, ...]
    high: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(max(high - low, 0) for low, high in zip(*self, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(map(slice, *self))

    def named(self, ndim: int) -> str:
        spans = [f"{low}:{high}" for low, high in zip(*self, strict=True)]
        return f"[{', '.join(spans[-ndim:])}]"

    def within(self, outer: Self) -> tuple[slice, ...]:
        """Where it lies in an array of the outer box."""
        return self.shifted([-low for low in outer.low]).slices

    def shift_into(self, other: Self) -> tuple[int, ...]:
        """What to add to a place in an array of this box, for that in an array of the other."""
        return _sum(self.low, [-low for low in other.low])

    def shifted(self, offset: Axes) -> "Box":
        return Box(_sum(self.low, offset), _sum(self.high, offset))

    def grown(self, before: Axes, after: Axes = (0, 0, 0)) -> "Box":
        return Box(_sum(self.low, [-step for step in before]), _sum(self.high, after))

    def __and__(self, other: Self) -> "Box":
        return Box(tuple(map(max, self.low, other.low)), tuple(map(min, self.high, other.high)))

    def grid(self, sides: Axes) -> Iterator[tuple[int, ...]]:
        """The places of the boxes with these sides that it overlaps, in a grid from the origin."""
        return product(*(range(a // s, -(-b // s)) for a, b, s in zip(*self, sides, strict=True)))

    def piece(self, place: Axes, sides: Axes) -> "Box":
        low = tuple(at * side for at, side in zip(place, sides, strict=True))
        return self & Box(low, _sum(low, sides))

    def pieces(self, sides: Axes) -> list["Box"]:
        return [self.piece(place, sides) for place in self.grid(sides)]

    def leaving(self, offset: Axes) -> list["Box"]:
        """Boxes that share out the voxels whose link by this offset ends outside."""
        rest, found = self, []
        for axis, step in enumerate(offset):
            low, high = list(rest.low), list(rest.high)
            if step < 0:
                high[axis] = low[axis] = min(low[axis] - step, high[axis])
                found.append(Box(rest.low, tuple(high)))
                rest = Box(tuple(low), rest.high)
            elif step > 0:
                high[axis] = low[axis] = max(high[axis] - step, low[axis])
                found.append(Box(tuple(low), rest.high))
                rest = Box(rest.low, tuple(high))
        return [box for box in found if box.size]


def _sum(first: Axes, second: Axes) -> tuple[int, ...]:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]  # the caller's, of two or three axes
    image: Box
    thickness: tuple[float, ...]  # of a voxel along each axis, where the thinnest has 1
    cell: tuple[int, ...]
    block: tuple[int, ...]
    tile: tuple[int, ...]

    @property
    def tiles(self) -> list[Box]:
        return _tiles(self.image, self.tile)

    @property
    def block_count(self) -> int:
        return math.prod(self._counts(self.block))

    def scattered_blocks(self) -> Iterator[Box]:
        """All blocks, in an order of which every start is spread over the image."""
        counts, total = self._counts(self.block), self.block_count
        step = next(s for s in count(round(total * 0.618)) if math.gcd(s, total) == 1)
        for number in range(total):
            place = np.unravel_index(number * step % total, counts)
            yield self.image.piece([int(at) for at in place], self.block)

    def _counts(self, sides: Axes) -> list[int]:
        return [-(-size // side) for size, side in zip(self.image.high, sides, strict=True)]

    def tiles_over(self, box: Box) -> Iterator[int]:
        counts = self._counts(self.tile)
        for z, y, x in (box & self.image).grid(self.tile):
            yield (z * counts[1] + y) * counts[2] + x

    def positions(self, box: Box, voxels: Array) -> Array:
        """Row-major positions in the box, as such in the image."""
        places = np.unravel_index(voxels, box.shape)
        return np.ravel_multi_index(_sum(places, box.low), self.image.high)  # type: ignore[arg-type]


@lru_cache(maxsize=4)
def _tiles(image: Box, sides: tuple[int, ...]) -> list[Box]:
    return image.pieces(sides)


def layout_of(shape: tuple[int, ...], voxel_size: Any = None) -> Layout:
    extent, thickness = (1, *shape)[-3:], (1.0, *_thickness(voxel_size, shape))[-3:]
    cell = tuple(max(1, CELL_SIDE >> round(math.log2(each))) for each in thickness)
    block = _doubled(cell, BLOCK_VOXELS, extent, thickness)
    tile = _doubled(block, TILE_VOXELS, extent, thickness)
    return Layout(shape, Box((0, 0, 0), extent), thickness, cell, block, tile)


def _thickness(voxel_size: Any, shape: tuple[int, ...]) -> list[float]:
    ndim, is_long = len(shape), np.array(shape) >= min(max(shape), 2)
    if voxel_size is None:
        return [1.0] * ndim
    try:
        sizes = np.asarray(voxel_size, np.float64)
        if sizes.shape == (ndim,) and np.isfinite(sizes).all() and sizes.min() > 0:
            # Rounded, so that the unit of length changes nothing.
            return np.clip(sizes / sizes[is_long].min(), 1, 1e6).round(3).tolist()
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"voxel_size must be {ndim} lengths above 0, one for each axis, not {voxel_size!r}"
    )


def _doubled(start: Axes, voxels: int, extent: Axes, thickness: Sequence[float]) -> tuple[int, ...]:
    """Double the shortest side until the box holds over half of these voxels, or the image."""
    sides = list(start)
    while 2 * math.prod(map(min, sides, extent)) <= voxels:
        axes = [axis for axis in (2, 1, 0) if sides[axis] < extent[axis]]
        if not axes:
            break
        sides[min(axes, key=lambda axis: sides[axis] * thickness[axis])] *= 2
    return tuple(sides)
