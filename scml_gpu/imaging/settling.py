"""Checking a caller's options, and settling those that are left to the data."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from scml_gpu.errors import InputError, warn
from scml_gpu.imaging.blockwise.blocking import make_blocking
from scml_gpu.imaging.blockwise.executor import Executor
from scml_gpu.imaging.options import SegmentOptions, check_min_size
from scml_gpu.imaging.prediction import judging
from scml_gpu.imaging.prediction.affinities import (
    PredictedAffinities,
    from_affinities,
    from_boundaries,
)
from scml_gpu.imaging.prediction.costs import check_beta
from scml_gpu.imaging.prediction.offsets import Channel, validate_channels
from scml_gpu.imaging.prediction.source import Images
from scml_gpu.imaging.prediction.statistics import Prediction, pool, sample_statistics

JUDGED_FRAMES = 8  # that are not blank
DOUBTFUL_WITHIN = 1.4  # a judgement that is this near to its threshold is announced


def read_affinities(
    images: Images, options: SegmentOptions, executor: Executor
) -> tuple[PredictedAffinities, SegmentOptions]:
    """Sample the values, and return their affinities with the settled options."""
    prediction = _sample(images, options, executor)
    affinities = _weigh(prediction, images, options)
    settled = _settle(affinities, images, options)
    blocking = make_blocking(images.input.shape, settled.voxel_size)
    if settled.invert or settled.background or blocking != prediction.blocking:
        affinities = _weigh(replace(prediction, blocking=blocking), images, settled)
    return affinities, settled


def settle_for_frames(
    frames: Iterable[Images], options: SegmentOptions, executor: Executor
) -> SegmentOptions:
    """Settle the options once for all time points, of which the first few that vary decide."""
    sampled = ((images, _sample(images, options, executor)) for images in frames)
    telling = list(
        islice(((images, each) for images, each in sampled if each.patches), JUDGED_FRAMES)
    )
    if not telling:
        return options._replace(invert=bool(options.invert))
    images, predictions = zip(*telling, strict=True)
    settled = _settle(_weigh(pool(predictions), images[0], options), images[0], options)
    if settled.voxel_size is None:  # so that no frame makes an estimate of its own
        settled = settled._replace(voxel_size=[1] * len(images[0].input.shape))
    return settled


def _sample(images: Images, options: SegmentOptions, executor: Executor) -> Prediction:
    check_beta(options.beta)
    check_min_size(options.min_size)
    _find_channels(images, options)
    if options.background and images.superpixels:
        raise InputError("superpixels stay whole, so they have no background; give a mask instead")
    return sample_statistics(
        images, make_blocking(images.input.shape, options.voxel_size), executor
    )


def _find_channels(images: Images, options: SegmentOptions) -> list[Channel] | None:
    if not images.input.has_channels:
        return None
    shape = tuple(images.input.array.shape)
    return validate_channels(shape, options.offsets, options.strides, options.offset_weights)


def _weigh(prediction: Prediction, images: Images, options: SegmentOptions) -> PredictedAffinities:
    channels = _find_channels(images, options)
    if bool(options.invert) != (channels is None):  # a boundary map is low inside objects
        prediction = prediction.invert()
    if channels is None:
        return from_boundaries(prediction, options.beta)
    min_size = max(options.min_size or 0, 2) if options.background else options.min_size
    return from_affinities(prediction, channels, options.beta, min_size)


def _settle(
    affinities: PredictedAffinities, images: Images, options: SegmentOptions
) -> SegmentOptions:
    if options.invert is None:
        options = options._replace(invert=judging.seems_inverted(affinities))
        if options.invert and not affinities.is_boundary_map:
            if not options.background:
                raise InputError(
                    "the affinities seem to be high on the walls, and not inside the objects: "
                    "if they are, pass --invert, and else --no-invert"
                )
            options = options._replace(invert=False)
    if images.superpixels:
        return options._replace(background=False)
    if options.background is None:
        options = options._replace(background=_judge_background(affinities))
    if options.voxel_size is None and (voxel_size := judging.estimate_voxel_size(affinities)):
        warn(
            f"the sections seem to be {voxel_size.z} times as thick as a pixel is wide, so the "
            f"voxel size is taken to be {tuple(voxel_size)} along z, y and x; give the true one to "
            "overrule that"
        )
        options = options._replace(voxel_size=voxel_size)
    return options


def _judge_background(affinities: PredictedAffinities) -> bool:
    """A boundary map has none, since it cannot say which side of a wall is outside."""
    evidence = 0 if affinities.is_boundary_map else judging.weigh_background(affinities)
    if evidence < 1 / DOUBTFUL_WITHIN or judging.seems_inverted(affinities):
        return False
    if evidence < DOUBTFUL_WITHIN:
        taken = "a background, and get label 0" if evidence >= 1 else "walls, and join the objects"
        warn(
            f"the pixels that nothing attracts are taken for {taken}, but that is a close call; "
            f"give background={evidence < 1} (--{'no-' * (evidence >= 1)}background) to overrule it"
        )
    return evidence >= 1
