"""What an image file most likely holds."""

from typing import NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.imaging.checks import probabilities
from scml_kernels.level import Array

# Boundaries are thin, so a map that is this bright on average has dark ones.
INVERTED_FROM_MEAN = 0.6


class Guess(NamedTuple):
    kind: str
    image: Array  # with the usual polarity
    offsets: list[list[int]] | None
    description: str


def interpret(
    image: Array,
    is_jpeg: bool,
    kind: str | None,
    invert: bool | None,
    offsets: list[list[int]] | None,
) -> Guess:
    """Arguments that are None are guessed."""
    has_colours = image.ndim == 3 and image.shape[-1] in (3, 4) and offsets is None
    if has_colours and (image[..., :3] == image[..., :1]).all():
        image, has_colours = image[..., 0], False
    if image.ndim == 4 and 1 in (image.shape[0], image.shape[-1]) and offsets is None:
        image = image[0] if image.shape[0] == 1 else image[..., 0]
    if kind is None:
        if offsets is not None or image.ndim == 4 or (image.ndim == 3 and len(image) == 2):
            kind = "affinities"
        else:
            kind = "photo" if has_colours or is_jpeg else "boundaries"
    size = "×".join(map(str, image.shape))
    if kind == "photo":
        return Guess(kind, image, None, f"a {size} photograph")

    values, full = probabilities(image, kind)
    if invert is None:
        invert = kind == "boundaries" and values.mean() > INVERTED_FROM_MEAN * full
    if invert:
        values = ~values if values.dtype == np.bool_ else full - values
    if kind == "boundaries":
        return Guess(
            kind,
            values,
            None,
            f"a {size} boundary map, {'low' if invert else 'high'} on boundaries",
        )
    if offsets is None:
        if len(values) != values.ndim - 1:
            raise InputError(
                f"{size} affinities need their offsets, with channels first: "
                "for example --offsets '[[-1,0],[0,-1],[-4,0],[0,-4]]'"
            )
        offsets = (-np.eye(len(values), dtype=int)).tolist()
    polarity = "low" if invert else "high"
    return Guess(
        kind, values, offsets, f"{size} affinities, {polarity} inside objects, offsets {offsets}"
    )
