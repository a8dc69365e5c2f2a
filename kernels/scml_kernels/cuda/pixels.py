"""A stencil's calm and unsettled pixels. The twin of array/pixels.py: change both together."""

from typing import Any

from scml_kernels.cuda.launching import on_items, on_pixels
from scml_kernels.level import Index, Labels, Mask
from scml_kernels.stencil import Stencil


def join_calm_pixels(xp: Any, stencil: Stencil, side: int, firm: int) -> tuple[Labels, Mask]:
    n, weights = stencil.n_nodes, stencil.weights
    parents, labels, is_loose = xp.empty(n, Index), xp.empty(n, Index), xp.empty(n, xp.bool_)
    on_pixels(
        xp, "pixels.mark_loose_pixels", stencil, stencil.is_attracted, firm, is_loose, parents
    )
    cells = *stencil.shape[1:], side, *stencil.nearest_places
    on_items(xp, "pixels.join_within_cells", n, *cells, weights, is_loose, parents, weights=weights)
    on_items(xp, "pixels.label_by_roots", n, parents, labels, weights=weights)
    return labels, is_loose


def find_unsettled(xp: Any, stencil: Stencil, labels: Labels, heat: int) -> Mask:
    active = xp.empty(stencil.n_nodes, xp.bool_)
    on_pixels(xp, "pixels.mark_unsettled", stencil, stencil.is_attracted, labels, heat, active)
    return active
