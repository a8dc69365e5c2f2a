"""Flooding images of labels. The twin of array/flooding.py: change both together."""

from collections.abc import Sequence
from typing import Any

from scml_kernels.cuda.launching import on_items
from scml_kernels.level import Array, Index
from scml_kernels.voxels import LOOSE, Shape


def flood(xp: Any, image: Array, faces: Array, rounds: Sequence[Shape]) -> None:
    loose = xp.flatnonzero(image == LOOSE)  # waits
    taken, voxels = xp.full(len(loose), LOOSE, Index), (image.size, *image.shape, image, faces)
    for levels in rounds:
        on_items(xp, "flooding.choose_labels", len(loose), loose, *voxels, *levels, taken)
        on_items(xp, "flooding.take_labels", len(loose), loose, taken, image)
