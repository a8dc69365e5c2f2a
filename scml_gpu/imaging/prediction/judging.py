"""What the sample says where the caller does not: the polarity, a background, thick sections."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from scml_gpu.imaging.prediction import texture
from scml_gpu.imaging.prediction.affinities import THICK_FROM, PredictedAffinities
from scml_gpu.imaging.prediction.calibration import FLAT, calibrate
from scml_gpu.imaging.prediction.offsets import Channel
from scml_gpu.imaging.prediction.sampling import find_middle
from scml_kernels.level import Array, Mask
from scml_kernels.voxels import MAX_AFFINITY

INVERTED_FROM_MEAN = 0.6  # boundaries are mostly thin, so a map this high has dark ones ...
# ... unless rooms say otherwise: this share of the pixels, and so many times the other phase's.
TELLING_ROOMS, TELLING_RATIO = 0.1, 3
# On thin boundaries, less than this share of the attracted voxels attract along all axes.
SURELY_THIN, LIKELY_THIN = 0.25, 0.5
ONE_BACKGROUND = 0.6  # around objects, at least this share of what is left is in one piece
WIDE_SIDE, WIDE_DEPTH = 21, 8  # pixels and slices; no wall is that thick
BACKGROUND_SHARE, MAP_BACKGROUND_SHARE = 0.05, 0.3  # of the pixels must lie in such wide areas ...
CROWDED_SHARE = 0.6  # ... or anywhere, which is more than walls take
THIN_UP_TO = 2.25  # pixels; blur alone makes sections seem this thick
CLEAR_FIT, CLEARLY_BETTER = 0.1, 1.15  # a correlation, and a ratio of misfits, beyond noise


class EstimatedSize(NamedTuple):
    """A voxel size that the caller did not give."""

    z: int
    y: int = 1
    x: int = 1


class Fit(NamedTuple):
    """How channels correlate where their edges meet: by their offsets, or if those were negated."""

    given: float
    negated: float

    @property
    def is_opposed(self) -> bool:
        """Whether one channel is high where the other is low."""
        return self.given < -max(CLEAR_FIT, self.negated)

    @property
    def has_wrong_sign(self) -> bool:
        """Whether negated offsets would fit clearly better."""
        return self.negated > CLEAR_FIT and 1 - self.given > CLEARLY_BETTER * (1 - self.negated)


def fit_nearest_channels(affinities: PredictedAffinities) -> Fit:
    """Compare the nearest edges along different axes that end in one voxel."""
    pairs = combinations(filter(None, affinities.nearest), 2)
    return _fit(affinities, [(a, b, np.subtract(a.offset, b.offset)) for a, b in pairs])


def fit_far_channels(affinities: PredictedAffinities) -> Fit:
    """Compare each long edge with the nearest one along its main axis that lies halfway."""
    pairs = [(far, affinities.nearest[int(np.abs(far.offset).argmax())]) for far in affinities.far]
    halfway = [(a, b, np.divide(a.offset, 2).astype(int)) for a, b in pairs if b]
    return _fit(affinities, halfway)


def _fit(affinities: PredictedAffinities, pairs: Iterable[tuple[Channel, Channel, Array]]) -> Fit:
    """Return the mean over pairs of channels with their shift, or 0 if they tell nothing."""
    patches, fits = affinities.prediction.patches, []
    for one, other, shift in pairs:
        numbers, margin = (
            (one.number, other.number),
            tuple(np.maximum(abs(shift), np.abs(one.offset))),
        )
        fit = [texture.correlate(patches, numbers, tuple(each), margin) for each in (shift, -shift)]
        if None not in fit:
            fits.append(fit)
    return Fit(*np.mean(np.array(fits), axis=0).tolist()) if fits else Fit(0, 0)


def seems_inverted(affinities: PredictedAffinities, thin_below: float = SURELY_THIN) -> bool:
    """Return whether what attracts is a lesser part that is thin or encloses the rest."""
    if affinities.is_boundary_map:
        return _has_dark_boundaries(affinities)
    nearest = [channel.number for channel in affinities.nearest if channel]
    attracts = affinities.prediction.sample >= affinities.rule.attracts
    near = attracts[nearest]
    if near.size == 0 or not 0 < near.any(axis=0).mean() < 0.5:
        return False
    if far := [each.number for each in affinities.far]:  # longer edges cross more boundaries
        return attracts[far].mean() > near.mean() and not fit_far_channels(affinities).is_opposed
    largest = total = 0
    for repels in texture.middle_slices(_find_unattracted(affinities)):
        largest += np.bincount(ndimage.label(repels)[0][repels]).max(initial=0)
        total += repels.sum()
    is_thin = near.all(axis=0).sum() < thin_below * near.any(axis=0).sum()
    return bool(largest < ONE_BACKGROUND * total or is_thin)


def _has_dark_boundaries(affinities: PredictedAffinities) -> bool:
    """Judge a boundary map as it is read, that is, inverted to be high inside objects."""
    sample = affinities.prediction.sample
    if sample.size == 0:
        return False
    middle = (int(sample.min()) + int(sample.max())) / 2
    high_rooms = low_rooms = known = 0
    for (values,) in texture.middle_slices(affinities.prediction.patches):
        high_rooms += texture.measure_rooms(values > middle, values > 0)
        low_rooms += texture.measure_rooms(values <= middle, values > 0)
        known += int(np.count_nonzero(values))
    most, least = max(high_rooms, low_rooms), min(high_rooms, low_rooms)
    if most > max(TELLING_ROOMS * known, TELLING_RATIO * least):
        return low_rooms > high_rooms
    return bool(sample.mean() < (1 - INVERTED_FROM_MEAN) * MAX_AFFINITY)


def weigh_background(affinities: PredictedAffinities) -> float:
    """Return 1 or more if there are objects, and more around them than walls would explain."""
    if not affinities.is_boundary_map:  # calibration widens the walls, which makes no background
        affinities = replace(affinities, probabilities=calibrate(FLAT))
    prediction, attracts = affinities.prediction, affinities.rule.attracts
    if not any(affinities.nearest) or not (prediction.sample >= attracts).any():
        return 0.0
    patches = _find_unattracted(affinities)
    areas = [each[slice(*find_middle(len(each), WIDE_DEPTH))].min(axis=0) for each in patches]
    share = texture.measure_wide_share(areas, WIDE_SIDE)
    wide = np.where(prediction.blanks > 0, prediction.blanks < attracts, share).mean()
    if affinities.is_boundary_map:  # whose blurred walls may take most of it, and lie flat
        return float(wide / MAP_BACKGROUND_SHARE)
    strongest = prediction.sample[[each.number for each in affinities.nearest if each]].max(axis=0)
    return float(max(wide / BACKGROUND_SHARE, np.mean(strongest < attracts) / CROWDED_SHARE))


def estimate_voxel_size(affinities: PredictedAffinities) -> EstimatedSize | None:
    """Return it if the image is a stack of thick sections."""
    if min(affinities.prediction.blocking.image.shape) == 1:
        return None
    in_plane = [channel.number for channel in affinities.nearest[1:] if channel]
    phases = np.where(np.arange(MAX_AFFINITY + 1) < affinities.rule.attracts, 1, 2).astype(np.uint8)
    phases[0] = 0  # masked
    patches = affinities.prediction.patches if in_plane else []
    thickness = texture.estimate_thickness([phases[each[in_plane].min(axis=0)] for each in patches])
    if thickness < THICK_FROM:  # so that a small change of the image has a small effect
        thickness = float(np.interp(thickness, (THIN_UP_TO, THICK_FROM), (1, THICK_FROM)))
    return EstimatedSize(math.ceil(thickness)) if thickness > 1 else None


def _find_unattracted(affinities: PredictedAffinities) -> list[Mask]:
    """Return the pixels of each patch that no neighbour attracts, inside the mask."""
    nearest = [channel.number for channel in affinities.nearest if channel]
    strongest = [patch[nearest].max(axis=0) for patch in affinities.prediction.patches]
    return [(each > 0) & (each < affinities.rule.attracts) for each in strongest]
