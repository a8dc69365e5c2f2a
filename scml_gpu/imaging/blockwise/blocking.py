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
from scml_kernels.voxels import Shape, Window

CELL_SIDE = 4  # larger cells are quicker, and merge more
BLOCK_VOXELS = 1 << 18  # 64³ fits the cache, and smaller blocks decide too much too early
TILE_VOXELS = 1 << 22

PerAxis = Sequence[int]


class Box(NamedTuple):
    """The voxels from `low` up to, but not including, `high`."""

    low: Shape
    high: Shape

    @property
    def shape(self) -> Shape:
        """The length along each axis, which is 0 where the box is empty."""
        return tuple(max(high - low, 0) for low, high in zip(*self, strict=True))

    @property
    def size(self) -> int:
        """The number of its voxels."""
        return math.prod(self.shape)

    @property
    def slices(self) -> Window:
        """Its place in the image, for indexing."""
        return tuple(map(slice, *self))

    def describe(self, ndim: int) -> str:
        """Write it as slices of the caller's axes, for a message."""
        spans = [f"{low}:{high}" for low, high in zip(*self, strict=True)]
        return f"[{', '.join(spans[-ndim:])}]"

    def within(self, outer: Self) -> Window:
        """Return where it lies in an array of the outer box."""
        return self.shift([-low for low in outer.low]).slices

    def offset_in(self, other: Self) -> Shape:
        """Return what to add to a place in an array of this box, for that in one of the other."""
        return _add(self.low, [-low for low in other.low])

    def shift(self, offset: PerAxis) -> "Box":
        """Return it moved by an offset."""
        return Box(_add(self.low, offset), _add(self.high, offset))

    def grow(self, before: PerAxis, after: PerAxis = (0, 0, 0)) -> "Box":
        """Return it with this many more voxels before and after it, along each axis."""
        return Box(_add(self.low, [-step for step in before]), _add(self.high, after))

    def __and__(self, other: Self) -> "Box":
        return Box(tuple(map(max, self.low, other.low)), tuple(map(min, self.high, other.high)))

    def __or__(self, other: Self) -> "Box":
        return Box(tuple(map(min, self.low, other.low)), tuple(map(max, self.high, other.high)))

    def grid_places(self, sides: PerAxis) -> Iterator[Shape]:
        """Yield the places that it overlaps, in a grid of such boxes that starts at the origin."""
        return product(*(range(a // s, -(-b // s)) for a, b, s in zip(*self, sides, strict=True)))

    def part_at(self, place: PerAxis, sides: PerAxis) -> "Box":
        """Return its part in one box of a grid that starts at the origin."""
        low = tuple(at * side for at, side in zip(place, sides, strict=True))
        return self & Box(low, _add(low, sides))

    def split(self, sides: PerAxis) -> list["Box"]:
        """Divide it along a grid of such boxes that starts at the origin."""
        return [self.part_at(place, sides) for place in self.grid_places(sides)]

    def outgoing(self, offset: PerAxis) -> list["Box"]:
        """Return disjoint boxes of all the voxels whose edge by this offset ends outside."""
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


def tabulate_outgoing(batch: Box, block: Shape, offsets: Sequence[Shape]) -> list[Array]:
    """List, for each offset, the boxes of the voxels whose edge leaves their block.

    Each is a row of its first voxel within the batch, and its shape.
    """
    return _tabulate_outgoing(batch.shape, block, tuple(offsets))


@lru_cache(maxsize=64)
def _tabulate_outgoing(shape: Shape, block: Shape, offsets: tuple[Shape, ...]) -> list[Array]:
    blocks = whole_box(shape).split(block)
    rows = ([(*p.low, *p.shape) for each in blocks for p in each.outgoing(at)] for at in offsets)
    return [np.array(each, np.int64).reshape(-1, 6) for each in rows]


def whole_box(shape: Shape) -> Box:
    """Return the box of an image with two or three axes."""
    return Box((0, 0, 0), (1, *shape)[-3:])


def _add(first: PerAxis, second: PerAxis) -> Shape:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


@dataclass(frozen=True)
class Blocking:
    """The sides of an image's cells, blocks and tiles."""

    shape: Shape  # the caller's, of two or three axes
    image: Box
    anisotropy: tuple[float, ...]  # the size of a voxel along each axis, where the least is 1
    cell: Shape
    block: Shape
    tile: Shape

    @property
    def tiles(self) -> list[Box]:
        """All tiles, by their numbers."""
        return _split_once(self.image, self.tile)

    @property
    def block_count(self) -> int:
        """The number of blocks in the image."""
        return math.prod(self._counts(self.block))

    @property
    def block_places(self) -> Iterator[Shape]:
        """The place of each block in the grid of blocks."""
        return self.image.grid_places(self.block)

    def in_voxels(self, length: int) -> Shape:
        """Return how many whole voxels along each axis fit in a length."""
        return tuple(int(length / size) for size in self.anisotropy)

    def _counts(self, sides: PerAxis) -> list[int]:
        return [-(-size // side) for size, side in zip(self.image.high, sides, strict=True)]

    def tiles_over(self, box: Box) -> Iterator[int]:
        """Yield the numbers of the tiles that a box overlaps."""
        _, rows, columns = self._counts(self.tile)
        for z, y, x in (box & self.image).grid_places(self.tile):
            yield (z * rows + y) * columns + x

    def positions_in_image(self, box: Box, positions: Array) -> Array:
        """Turn row-major positions in a box into such in the image."""
        places: Any = np.unravel_index(positions, box.shape)
        return np.asarray(np.ravel_multi_index(_add(places, box.low), self.image.high))


def scatter(total: int) -> Iterator[int]:
    """Yield all numbers below the total, in an order of which every beginning is evenly spread."""
    step = next(s for s in count(round(total * 0.618)) if math.gcd(s, total) == 1)
    return (number * step % total for number in range(total))


@lru_cache(maxsize=4)
def _split_once(image: Box, sides: Shape) -> list[Box]:
    return image.split(sides)


def make_blocking(shape: Shape, voxel_size: Any = None) -> Blocking:
    """Choose cells, blocks and tiles that are about as long as wide in the world."""
    image = whole_box(shape)
    anisotropy = (1.0, *_anisotropy_of(voxel_size, shape))[-3:]
    cell = tuple(max(1, CELL_SIDE >> round(math.log2(each))) for each in anisotropy)
    block = _double_sides(cell, BLOCK_VOXELS, image.high, anisotropy)
    tile = _double_sides(block, TILE_VOXELS, image.high, anisotropy)
    return Blocking(shape, image, anisotropy, cell, block, tile)


def _anisotropy_of(voxel_size: Any, shape: Shape) -> list[float]:
    if voxel_size is None:
        return [1.0] * len(shape)
    is_long = np.array(shape) >= min(max(shape), 2)
    try:
        sizes = np.asarray(voxel_size, np.float64)
        if sizes.shape == (len(shape),) and np.isfinite(sizes).all() and sizes.min() > 0:
            # Rounded, so that the unit of length changes nothing.
            return np.clip(sizes / sizes[is_long].min(), 1, 1e6).round(3).tolist()
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"voxel_size must be {len(shape)} lengths above 0, one for each axis, not {voxel_size!r}"
    )


def _double_sides(start: Shape, voxels: int, extent: Shape, anisotropy: Sequence[float]) -> Shape:
    """Double the shortest side until the box holds over half of these voxels, or the image."""
    sides = list(start)
    while 2 * math.prod(map(min, sides, extent)) <= voxels:
        axes = [axis for axis in (2, 1, 0) if sides[axis] < extent[axis]]
        if not axes:
            break
        sides[min(axes, key=lambda axis: sides[axis] * anisotropy[axis])] *= 2
    return tuple(sides)
