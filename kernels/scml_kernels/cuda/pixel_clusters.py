"""The clusters of a stencil. The twin of array/pixel_clusters.py: change both together."""

from typing import Any

from scml_kernels.cuda.clusters import CELLS, number_trees
from scml_kernels.cuda.launching import on_pixels, optional
from scml_kernels.level import Index, Labels
from scml_kernels.stencil import Stencil


def split_pixels(xp: Any, stencil: Stencil, labels: Labels, others: Labels) -> Labels:
    parents = xp.arange(stencil.n_nodes, dtype=Index)
    on_pixels(xp, "pixel_clusters.unite_pixels", stencil, labels, optional(others), parents)
    return number_trees(xp, parents)


def cut_pixels(xp: Any, stencil: Stencil, labels: Labels) -> int:
    totals = xp.zeros(CELLS, xp.int64)
    on_pixels(xp, "pixel_clusters.cut_of_pixels", stencil, labels, CELLS, totals)
    return int(totals.get().sum())  # waits


def find_pixel_cores(xp: Any, stencil: Stencil, labels: Labels, firmness: int) -> Labels:
    cores, is_loose = xp.empty(stencil.n_nodes, Index), xp.empty(stencil.n_nodes, xp.bool_)
    on_pixels(xp, "pixel_clusters.weigh_doubts", stencil, labels, firmness, is_loose, cores)
    on_pixels(xp, "pixel_clusters.free_following_pixels", stencil, labels, is_loose, cores)
    return cores
