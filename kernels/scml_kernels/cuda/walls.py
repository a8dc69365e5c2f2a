"""One edge across each wall. The twin of array/walls.py: change both together."""

import math
from typing import Any

from scml_kernels.cuda.launching import on_items
from scml_kernels.level import Index, Labels
from scml_kernels.voxels import Affinities, Crossings, Window, pitches


def cross_walls(
    xp: Any, image: Labels, nearest: Affinities, axis: int, window: Window, reach: int
) -> Crossings:
    sides = list(zip(window, pitches(image.shape), strict=True))
    shape = [len(range(each.start, each.stop, each.step)) for each in window]
    places = sum(each.start * pitch for each, pitch in sides), *(e.step * p for e, p in sides)
    m, walk = math.prod(shape), (sides[axis][1], window[axis].step, reach)
    found = Crossings(xp.empty(m, Index), xp.empty(m, Index), xp.empty(m, xp.uint8))
    given = image.size, xp.ascontiguousarray(image), xp.ascontiguousarray(nearest)
    count = xp.zeros(1, Index)
    on_items(xp, "walls.cross_walls", m, *shape, *places, *given, *walk, count, *found)
    size = count.item()  # waits, which spares the later steps room for every voxel
    return Crossings(*(each[:size] for each in found))
