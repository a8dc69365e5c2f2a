"""Finding planes of zeros in a boundary map, such as padding or a lost section."""

import numpy as np
from scipy import ndimage

from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.prediction.sampling import find_middle
from scml_gpu.imaging.prediction.source import Source, as_mask, read_on_host
from scml_gpu.imaging.prediction.texture import SMALLEST_ROOM
from scml_kernels.level import Array

JOINED_ROOMS = 3  # the rim of a single object may divide a plane in two
WIDER = 4  # times the column, which may run through one large object
MOST_RIMS = 8  # with more, a column runs through scattered objects, and gets no wider look


def has_blank_planes(
    high: float, source: Source, mask: Source | None, gpu: int | None, column: tuple[Box, int]
) -> bool:
    """Return whether a plane across a column is zero, beside one that cuts through objects.

    `high` is the map's highest value.
    """
    box, axis = column

    def read_rims(box: Box) -> dict[int, Array]:
        values, given = read_on_host(source, mask, gpu, box)
        inside = None if given is None else np.moveaxis(as_mask(given), axis, 0)
        return _find_rims(np.moveaxis(values[0], axis, 0), inside)

    def widen(place: int) -> Box:
        sizes = zip((1, 1, *source.shape)[-3:], box.shape, strict=True)
        spans = [find_middle(size, WIDER * side) for size, side in sizes]
        spans[axis] = box.low[axis] + place, box.low[axis] + place + 2
        return Box(*zip(*spans, strict=True))

    rims = read_rims(box)
    planes = list(rims.values())
    if len(rims) <= MOST_RIMS:
        planes += [plane for place in rims for plane in read_rims(widen(place)).values()]
    return any(_cuts_through_objects(plane, high) for plane in planes)


def _find_rims(planes: Array, inside: Array | None) -> dict[int, Array]:
    """Return the filled planes that touch a blank one, by the place of the first of the two."""
    planes = planes if inside is None else np.where(inside, planes, 0)
    is_filled = np.asarray(planes.any(axis=(1, 2)))
    is_blank = ~is_filled if inside is None else ~is_filled & inside.any(axis=(1, 2))
    is_rim = (is_filled[:-1] & is_blank[1:]) | (is_blank[:-1] & is_filled[1:])
    return {at: planes[at + int(is_blank[at])] for at in np.flatnonzero(is_rim).tolist()}


def _cuts_through_objects(plane: Array, high: float) -> bool:
    """A wall that merely begins in a plane has few faint values around it, and parts little."""
    filled = plane[np.ix_(plane.any(axis=1), plane.any(axis=0))]
    if not (filled > high / 2).any():
        return False
    if np.count_nonzero((filled > 0) & (filled < high / 4)) >= max(filled.size / 3, SMALLEST_ROOM):
        return True
    rooms = np.bincount(ndimage.label(plane < high / 4)[0].ravel())[1:]
    return min(plane.shape) > 1 and bool((rooms >= SMALLEST_ROOM).sum() >= JOINED_ROOMS)
