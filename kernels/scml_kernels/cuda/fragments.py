"""The first contraction of an image. The twin of array/fragments.py: change both together."""

from typing import Any

from scml_kernels.cuda.launching import on_items
from scml_kernels.level import Array, Index
from scml_kernels.voxels import LOOSE, Fragments, Joining


def fragments(xp: Any, faces: Array, standing: Array, joining: Joining) -> Fragments:
    n, cells, attracts = standing.size, (*standing.shape, *joining.cell), joining.attracts
    (traits, bests), parents = xp.empty((2, n), xp.uint8), xp.arange(n, dtype=Index)
    on_items(
        xp, "fragments.see_faces", n, *cells, faces, attracts, *joining.doubtful, traits, bests
    )
    on_items(xp, "fragments.unite_voxels", n, *cells, faces, bests, attracts, joining.sure, parents)
    image, is_root = xp.empty(standing.shape, Index), xp.empty(n, xp.bool_)
    on_items(xp, "fragments.find_live_roots", n, standing, traits, parents, image, is_root)
    so_far = xp.cumsum(is_root, dtype=Index)
    sizes, firm = xp.zeros((2, int(so_far[-1]) + LOOSE + 1), xp.int32)  # waits
    on_items(xp, "fragments.number_voxels", n, standing, traits, so_far, image, sizes, firm)
    return Fragments(image, sizes, firm)
