"""The region adjacency graph of a label image, on the host."""

from typing import NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_kernels.host.images.adjacency import find_contacts, number_regions
from scml_kernels.level import Array, Edges, Labels, Mask
from scml_kernels.voxels import Shape


class RegionGraph(NamedTuple):
    """The pairs of regions that share faces of voxels."""

    edges: Edges
    heights: Array  # the boundary probability, summed over those faces
    faces: Array  # their number

    @property
    def means(self) -> Array:
        """The mean boundary probability of each contact."""
        return np.clip(self.heights / self.faces, 0, 1)


class Regions(NamedTuple):
    image: Labels  # counts from 1 by first pixel, and is 0 where masked
    firsts: Array  # the position of each region's first pixel
    graph: RegionGraph  # counts from 0


def find_regions(
    ids: Array, boundaries: Array, mask: Mask | None, halo: Shape = (0, 0, 0)
) -> Regions:
    """Number the regions and find their contacts, but none within the halo, the first layers."""
    if ids.dtype.kind == "f":
        ids = ids if mask is None else np.where(mask, ids, 0)
        if not (np.isfinite(ids) & (ids == np.rint(ids))).all():
            raise InputError("the superpixels must be whole numbers, not fractions or NaN")
    image, firsts = number_regions(ids, mask)
    edges, heights, faces = find_contacts(image, boundaries, halo)
    return Regions(image, firsts, RegionGraph(edges - 1, heights, faces))
