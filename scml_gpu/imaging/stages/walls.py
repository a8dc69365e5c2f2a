"""The edges across walls.

The voxels of a wall are unassigned and have no edges. So a wall that is wider than the longest
offset would not repel, and any pinhole in it would merge two objects. Each run of such voxels along
an axis therefore gives one edge between the labels at its ends, as weak as the weakest on its way.
"""

from itertools import accumulate

from scml_gpu.imaging.prediction.affinities import Walls
from scml_kernels.backend import Backend
from scml_kernels.level import Labels
from scml_kernels.voxels import Affinities, CrossingEdges, Shape, Window


def sum_wall_edges(
    backend: Backend,
    walls: Walls,
    image: Labels,
    nearest: Affinities,
    window: Window,
    periods: Shape = (1, 1, 1),
) -> CrossingEdges:
    """Sum the edges across the walls that end in a window.

    With the sides of the blocks as `periods`, only those count that pass a seam.
    """
    axes, found = [axis for axis in range(3) if walls.costs[axis].any()] or [0], []
    for axis in axes:
        steps = [periods[axis] if each == axis else 1 for each in range(3)]
        own = tuple(slice(s.start, s.stop, step) for s, step in zip(window, steps, strict=True))
        found.append(backend.cross_walls(image, nearest[axis], axis, own, walls.reach[axis]))
    bounds = list(accumulate((len(each.here) for each in found), initial=0))
    here, there, weakest = map(backend.xp.concatenate, zip(*found, strict=True))
    costs = backend.to_device(walls.costs[axes])
    return backend.sum_crossing_edges(here, there, weakest, costs, bounds)
