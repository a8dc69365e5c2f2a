"""What the patches of a prediction's sample show of its boundaries, sections and channels.

A *patch* is a few slices of a sampled box, as uint8 affinities by channel, with 0 where masked.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from scml_gpu.imaging.prediction.sampling import thin_out
from scml_kernels.host.images.moments import sum_moments
from scml_kernels.level import Array, Mask
from scml_kernels.voxels import Affinities, Shape, neighbours_along

LAGS = (1, 2, 3, 4, 6, 8, 12, 16)  # pixels; no section is taken to be thicker
UNLIKE_SECTIONS = 2.5  # slices that differ this much more than distant pixels are layers instead
SECTION_STRIDE = 5  # more slices tell nothing new of how channels correlate
TELLING_PAIRS = 1000  # of voxels; the correlation of fewer may be chance
SMALLEST_ROOM = 16  # pixels; smaller pieces of either phase are noise


def measure_change(patches: Sequence[Affinities], axis: int, lag: int = 1) -> float:
    """Return the mean squared difference of voxels this far apart, in patches of one channel."""
    sums = (_pair_along(patch, axis, lag).sum(axis=0) for patch in patches)
    return _average_squares(sum(sums, np.zeros(6, np.int64)))


def _pair_along(patch: Affinities, axis: int, lag: int) -> Array:
    shift = tuple(lag * (each == axis) for each in range(3))
    depth, height, width = (size - step for size, step in zip(patch.shape, shift, strict=True))
    return sum_moments(patch, patch, shift, np.arange(depth), np.s_[0:height, 0:width])


def _average_squares(moments: Array) -> float:
    count, _, _, first, second, product = moments.tolist()
    return (first + second - 2 * product) / max(count, 1)


def estimate_thickness(patches: Sequence[Affinities]) -> float:
    """Return the distance in the plane at which boundaries differ as much as over one section.

    Thick sections all differ from the next. So the calmer steps count, and not those few that cross
    a boundary which lies flat in a slice.
    """
    steps = [_average_squares(each) for patch in patches for each in _pair_along(patch, 0, 1)]
    if not steps:
        return 0.0
    across, within = np.percentile(steps, 25), [0.0]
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


def correlate(
    patches: Sequence[Affinities], channels: tuple[int, int], shift: Shape, margin: Shape
) -> float | None:
    """Correlate a channel in some slices of the patches with another, this far away.

    The voxels of the first keep a margin from the sides. Return None if they tell nothing.
    """
    moments = np.zeros(6, np.int64)
    for patch in patches:
        along_z, *window = (
            slice(m, size - m) for m, size in zip(margin, patch.shape[1:], strict=True)
        )
        sections = along_z.start + thin_out(max(along_z.stop - along_z.start, 0), SECTION_STRIDE)
        first, second = (patch[channel] for channel in channels)
        moments += sum_moments(first, second, shift, sections, tuple(window)).sum(axis=0)
    count, a, b, aa, bb, ab = moments.tolist()
    spread = (count * aa - a * a) * (count * bb - b * b)
    return (count * ab - a * b) / spread**0.5 if spread and count >= TELLING_PAIRS else None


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
            centres = _combine_in_squares(area, side, np.minimum)
            squares = _combine_in_squares(np.pad(centres, side - 1), side, np.maximum)
            covered += int(np.count_nonzero(squares))
    return covered / total if total else 0.0


def _combine_in_squares(area: Mask, side: int, combine: np.ufunc) -> Mask:
    """Return a value for each square that lies in a slice. Doubling beats SciPy's filters here."""
    done = 1
    while step := min(done, side - done):
        rows = combine(area[step:], area[:-step])
        area, done = combine(rows[:, step:], rows[:, :-step]), done + step
    return area


def middle_slices(patches: Sequence[Affinities]) -> Iterator[Affinities]:
    """Yield the slice in the middle of each patch, or both if it has an even number."""
    for patch in patches:
        depth = patch.shape[-3]
        yield from (patch[..., z, :, :] for z in {(depth - 1) // 2, depth // 2})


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
