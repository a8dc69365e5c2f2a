"""Filling label images. The twin of array/filling.py: change both together."""

import math
from collections.abc import Sequence
from typing import Any

from scml_kernels.cuda.launching import on_items
from scml_kernels.level import Array, Labels, Mask
from scml_kernels.voxels import UNASSIGNED, Affinities, Shape, Window, overlap, pitches


def paint(xp: Any, table: Array, image: Labels, canvas: Labels, shift: Shape) -> None:
    source, target = overlap(image.shape, canvas.shape, shift)
    shape = [max(each.stop - each.start, 0) for each in source]
    places = *_locate(xp.ascontiguousarray(image), source), *_locate(canvas, target)
    on_items(xp, "filling.paint", math.prod(shape), *shape, table, *places)


def _locate(image: Labels, window: Window) -> tuple[Labels, int, int, int]:
    """Return the image, the window's first voxel in it, and the pitches of its planes and rows."""
    plane, row, _ = pitches(image.shape)
    return image, window[0].start * plane + window[1].start * row + window[2].start, plane, row


def release_borders(
    xp: Any, image: Labels, nearest: Affinities, is_movable: Mask, attracts: int, reach: Shape
) -> None:
    n, is_near = image.size, xp.zeros(image.size, xp.bool_)
    given = image, nearest, is_movable, attracts, *reach
    on_items(xp, "filling.mark_near_borders", n, *image.shape, *given, is_near)
    on_items(xp, "filling.unassign_marked", n, is_near, is_movable, image)


def find_corners(xp: Any, image: Labels) -> Array:
    is_corner = xp.empty(image.size, xp.bool_)
    on_items(xp, "filling.mark_corners", image.size, *image.shape, image, is_corner)
    return xp.flatnonzero(is_corner)  # waits


def fill(xp: Any, image: Labels, nearest: Affinities, rounds: Sequence[Shape]) -> None:
    assert len(rounds) < 255, "a voxel's age is a byte"
    unassigned = xp.flatnonzero(image == UNASSIGNED)  # waits
    n, voxels = image.size, (*image.shape, image, nearest, *xp.empty((2, image.size), xp.uint8))
    on_items(xp, "filling.find_depths", n, *voxels)
    for number, limits in enumerate(rounds):
        on_items(xp, "filling.fill_once", len(unassigned), unassigned, n, *voxels, number, *limits)
