"""Pictures of segmentations."""

from typing import Any

import numpy as np

from scml_gpu.errors import require
from scml_gpu.runtime.files import PathLike, atomic
from scml_kernels.level import Array

SMALLEST_SIDE, GAP = 600, 8  # pixels


def save_beside(path: PathLike, photo: Array, labels: Array) -> None:
    """An 8-bit photograph, and beside it each segment in its mean colour."""
    flat, sizes = labels.ravel(), np.maximum(np.bincount(labels.ravel()), 1)
    means = [np.bincount(flat, channel.ravel()) / sizes for channel in np.moveaxis(photo, -1, 0)]
    _save(path, np.hstack([photo, _outlined(np.stack(means, axis=-1)[labels], labels)]))


def save_outlines(path: PathLike, kind: str, image: Any, labels: Any) -> None:
    """The outlines over the image, or over the middle slice along each axis of a volume.

    Only those slices are read.
    """
    everything = (slice(None),) * len(labels.shape)
    windows = [everything]
    if len(labels.shape) == 3:
        middles = [slice(size // 2, size // 2 + 1) for size in labels.shape]
        windows = [(*everything[:at], middles[at], *everything[at + 1 :]) for at in range(3)]
    views = []
    for axis, window in enumerate(windows):
        if kind == "affinities":
            values = -image[(slice(None), *window)].mean(axis=0, dtype=np.float32)[..., None]
        else:
            values = image[(*window, slice(None))] if kind == "photo" else image[window][..., None]
        values = np.nan_to_num(values[..., : 3 if values.shape[-1] >= 3 else 1].astype(np.float32))
        view = values, labels[window]
        views.append(view if len(windows) == 1 else tuple(part.squeeze(axis) for part in view))
    zoom = max(1, SMALLEST_SIDE // max(labels.shape))  # or the outlines would hide the image
    low, high = min(view[0].min() for view in views), max(view[0].max() for view in views)
    panels = []
    for view in views:
        values, segments = (part.repeat(zoom, 0).repeat(zoom, 1) for part in view)
        panels.append(_outlined((values[..., :3] - low) * (255 / (high - low or 1)), segments))
    width = max(panel.shape[1] for panel in panels)
    padded = [
        np.pad(p, ((GAP, 0), (0, width - p.shape[1]), (0, 0)), constant_values=255) for p in panels
    ]
    _save(path, np.vstack(padded)[GAP:])


def _outlined(rgb: Array, labels: Array) -> Array:
    outline = np.zeros(labels.shape, np.bool_)
    outline[:-1] |= labels[:-1] != labels[1:]
    outline[:, :-1] |= labels[:, :-1] != labels[:, 1:]
    return np.where(outline[..., None], (255, 170, 0), rgb)


def _save(path: PathLike, picture: Array) -> None:
    with atomic(path) as scratch:
        require("imageio.v3", "imaging").imwrite(scratch, picture.astype(np.uint8))
