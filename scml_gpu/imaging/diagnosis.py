"""Results that are plainly wrong, and their likely causes. Only what is inside the mask counts."""

import numpy as np
from scipy import ndimage

from scml_gpu.errors import warn
from scml_gpu.imaging.links import Predicted
from scml_gpu.imaging.prediction import Prediction
from scml_kernels.level import Array
from scml_kernels.voxels import LOOSE, TOP

NEARLY_ALL = 0.9
INVERTED_FROM_MEAN = 0.6  # boundaries are thin, so a map this high on average has low ones
# On thin walls, less than this share of the voxels with an attracting face have only such.
SURELY_WALLS, LIKELY_WALLS = 0.25, 0.5
ONE_BACKGROUND = 0.6  # around objects, at least this share of what is left is in one piece


def has_low_boundaries(prediction: Prediction) -> bool:
    """Of a boundary map, as it is read."""
    return prediction.sample.size > 0 and prediction.sample.mean() < (1 - INVERTED_FROM_MEAN) * TOP


def seems_inverted(links: Predicted, thickness: float = SURELY_WALLS) -> bool:
    """Whether what attracts looks like walls: a lesser part, that is thin or encloses the rest."""
    if links.is_boundary_map:
        return has_low_boundaries(links.prediction)
    faces, lowest = [face.number for face in links.faces if face], links.joining.attracts
    attracts = links.prediction.sample >= lowest
    near = attracts[faces]
    if near.size == 0 or not 0 < near.any(axis=0).mean() < 0.5:
        return False
    if far := [each.number for each in links.given if max(map(abs, each.offset)) > 1]:
        return attracts[far].mean() > near.mean()  # longer links cross more walls
    views = [(view[faces] < lowest).all(axis=0) for view in links.prediction.views]
    rooms = [np.bincount(ndimage.label(view)[0].ravel())[1:] for view in views]
    encloses = sum(each.max(initial=0) for each in rooms) < ONE_BACKGROUND * sum(map(sum, rooms))
    return encloses or near.all(axis=0).sum() < thickness * near.any(axis=0).sum()


def warn_if_wrong(links: Predicted, sizes: Array, segments: int, superpixels: int | None) -> None:
    """`sizes` are those of the segments before the flood."""
    kind = (
        "a boundary map is high between" if links.is_boundary_map else "affinities are high inside"
    )
    polarity = f"check the polarity ({kind} objects)"
    attracts = links.prediction.sample >= links.joining.attracts
    units, name = (superpixels, "superpixels") if superpixels else (sizes[LOOSE:].sum(), "pixels")
    outcome = degenerate(segments, units, name)
    if seems_inverted(links, LIKELY_WALLS):
        cause = f"the values seem to be inverted; {polarity} and beta, or mask a background"
    elif outcome and (attracts.all() or not attracts.any()):
        side = "repels" if attracts.any() else "attracts"
        cause = f"no value reaches the threshold, so nothing {side}; {polarity} and beta"
    elif outcome:
        cause = f"{polarity} and beta"
    else:
        return
    warn(f"the result is {outcome or 'probably wrong'}: {cause}")


def degenerate(segments: int, units: int, name: str) -> str | None:
    """`units` is how many pixels or superpixels there were to cluster."""
    if units > 1 and (segments == 1 or segments > NEARLY_ALL * units):
        return "one segment" if segments == 1 else f"nearly all single {name}"
    return None
