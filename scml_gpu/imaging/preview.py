"""Pictures of segmentations."""

import numpy as np

from scml_gpu.errors import require
from scml_gpu.files import PathLike, atomic
from scml_kernels.level import Array


def save_beside(path: PathLike, photo: Array, labels: Array) -> None:
    """An 8-bit photograph, and beside it each segment in its mean colour."""
    flat, sizes = labels.ravel(), np.maximum(np.bincount(labels.ravel()), 1)
    means = [np.bincount(flat, channel.ravel()) / sizes for channel in np.moveaxis(photo, -1, 0)]
    _save(path, np.hstack([photo, _outlined(np.stack(means, axis=-1)[labels], labels)]))


def _outlined(rgb: Array, labels: Array) -> Array:
    outline = np.zeros(labels.shape, np.bool_)
    outline[:-1] |= labels[:-1] != labels[1:]
    outline[:, :-1] |= labels[:, :-1] != labels[:, 1:]
    return np.where(outline[..., None], (255, 220, 0), rgb)


def _save(path: PathLike, picture: Array) -> None:
    with atomic(path) as scratch:
        require("imageio.v3", "imaging").imwrite(scratch, picture.astype(np.uint8))
