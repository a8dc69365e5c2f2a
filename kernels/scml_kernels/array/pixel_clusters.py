"""The clusters of a stencil, which are those of its rows. The twin of cpu/pixel_clusters.py."""

from typing import Any

from scml_kernels.array.clusters import cut, split
from scml_kernels.array.cores import find_cores
from scml_kernels.array.planes import expand
from scml_kernels.level import Labels
from scml_kernels.stencil import Stencil


def split_pixels(xp: Any, stencil: Stencil, labels: Labels, others: Labels) -> Labels:
    return split(xp, expand(xp, stencil), labels, others)


def cut_pixels(xp: Any, stencil: Stencil, labels: Labels) -> int:
    return cut(xp, expand(xp, stencil), labels)


def find_pixel_cores(xp: Any, stencil: Stencil, labels: Labels, firmness: int) -> Labels:
    return find_cores(xp, expand(xp, stencil), labels, firmness)
