"""The regions of a label image as a graph, on the host."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scml_gpu.errors import InputError
from scml_kernels.host.images.contacts import contacts, number_regions
from scml_kernels.level import Array


class Contacts(NamedTuple):
    """The pairs of regions that share faces."""

    edges: Array
    heights: Array  # the boundary probability, summed over the faces
    faces: Array

    @property
    def means(self) -> Array:
        return np.clip(self.heights / self.faces, 0, 1)


class Regions(NamedTuple):
    image: Array  # counts from 1 by first pixel, and is 0 where masked
    ids: Array  # the caller's
    firsts: Array
    contacts: Contacts  # count from 0


def regions_of(
    ids: Array, boundaries: Array, mask: Array, halo: tuple[int, ...] = (0, 0, 0)
) -> Regions:
    """Faces that lie within the halo, the first layers along each axis, are left out."""
    if ids.dtype.kind == "f":
        ids = ids if mask is None else np.where(mask, ids, 0)
        if not (np.isfinite(ids) & (ids == np.rint(ids))).all():
            raise InputError("the superpixels must be whole numbers, not fractions or NaN")
    image, firsts = number_regions(ids, mask)
    edges, heights, faces = contacts(image, boundaries, halo)
    return Regions(image, ids.flat[firsts], firsts, Contacts(edges - 1, heights, faces))


def merged(edges: Array, *values: Array) -> tuple[Array, ...]:
    """Each pair of different ends once, lower end first, with the sums of its values."""
    keys = edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1)
    keys, groups = np.unique(keys, return_inverse=True)
    kept = keys >> 32 != keys & 0xFFFFFFFF
    sums = [np.bincount(groups, each, len(keys)).astype(each.dtype)[kept] for each in values]
    return np.stack([keys[kept] >> 32, keys[kept] & 0xFFFFFFFF], axis=1), *sums


def components(count: int, edges: Array) -> Array:
    joins = sparse.coo_array((np.ones(len(edges), np.bool_), tuple(edges.T)), (count, count))
    return sparse.csgraph.connected_components(joins, directed=False)[1]


def absorbed(labels: Array, sizes: Array, touching: Contacts, min_size: int) -> Array:
    """Join each segment below `min_size` to the one that it shares most open contact with.

    Labels and sizes are those of the regions. A segment that touches no other stays.
    """
    openness = 1.001 * touching.faces - touching.heights  # a closed contact still counts
    edges = labels[touching.edges]
    while True:
        small = np.bincount(labels, sizes) < min_size
        edges, openness = merged(edges, openness)
        arcs = np.concatenate([edges, edges[:, ::-1]])[
            np.argsort(-np.tile(openness, 2), kind="stable")
        ]
        arcs = arcs[small[arcs[:, 0]]]
        if len(arcs) == 0:
            return labels
        joined = components(len(small), arcs[np.unique(arcs[:, 0], return_index=True)[1]])
        labels, edges = joined[labels], joined[edges]
