"""Tidying label images on the host. Labels count from 1, and 0 is masked."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from scml_gpu.errors import require
from scml_gpu.imaging.grid import Window
from scml_kernels.backend import HOST
from scml_kernels.level import Array, Index


def faces(ndim: int) -> Iterator[tuple[Window, Window]]:
    """For each axis, the pixels that have a next one, and those next ones."""
    for axis in range(ndim):
        whole = (slice(None),) * axis
        yield (*whole, slice(None, -1)), (*whole, slice(1, None))


def numbered(image: Array) -> Array:
    """The same segments as 1, 2, ... in order of first pixel."""
    flat = np.concatenate([np.zeros(1, Index), image.ravel().astype(Index, copy=False)])
    return HOST.renumber(flat, int(flat.max()) + 1)[1:].reshape(image.shape)


def connected_parts(image: Array) -> Array:
    """Split each segment into the parts whose pixels touch by a face."""
    return require("skimage.measure", "imaging").label(image, connectivity=1).astype(Index)


def absorb_small(image: Array, min_size: int, boundaries: Array) -> Array:
    """Join each segment below `min_size` pixels to the neighbour it shares most open contact with.

    A segment that touches no other stays.
    """
    while True:
        small = np.bincount(image.ravel(), minlength=1) < min_size
        small[0] = False
        sources, targets, openness = [], [], []
        for sides in faces(image.ndim):
            for here, there in (sides, sides[::-1]):
                contact = small[image[here]] & (image[here] != image[there]) & (image[there] != 0)
                sources.append(image[here][contact])
                targets.append(image[there][contact])
                closed = np.maximum(boundaries[here][contact], boundaries[there][contact])
                openness.append(1.001 - closed.astype(np.float64))  # a closed contact still counts
        joiners = np.unique(np.concatenate(sources))
        if len(joiners) == 0:
            return numbered(image)
        shape, ends = (len(small), len(small)), (np.concatenate(sources), np.concatenate(targets))
        choices = sparse.csr_array((np.concatenate(openness), ends), shape)[joiners].argmax(axis=1)
        joins = sparse.coo_array((np.ones(len(joiners)), (joiners, choices.ravel())), shape)
        image = sparse.csgraph.connected_components(joins, directed=False)[1][image]
