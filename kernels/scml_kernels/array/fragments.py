"""The first contraction of an image, with no graph of its voxels. The twin of cpu/fragments.py."""

from typing import Any

from scml_kernels.array.clusters import united
from scml_kernels.array.segments import running_sum
from scml_kernels.level import Array, Index
from scml_kernels.voxels import KEPT, LOOSE, MASKED, Fragments, Joining, pitches


def fragments(xp: Any, faces: Array, standing: Array, joining: Joining) -> Fragments:
    """Within its cell, each voxel joins over its strongest attracting faces, and all sure ones.

    Fragments are numbered by first voxel. The faces of a masked voxel must not attract.
    """
    shape, n = standing.shape, standing.size
    (strongest, best, doubt), inner = xp.zeros((3, *shape), xp.uint8), faces.copy()
    doubts = ((faces >= joining.doubtful[0]) & (faces <= joining.doubtful[1])).astype(xp.uint8)
    for axis, side in enumerate(joining.cell):
        inner[(axis, *[slice(None)] * axis, slice(None, None, side))] = 0
        behind, ahead = ((*[slice(None)] * axis, part) for part in (slice(-1), slice(1, None)))
        for peaks, values in ((strongest, faces[axis]), (best, inner[axis]), (doubt, doubts[axis])):
            peaks[...] = xp.maximum(peaks, values)
            peaks[behind] = xp.maximum(peaks[behind], values[ahead])

    voxels, needed = xp.arange(n, dtype=Index), xp.minimum(best.ravel(), joining.sure)
    roots = voxels.copy()
    for values, pitch in zip(inner.reshape(3, n), pitches(shape), strict=True):
        joins = values[pitch:] >= xp.minimum(needed[pitch:], needed[: n - pitch])
        joins &= values[pitch:] >= joining.attracts
        roots = united(xp, roots, voxels[pitch:], voxels[: n - pitch], joins)

    standing, attracted = standing.ravel(), strongest.ravel() >= joining.attracts
    live = (standing == KEPT) | ((standing != MASKED) & attracted)
    numbers = running_sum(xp, live & (roots == voxels)) + (LOOSE + 1)
    image, count = xp.where(live, numbers[roots], standing), int(numbers[-1])  # waits
    sizes, firm = xp.zeros(count, xp.int32), xp.zeros(count, xp.int32)
    xp.add.at(sizes, image, 1)
    xp.add.at(firm, image, (attracted & (doubt.ravel() == 0)).astype(xp.int32))
    return Fragments(image.astype(Index).reshape(shape), sizes, firm)
