"""What the patches of a prediction's sample show of its boundaries, sections and channels.

A *patch* is a few slices of a sampled box, as uint8 affinities by channel, with 0 where masked.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from scml_kernels.level import Array, Mask
from scml_kernels.voxels import Affinities, Shape, neighbours_along, pitches

LAGS = (1, 2, 3, 4, 6, 8, 12, 16)  # pixels; no section is taken to be thicker
UNLIKE_SECTIONS = 2.5  # slices that differ this much more than distant pixels are layers instead
# An offset is checked at this many voxels, if this many of them are low and as many high.
CHECKED_VOXELS, TELLING_VOXELS = 2048, 50
SMALLEST_ROOM = 16  # pixels; smaller pieces of either phase are noise


def measure_change(patches: Sequence[Affinities], axis: int, lag: int = 1) -> float:
    """Return the mean difference between voxels this far apart, in patches of one channel."""
    total = count = 0
    for patch in patches:
        along = np.moveaxis(patch, axis, 0)
        low, high = np.minimum(along[lag:], along[:-lag]), np.maximum(along[lag:], along[:-lag])
        total += int(((high - low) * (low > 0)).sum(dtype=np.int64))
        count += int(np.count_nonzero(low))
    return total / count if count else 0.0


def estimate_thickness(patches: Sequence[Affinities]) -> float:
    """Return the distance in the plane at which boundaries differ as much as over one section.

    Thick sections all differ from the next. So the calmer steps count, and not those few that cross
    a boundary which lies flat in a slice.
    """
    steps = [
        measure_change([patch[z : z + 2]], 0) for patch in patches for z in range(len(patch) - 1)
    ]
    across, within = np.percentile(steps, 25) if steps else 0, [0.0]
    for lag in LAGS:
        change = (measure_change(patches, 1, lag) + measure_change(patches, 2, lag)) / 2
        within.append(max(change, within[-1]))
        if within[-1] >= across:
            return float(np.interp(across, within, (0, *LAGS)[: len(within)]))
    return LAGS[-1] if across < UNLIKE_SECTIONS * within[-1] else 1.0


def compare_directions(
    first: Sequence[Affinities], second: Sequence[Affinities], axes: tuple[int, int]
) -> float:
    """Return over 1 if two channels fit these two axes, below 1 if they fit them swapped.

    The affinity along an axis is low only on a thin layer across it, so it changes most along it.
    """
    one, other = axes
    fitting = measure_change(first, one) * measure_change(second, other)
    swapped = measure_change(first, other) * measure_change(second, one)
    return (fitting + 1e-6) / (swapped + 1e-6)


def fit_offset(nearest: Sequence[Array], far: Sequence[Affinities], offset: Shape) -> Array | None:
    """Correlate a channel with the nearest affinities along an offset, and along its opposite."""
    way = np.rint(np.linspace((0, 0, 0), offset, 1 + max(map(abs, offset)))).astype(np.int64)
    rng, margin, parts = np.random.default_rng(0), np.abs(offset), [np.zeros((3, 0))]
    for near, own in zip(nearest, far, strict=True):
        if (room := near.shape - 2 * margin).min() > 0:
            places = margin + rng.integers(room, size=(1 + CHECKED_VOXELS // len(far), 3))
            starts, steps = places @ pitches(near.shape), way @ pitches(near.shape)
            along = near.ravel()[starts + np.stack([steps, -steps])[..., None]]
            values = np.vstack([own[tuple(places.T)], along.mean(axis=1)])
            parts.append(values[:, along.all(axis=(0, 1))])
    values = np.concatenate(parts, axis=1)
    if values.size == 0 or not np.ptp(values, axis=1).all():
        return None
    high = np.count_nonzero(values[0] > (values[0].min() + values[0].max()) / 2)
    is_telling = TELLING_VOXELS <= high <= values.shape[1] - TELLING_VOXELS
    return np.atleast_2d(np.corrcoef(values))[0, 1:] if is_telling else None


def measure_rooms(is_phase: Mask, is_known: Mask) -> int:
    """Count the pixels of a slice in pieces of one phase that are enclosed, and enclose nothing.

    Objects are such rooms. Their boundaries form a net that reaches the edge, or else rings.
    """
    pieces = ndimage.label(is_phase & is_known)[0]
    others = ndimage.label(~is_phase & is_known, np.ones((3, 3)))[0]
    is_room, is_hole = _are_enclosed(pieces, is_known), _are_enclosed(others, is_known)
    for number, window in enumerate(ndimage.find_objects(others), 1):
        if is_hole[number]:  # the pixel above its top row belongs to the piece around it
            top, columns = window[0].start, window[1]
            is_room[pieces[top - 1, columns][others[top, columns] == number]] = False
    return int(np.bincount(pieces.ravel())[is_room].sum())


def _are_enclosed(pieces: Array, is_known: Mask) -> Mask:
    is_enclosed = np.bincount(pieces.ravel()) >= SMALLEST_ROOM
    is_enclosed[pieces[~ndimage.binary_erosion(is_known, np.ones((3, 3)))]] = is_enclosed[0] = False
    return is_enclosed


def measure_wide_share(areas: Sequence[Mask], side: int) -> float:
    """Return the share of the slices' pixels that lie in a square of this side within the area."""
    covered = total = 0
    for area in areas:
        total += area.size
        if min(area.shape) >= side:
            centres = ndimage.minimum_filter(area, side, mode="constant")
            covered += ndimage.maximum_filter(centres, side).sum() if centres.any() else 0
    return covered / total if total else 0.0


