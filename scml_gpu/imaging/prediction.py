"""A network's output with its mask, and what a sample of its blocks shows."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from scml_gpu.errors import InputError, warn
from scml_gpu.imaging.blocks import Box, Layout, layout_of
from scml_gpu.imaging.sources import Source, read_mask, source_like
from scml_gpu.imaging.values import full_scale, is_usual, value_range
from scml_gpu.imaging.work import Runner
from scml_gpu.runtime.arrays import gpu_of, namespace, working_on
from scml_gpu.runtime.limits import check_last_graph
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.level import Array

LAST_EDGES_A_VOXEL = 0.003  # on electron microscopy
SURVEYED_BLOCKS = 16  # at a time, until ...
TELLING_BLOCKS = 4  # ... this many of them hold more than one value
SAMPLE = 4096  # voxels of each, about
VIEW = 128  # the longest side of the slice that is kept of each


class Loaded(NamedTuple):
    box: Box
    values: Array
    inside: Array  # or None


@dataclass(frozen=True)
class Prediction:
    """Its codes are high inside objects, whatever the values are."""

    values: Source
    mask: Source | None
    layout: Layout
    full: int  # the value that stands for 1
    sample: Array  # codes by channel, from inside the mask
    views: list[Array]  # and those of some slices that it leaves whole
    is_surveyed_whole: bool
    is_inverted: bool = False

    @property
    def gpu(self) -> int | None:
        return gpu_of(self.values.array)

    def inverted(self) -> Self:
        views = [~view for view in self.views]
        return replace(self, is_inverted=not self.is_inverted, sample=~self.sample, views=views)

    def load(self, backend: Backend, box: Box) -> Loaded:
        box &= self.layout.image
        inside = self.mask and backend.take(read_mask(self.mask, box))
        return Loaded(box, backend.take(self.values.read(box)), inside)

    def codes(self, backend: Backend, loaded: Loaded, box: Box) -> tuple[Array, Array]:
        """The codes in a box of the image, absent where masked, and the mask if there is one."""
        window = box.within(loaded.box)
        values = loaded.values[(slice(None), *window)]
        inside = None if loaded.inside is None else loaded.inside[window]
        if inside is not None and values.dtype != np.uint8:
            values = backend.xp.where(inside, values, 0)
        codes = backend.encode(values, self.full, self.is_inverted)
        if codes is None:
            low, high = _range(self.values, values, box)
            raise InputError(
                f"{self.values.name} seemed to lie in [0, {self.full}], but their range at "
                f"{box.named(len(self.layout.shape))} is [{low:.8g}, {high:.8g}]"
            )
        if inside is not None:
            codes *= inside
        return codes, inside


def _range(source: Source, values: Array, box: Box) -> tuple[float, float]:
    ndim = len(source.shape)
    shaped = values[(slice(None) if source.has_channels else 0, *[0] * (3 - ndim))]
    return value_range(shaped, source.name, (0,) * source.has_channels + box.low[-ndim:])


class Glance(NamedTuple):
    low: float
    high: float
    sample: Array
    view: Array = None


def surveyed(values: Source, mask: Any, voxel_size: Any, runner: Runner) -> Prediction:
    """The sample is the same for any store. An unusual range is confirmed on every block."""
    layout, dtype = layout_of(values.shape, voxel_size), values.array.dtype
    if mask is None:
        check_last_graph(round(LAST_EDGES_A_VOXEL * layout.image.size))
    mask, values = source_like(mask, "the mask", values.shape), runner.share(values)
    mask, gpu = mask and runner.share(mask), gpu_of(values.array)
    seen: list[Glance] = []
    waiting, telling = layout.scattered_blocks(), 0
    glance = partial(_glance, values, mask, gpu)

    def look(count: int) -> list[Glance]:
        boxes = [box for _, box in zip(range(count), waiting, strict=False)]
        return runner.map(glance, boxes, on_gpu=gpu is not None)

    def full_of(glances: list[Glance]) -> int:
        low, high = min(each.low for each in glances), max(each.high for each in glances)
        return full_scale(dtype, low, high, values.name) if low <= high else 1

    while telling < TELLING_BLOCKS and (batch := look(max(SURVEYED_BLOCKS, len(seen)))):
        seen += batch
        telling += sum(each.low < each.high for each in batch)
    is_whole, ranges = len(seen) == layout.block_count, list(seen)
    if not is_usual(dtype, full_of(seen)):
        while batch := look(64 * SURVEYED_BLOCKS):
            ranges += [each._replace(sample=None, view=None) for each in batch]
    full = full_of(ranges)
    if not is_usual(dtype, full) and dtype.kind != "f":
        note = f"the range of {values.name} fills little of {dtype}, so {full} is taken for 1"
        warn(note)
    sample = np.concatenate([each.sample for each in seen], axis=1)
    views = [HOST.encode(each.view, full, False) for each in seen if each.view is not None]
    return Prediction(values, mask, layout, full, HOST.encode(sample, full, False), views, is_whole)


def _glance(source: Source, mask: Source | None, gpu: int | None, box: Box) -> Glance:
    with working_on(gpu):
        values = source.read(box)
        xp, chosen = namespace(values), None
        if mask is not None:
            inside = to_host(read_mask(mask, box))
            if not inside.any():
                return Glance(math.inf, -math.inf, np.zeros((len(values), 0), values.dtype))
            chosen = np.flatnonzero(inside)
            filler = values[(0, *np.unravel_index(chosen[0], box.shape))]
            values = xp.where(xp.asarray(inside), values, filler)
        count = box.size if chosen is None else len(chosen)
        picks = np.arange(0, count, count // SAMPLE | 1)  # odd, since rows are often powers of two
        places = np.unravel_index(picks if chosen is None else chosen[picks], box.shape)
        sample = to_host(values[(slice(None), *map(xp.asarray, places))])
        view = None if count < box.size else to_host(values[:, box.shape[0] // 2, :VIEW, :VIEW])
        if sample.dtype == np.uint8 and sample.max() > max(sample.min(), 1):  # that settles it
            return Glance(int(sample.min()), int(sample.max()), sample, view)
        return Glance(*_range(source, xp.ascontiguousarray(values), box), sample, view)
