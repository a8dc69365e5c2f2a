"""What an image file most likely holds."""

from typing import NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_kernels.level import Array


class Guess(NamedTuple):
    kind: str
    image: Array
    offsets: list[list[int]] | None


def interpret(
    image: Array,
    is_jpeg: bool,
    kind: str | None,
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
    if kind == "affinities" and offsets is None:
        if len(image) != image.ndim - 1:
            raise InputError(
                f"{size} affinities need their offsets, with channels first: "
                "for example --offsets '[[-1,0],[0,-1],[-4,0],[0,-4]]'"
            )
        offsets = (-np.eye(len(image), dtype=int)).tolist()
    return Guess(kind, image, offsets)
