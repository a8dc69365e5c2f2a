"""What the steps on images share. An image has three axes, of which some may have length 1.

*Codes* are affinities in one byte, 0 for a link that is absent. *Faces* are the codes of the
links from each voxel to the one before it, along each of the three axes.
"""

from typing import NamedTuple

from scml_kernels.level import Array

Shape = tuple[int, ...]
Window = tuple[slice, ...]

TOP = 255  # the code of certainty
OVERSHOOT = 0.001  # rounding leaves values this share of their range outside it
# Labels that an image has besides those of its fragments or segments, which count on from there.
MASKED, LOOSE = 0, 1
# The standing of a voxel is MASKED, LOOSE unless some face attracts it, or KEPT in any case.
KEPT = 2


class Joining(NamedTuple):
    cell: Shape  # no fragment leaves one; powers of two
    attracts: int  # the lowest code that attracts
    sure: int  # and the lowest that joins in any case
    doubtful: tuple[int, int]  # the lowest and highest code that is neither clearly wall nor inside


class Fragments(NamedTuple):
    """The last two fields have one entry for each label, MASKED and LOOSE among them."""

    image: Array
    sizes: Array
    firm: Array  # how many of its voxels have an attracting face, and no doubtful one


def pitches(shape: tuple[int, ...]) -> Shape:
    """How far neighbours along each axis are apart in row-major order."""
    return shape[-2] * shape[-1], shape[-1], 1


def overlap(first: Shape, second: Shape, shift: Shape) -> tuple[Window, Window]:
    """The voxels x of the first image for which x + shift is in the second, and those."""
    spans = [(max(-s, 0), min(a, b - s), s) for a, b, s in zip(first, second, shift, strict=True)]
    return (
        tuple(slice(low, high) for low, high, _ in spans),
        tuple(slice(low + step, high + step) for low, high, step in spans),
    )
