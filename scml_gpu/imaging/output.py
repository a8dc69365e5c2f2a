"""The label image, filled a box at a time."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.imaging.blocks import Box, Layout
from scml_gpu.imaging.patchwork import Patchwork
from scml_gpu.imaging.segmentation import placed
from scml_gpu.imaging.work import Site, Threads, Work
from scml_gpu.runtime.arrays import gpu_of
from scml_kernels.level import Index


def check_out(out: Any, shape: tuple[int, ...]) -> None:
    if not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
        raise InputError(f"out must be an array that can be filled, not {type(out).__name__}")
    if tuple(out.shape) != shape:
        raise InputError(f"shapes disagree: {tuple(out.shape)} for out, {shape} for the image")
    if getattr(out.dtype, "kind", None) not in ("i", "u"):
        raise InputError(f"out must hold whole numbers, such as uint32, not {out.dtype}")
    if getattr(out, "read_only", False) or (
        isinstance(out, np.ndarray) and not out.flags.writeable
    ):
        raise InputError("out is read-only")


def filled(work: Work, images: Sequence[Patchwork], count: int, out: Any, gpu: int | None) -> Any:
    """`out`, or else a new array on this GPU or the host."""
    site = work.site
    if out is None:
        new = site.backend.xp.empty(site.layout.shape, Index)
        return placed(filled(work, images, count, new, gpu), gpu)
    if count > np.iinfo(out.dtype).max:
        raise InputError(f"out holds {out.dtype}, which is too small for {count:,} labels")
    boxes = {box: box for box in site.layout.image.pieces(_sides(site.layout, out))}
    with work.clock.timing("write", len(boxes)) as done:
        Threads(site.threads).run(partial(_fill, images, out), site, boxes, done)
    return out


def _sides(layout: Layout, out: Any) -> Sequence[int]:
    """Of boxes about as large as tiles, that share no chunk of the store."""
    chunks = getattr(out, "shards", None) or getattr(out, "chunks", None)
    if not chunks or not all(isinstance(side, int) for side in chunks):
        return layout.tile
    chunks = (1, *chunks)[-3:]
    return [max(side // chunk, 1) * chunk for side, chunk in zip(layout.tile, chunks, strict=True)]


def _fill(images: Sequence[Patchwork], out: Any, site: Site, box: Box) -> None:
    labels, ndim = images[0].read(site, box), len(site.layout.shape)
    for image in images[1:]:
        labels += image.read(site, box)
    out[box.slices[-ndim:]] = placed(labels.reshape(box.shape[-ndim:]), gpu_of(out))
