"""Painting and flooding images of labels. The twin of cpu/flooding.py: change both together."""

from collections.abc import Sequence
from typing import Any

from scml_kernels.level import Array
from scml_kernels.voxels import LOOSE, Shape, overlap, pitches


def paint(xp: Any, table: Array, image: Array, canvas: Array, shift: Shape) -> None:
    """canvas[x + shift] = table[image[x]], wherever both exist."""
    source, target = overlap(image.shape, canvas.shape, shift)
    canvas[target] = table[image[source]]


def flood(xp: Any, image: Array, faces: Array, rounds: Sequence[Shape]) -> None:
    """In each round, all loose voxels take the label beyond their strongest face, in place.

    A round is the lowest code that is crossed along each axis. Of equal faces, the one on the
    last axis wins, and then the one behind. Those that lead out of the image must be absent.
    """
    labels, n = image.ravel(), image.size
    loose = xp.flatnonzero(labels == LOOSE)  # waits
    for levels in rounds:
        taken, strongest = labels[loose], xp.zeros(len(loose), xp.uint8)
        for axis in (2, 1, 0):
            plane, pitch = faces[axis].ravel(), pitches(image.shape)[axis]
            behind = xp.maximum(loose - pitch, 0)
            ahead = xp.where(loose + pitch < n, loose + pitch, 0)
            for codes, others in ((plane[loose], labels[behind]), (plane[ahead], labels[ahead])):
                wins = (others > LOOSE) & (codes > strongest) & (codes >= levels[axis])
                taken, strongest = xp.where(wins, others, taken), xp.where(wins, codes, strongest)
        labels[loose] = taken
        loose = loose[xp.flatnonzero(taken == LOOSE)]  # waits


def corners(xp: Any, image: Array) -> Array:
    """The voxels unlike all three before them, in order. Each label's first voxel is one."""
    fresh = xp.ones(image.shape, xp.bool_)
    fresh[1:] = image[1:] != image[:-1]
    fresh[:, 1:] &= image[:, 1:] != image[:, :-1]
    fresh[:, :, 1:] &= image[:, :, 1:] != image[:, :, :-1]
    return xp.flatnonzero(fresh)  # waits