def middle_slices(patches: Sequence[Affinities]) -> Iterator[Affinities]:
    """Yield the slice in the middle of each patch, or both if it has an even number."""
    for patch in patches:
        depth = patch.shape[-3]
        yield from (patch[..., z, :, :] for z in {(depth - 1) // 2, depth // 2})


def has_blank_planes(planes: Array, inside: Mask | None) -> bool:
    """Return whether a plane of a boundary map is zero beside one that cuts through objects.

    That is padding, or a lost section. A boundary that merely begins there has few faint values
    around it.
    """
    planes = planes if inside is None else np.where(inside, planes, 0)
    is_filled: Any = planes.any(axis=(1, 2))
    is_blank = ~is_filled if inside is None else ~is_filled & inside.any(axis=(1, 2))
    before, after = is_filled[:-1] & is_blank[1:], is_blank[:-1] & is_filled[1:]
    for plane in planes[np.r_[np.flatnonzero(before), np.flatnonzero(after) + 1]]:
        filled, half = plane[np.ix_(plane.any(axis=1), plane.any(axis=0))], planes.max() / 2
        faint = np.count_nonzero((filled > 0) & (filled < half / 2))
        if (filled > half).any() and faint >= max(filled.size / 3, SMALLEST_ROOM):
            return True
    return False


def has_lines_of_zero(superpixels: Array, inside: Mask | bool) -> bool:
    """Return whether thin lines of label 0 part the others, as a watershed may draw them."""
    is_zero, direct, through_zero = (superpixels == 0) & inside, 0, 0
    is_wide = is_zero.copy()
    for axis in (axis for axis in range(3) if superpixels.shape[axis] > 1):
        behind, ahead = neighbours_along(axis)
        is_parted = (superpixels[behind] != superpixels[ahead]) & (superpixels[behind] != 0)
        direct += int((is_parted & (superpixels[ahead] != 0)).sum())
        through_zero += int((is_parted & is_zero[ahead]).sum())
        is_wide[behind] &= is_zero[ahead]
        is_wide[ahead] &= is_zero[behind]
    return bool(through_zero > max(direct, SMALLEST_ROOM) and is_wide.sum() < is_zero.sum() / 10)


def is_soft(mask: Array) -> bool:
    """Return whether a block of a mask holds probabilities, which are nonzero nearly everywhere."""
    if mask.dtype.kind == "f":
        return bool(((mask > 0) & (mask < 0.5)).mean() > 0.01)
    if mask.dtype.kind == "b" or mask.max() < 128:
        return False
    before, after = mask[..., :-1], mask[..., 1:]
    is_inside = (before != 0) & (after != 0)
    is_graded = is_inside.any() and (before != after)[is_inside].mean() > 0.3  # unlike labels
    return bool(is_graded or (mask.min() > 0 and mask.min() < mask.max() / 8))
