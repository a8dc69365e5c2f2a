"""Numbering the fragments of several blocks, so that each is clustered as if it were alone."""

import math

import numpy as np

from scml_kernels.backend import Backend, to_host
from scml_kernels.level import Index
from scml_kernels.voxels import FIRST_LABEL, Fragments, Shape


def number_by_block(
    backend: Backend, found: Fragments, block: Shape
) -> tuple[Fragments, list[slice]]:
    """Return the fragments with their tallies on the host, and the span of each block's numbers.

    Ties between edges are broken by a hash of the exclusive or of their ends. So each block's
    numbers start at a multiple of one power of two, which drops out of that.
    """
    sizes, confident = to_host(found.sizes), to_host(found.confident)
    places = [np.arange(size) // side for size, side in zip(found.image.shape, block, strict=True)]
    grid = [int(each[-1]) + 1 for each in places]
    if math.prod(grid) == 1:
        return Fragments(found.image, sizes, confident), [slice(0, len(sizes))]

    z, y, x = (backend.to_device(each.astype(Index)) for each in np.ix_(*places))
    owners = backend.xp.empty(len(sizes), Index)
    owners[found.image] = (z * grid[1] + y) * grid[2] + x
    # NumPy sorts narrow integers by radix, which is several times as fast.
    owners = to_host(owners)[FIRST_LABEL:].astype(np.min_scalar_type(math.prod(grid)))  # waits
    counts = np.bincount(owners, minlength=math.prod(grid))
    order = np.argsort(owners, kind="stable")
    starts = np.arange(len(counts)) << int(FIRST_LABEL + counts.max()).bit_length()
    shifts = starts + FIRST_LABEL - (np.cumsum(counts) - counts)
    numbers = np.arange(len(sizes), dtype=Index)
    numbers[FIRST_LABEL + order] = np.arange(len(order)) + np.repeat(shifts, counts)

    spans = list(map(slice, starts.tolist(), (starts + FIRST_LABEL + counts).tolist()))
    tallies = np.zeros((2, spans[-1].stop), sizes.dtype)
    tallies[:, numbers] = sizes, confident
    image = backend.xp.empty(found.image.shape, Index)
    backend.paint(backend.to_device(numbers), found.image, image, (0, 0, 0))
    return Fragments(image, *tallies), spans
