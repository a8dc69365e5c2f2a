"""Inputs and results that are plainly wrong, and their likely causes."""

from functools import partial
from itertools import combinations

import numpy as np

from scml_gpu.errors import warn
from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.blockwise.executor import Executor
from scml_gpu.imaging.prediction import judging, texture
from scml_gpu.imaging.prediction.affinities import PredictedAffinities
from scml_gpu.imaging.prediction.calibration import STRETCHED_FROM
from scml_gpu.imaging.prediction.sampling import find_middle, find_side
from scml_gpu.imaging.prediction.source import Images, Source, as_mask, read_on_host
from scml_gpu.imaging.work_folder.manifest import Job
from scml_gpu.runtime.arrays import gpu_of
from scml_kernels.voxels import MAX_AFFINITY

NEARLY_ALL = 0.9
SWAPPED_BELOW = 0.7  # see compare_directions; real channels in their order give 0.85 to 4
COMPARED_SLICES = 3
BARELY_STRETCHED = 0.6
MOSTLY_INSIDE = 0.5  # a map with this much interior is spared the costly look at its shapes


def warn_of_input(images: Images, affinities: PredictedAffinities, executor: Executor) -> None:
    """Warn of what the sample shows to be wrong, before any work is done."""
    if not affinities.is_boundary_map:
        _warn_of_channels(affinities)
    elif _has_blank_parts(affinities):
        warn(
            "the boundary map seems to be surrounded by zeros, or to have blank sections. Zeros "
            "count as the inside of an object, and join all that touch them; leave them out with a "
            "mask"
        )
    if not (affinities.is_boundary_map and images.superpixels):  # whose means are not calibrated
        _warn_of_faint_walls(affinities)
    if images.superpixels and _has_lines_of_zero(images, affinities, executor):
        warn(
            "the superpixels seem to be parted by lines of label 0, which counts as one superpixel "
            "and keeps the others from touching; fill the lines first, as "
            "skimage.segmentation.expand_labels does, or make the watershed without them"
        )


def _warn_of_faint_walls(affinities: PredictedAffinities) -> None:
    if STRETCHED_FROM < (top := affinities.heights.top) < BARELY_STRETCHED:
        faint = f"the affinities fall only to about {1 - top:.2f}"
        if affinities.is_boundary_map:
            faint = f"the boundary map reaches only about {top:.2f}"
        warn(f"{faint}, which is taken for a wall; if it is noise, a lower beta overrules that")


def _warn_of_channels(affinities: PredictedAffinities) -> None:
    far = judging.fit_far_channels(affinities)
    if far.is_opposed:
        warn(
            "the channels of the long offsets seem to have the opposite polarity of the nearest "
            "ones, as the mutex watershed takes them; all must be high inside objects, so invert "
            "those that are not, or leave the long ones out with offset_weights of 0"
        )
    if axes := _find_swapped_axes(affinities):
        warn(
            f"the channels for {' and '.join(axes)} seem to be swapped, as when they are in the "
            "order x, y, z; check that the offsets are in the order of the channels"
        )
    elif far.has_wrong_sign or judging.fit_nearest_channels(affinities).has_wrong_sign:
        warn(
            "the offsets seem to have the wrong sign: channel k at pixel x must link x with "
            "x + offsets[k], so try them negated, and check that they are in the channels' order"
        )


def _has_lines_of_zero(images: Images, affinities: PredictedAffinities, executor: Executor) -> bool:
    assert images.superpixels
    shape = affinities.prediction.blocking.image.shape
    middle = Box(*zip(*(find_middle(size, find_side(shape)) for size in shape), strict=True))
    gpu = gpu_of(*(source.array for source in images.given.values()))
    look = partial(_look_for_lines, images.superpixels, images.mask, gpu)
    return executor.map(look, [middle], gpu is not None)[0]


def _look_for_lines(superpixels: Source, mask: Source | None, gpu: int | None, box: Box) -> bool:
    ids, given = read_on_host(superpixels, mask, gpu, box)
    return texture.has_lines_of_zero(ids[0], True if given is None else as_mask(given))


def _has_blank_parts(affinities: PredictedAffinities) -> bool:
    """A box of zeros is padding only in a map whose objects are not zero inside."""
    prediction, zero = affinities.prediction, MAX_AFFINITY - 1  # as it is after inverting
    if affinities.is_inverted or not prediction.patches:
        return False
    return prediction.has_blank_planes or bool(
        (prediction.blanks == zero).any()
        and np.mean([(patch == zero).mean() for patch in prediction.patches]) < 0.5
    )


def _find_swapped_axes(affinities: PredictedAffinities) -> tuple[str, str] | None:
    shape, whole = affinities.prediction.blocking.image.shape, affinities.prediction.patches
    patches = [each[:, slice(*find_middle(each.shape[1], COMPARED_SLICES))] for each in whole]
    by_axis = {
        axis: [patch[channel.number] for patch in patches]
        for axis, channel in enumerate(affinities.nearest)
        if channel and shape[axis] > 1
    }
    ratios = {
        (one, other): texture.compare_directions(by_axis[one], by_axis[other], (one, other))
        for one, other in combinations(by_axis, 2)
    }
    if min(ratios.values(), default=1) >= SWAPPED_BELOW:
        return None
    one, other = min(ratios, key=ratios.__getitem__)
    return "zyx"[one], "zyx"[other]


def warn_if_wrong(job: Job, segments: int, units: int) -> None:
    """`units` are the pixels or superpixels that there were to cluster."""
    affinities, is_map = job.affinities, job.affinities.is_boundary_map
    usual = "a boundary map is high between" if is_map else "affinities are high inside"
    advice = f"check the polarity ({usual} objects, unless `invert` is set) and beta"
    attracts = affinities.prediction.sample >= affinities.rule.attracts
    outcome = describe_degenerate(
        segments, units, "superpixels" if job.images.superpixels else "pixels"
    )
    if job.options.background:
        outcome = None if segments else "all background"
    may_be_inverted = not job.options.background and (
        not is_map or attracts.sum() < MOSTLY_INSIDE * attracts.size
    )
    if (
        may_be_inverted
        and affinities.prediction.patches
        and judging.seems_inverted(affinities, judging.LIKELY_THIN)
    ):
        cause = f"the values seem to be inverted; {advice}, or mask a background"
    elif outcome and (attracts.all() or not attracts.any()):
        side = "repels" if attracts.any() else "attracts"
        cause = f"no value reaches the threshold, so nothing {side}; {advice}"
    elif outcome and not (segments == 1 and job.images.mask):  # a mask may hold one object
        cause = advice
    elif is_map and not job.images.superpixels and judging.weigh_background(affinities) >= 1:
        cause = "the objects grow into wide areas that are all boundary; mask that background"
    else:
        return
    warn(f"the result is {outcome or 'probably wrong'}: {cause}")


def describe_degenerate(segments: int, units: int, name: str) -> str | None:
    """Say what is wrong with this many segments of so many pixels or superpixels, if anything."""
    if units > 1 and (segments == 1 or segments > NEARLY_ALL * units):
        return "one segment" if segments == 1 else f"nearly all single {name}"
    return None
