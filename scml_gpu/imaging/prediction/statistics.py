"""A network's output with its mask, and what a sample of it shows of its values."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, Self, cast

import numpy as np

from scml_gpu.errors import InputError, warn
from scml_gpu.imaging.blockwise.blocking import Blocking, Box
from scml_gpu.imaging.blockwise.executor import Executor
from scml_gpu.imaging.prediction.blanks import has_blank_planes
from scml_gpu.imaging.prediction.sampling import find_middle, list_columns, list_lattices, thin_out
from scml_gpu.imaging.prediction.source import Images, Source, as_mask, read_on_host
from scml_gpu.imaging.prediction.texture import is_soft
from scml_gpu.imaging.prediction.values import find_full_scale, find_range, is_usual
from scml_gpu.runtime.arrays import gpu_of
from scml_kernels.backend import SERIAL, Backend
from scml_kernels.level import Array, Mask
from scml_kernels.voxels import Affinities

TELLING_BOXES = 4  # the lattice gets denser until this many of its boxes hold more than one value
BATCH = 256  # boxes that are read at a time
SAMPLE = 4096  # voxels of each box, about
PATCH_DEPTH = 16  # slices; fewer tell too little of how thick they are
PATCH_VOXELS, LEAST_PATCH_SIDE = 1 << 18, 64  # of all patches; more tell nothing new


class Loaded(NamedTuple):
    box: Box
    values: Array
    inside: Mask | None


@dataclass(frozen=True)
class Prediction:
    """Turns its values into uint8 affinities, which are high inside objects."""

    values: Source
    mask: Source | None
    blocking: Blocking
    full: int  # the value that stands for 1
    sample: Affinities  # by channel, from inside the mask
    patches: list[Affinities]  # of the sampled boxes that are not blank; see texture.py
    blanks: Affinities  # the one value of each sampled box that is blank, and 0 for the others
    has_blank_planes: bool  # of zeros, in a boundary map
    is_sampled_whole: bool
    is_inverted: bool = False

    def invert(self) -> Self:
        """Return the prediction with the opposite polarity."""
        blanks, *patches = (
            np.maximum(~each, 1) * (each > 0) for each in (self.blanks, *self.patches)
        )
        return replace(
            self,
            is_inverted=not self.is_inverted,
            sample=~self.sample,
            patches=patches,
            blanks=blanks,
        )

    def load(self, backend: Backend, box: Box) -> Loaded:
        """Read the part of a box that lies in the image, onto the back end's device."""
        box &= self.blocking.image
        inside = backend.to_device(as_mask(self.mask.read(box)[0])) if self.mask else None
        return Loaded(box, backend.to_device(self.values.read(box)), inside)

    def encode(self, backend: Backend, loaded: Loaded, box: Box) -> tuple[Affinities, Mask | None]:
        """Return the affinities in a box, with 0 where masked, and the mask if there is one."""
        window = box.within(loaded.box)
        values = loaded.values[(slice(None), *window)]
        inside = None if loaded.inside is None else loaded.inside[window]
        if inside is not None and values.dtype != np.uint8:
            values = backend.xp.where(inside, values, 0)
        affinities = backend.encode(values, self.full, self.is_inverted)
        if affinities is None:
            low, high = _range_in(self.values, values, box)
            raise InputError(
                f"{self.values.name} seemed to lie in [0, {self.full}], but their range at "
                f"{box.describe(len(self.blocking.shape))} is [{low:.8g}, {high:.8g}]"
            )
        if inside is not None:
            affinities *= inside
        return affinities, inside


def pool(predictions: Sequence[Prediction]) -> Prediction:
    """Join the samples of an image's time points."""
    return replace(
        predictions[0],
        sample=np.concatenate([each.sample for each in predictions], axis=1),
        patches=[patch for each in predictions for patch in each.patches],
        blanks=np.concatenate([each.blanks for each in predictions]),
    )


class BoxSample(NamedTuple):
    low: float
    high: float
    voxels: Array
    patch: Array | None = None
    patch_mask: Mask | None = None
    has_soft_mask: bool = False


def sample_statistics(images: Images, blocking: Blocking, executor: Executor) -> Prediction:
    """Draw a sample that is the same for any store. An unusual range is checked on every block."""
    source, dtype, gpu = images.input, images.input.array.dtype, gpu_of(images.input.array)

    def read_all(task: Callable[..., Any], places: Iterable[Any]) -> Iterator[Any]:
        waiting, read = iter(places), partial(task, source, images.mask, gpu)
        while batch := list(islice(waiting, BATCH)):
            yield from executor.map(read, batch, on_gpu=gpu is not None)

    for boxes, is_whole in list_lattices(blocking.image.shape):  # noqa: B007
        samples = list(read_all(partial(_sample_box, len(boxes)), boxes))
        if sum(each.low < each.high for each in samples) >= TELLING_BOXES:
            break
    low, high = min(each.low for each in samples), max(each.high for each in samples)
    if not (is_whole or is_usual(dtype, find_full_scale(dtype, low, high, source.name))):
        blocks = map(partial(blocking.image.part_at, sides=blocking.block), blocking.block_places)
        for each in read_all(partial(_sample_box, 1), blocks):
            low, high = min(low, each.low), max(high, each.high)
    full = find_full_scale(dtype, low, high, source.name)
    if not is_usual(dtype, full) and dtype.kind != "f":
        warn(f"the range of {source.name} fills little of {dtype}, so {full} is taken for 1")
    if any(each.has_soft_mask for each in samples):
        warn(
            "the mask seems to hold probabilities, but all that is not 0 counts as inside; "
            "threshold it first, or give it as --foreground-channel of the prediction"
        )

    def encode(values: Array) -> Affinities:
        return cast(Affinities, SERIAL.encode(values, full, False))  # the range was checked

    voxels = encode(np.concatenate([each.voxels for each in samples], axis=1))
    varied = [each for each in samples if each.patch is not None]
    patches = [encode(_crop(each.patch, len(varied))) for each in varied]
    for patch, each in zip(patches, varied, strict=True):
        patch *= True if each.patch_mask is None else _crop(each.patch_mask, len(varied))
    blanks = np.zeros(len(samples), np.uint8)
    for at, each in enumerate(samples):
        if each.low == each.high:
            blanks[at] = encode(each.voxels[:1, :1]).item()
    columns = () if source.has_channels else list_columns(blocking.image.shape)
    is_blank = any(read_all(partial(has_blank_planes, high), columns))
    return Prediction(
        source, images.mask, blocking, full, voxels, patches, blanks, is_blank, is_whole
    )


def _sample_box(
    boxes: int, source: Source, mask: Source | None, gpu: int | None, box: Box
) -> BoxSample:
    values, given = read_on_host(source, mask, gpu, box)
    inside, count = None, box.size
    if given is not None:
        if not (count := int(np.count_nonzero(inside := as_mask(given)))):
            return BoxSample(math.inf, -math.inf, np.zeros((len(values), 0), values.dtype))
        values = np.where(inside, values, values[0].flat[inside.argmax()])
    axes = max(sum(size > 1 for size in box.shape), 1)
    stride = round((count / SAMPLE) ** (1 / axes)) | 1  # odd, since patterns are often even
    picks: Any = np.ix_(*(thin_out(size, stride) for size in box.shape))
    is_taken = np.ones([each.size for each in picks], np.bool_) if inside is None else inside[picks]
    if inside is not None and not is_taken.any():
        picks, is_taken = np.ix_(*map(np.arange, box.shape)), inside
    voxels = values[(slice(None), *picks)][:, is_taken]
    if voxels.dtype == np.uint8 and voxels.max() > max(voxels.min(), 1):  # that settles it
        low, high = float(voxels.min()), float(voxels.max())
    else:
        low, high = _range_in(source, np.ascontiguousarray(values), box)
    is_soft_mask = given is not None and is_soft(given)
    if low == high:  # a large and sparse image has millions of such boxes
        kept = max(1, voxels.shape[1] * min(boxes, BATCH) // boxes)
        return BoxSample(low, high, voxels[:, :kept].copy(), has_soft_mask=is_soft_mask)
    # The patch lies where values vary, since padding or a background may fill the rest.
    z = np.broadcast_to(picks[0], is_taken.shape)[is_taken]
    varied = z[(voxels[0] > low) & (voxels[0] < high)]
    start = np.median(varied if len(varied) else z) - (PATCH_DEPTH - 1) / 2
    start = max(min(start, box.shape[0] - PATCH_DEPTH), 0)
    slab = slice(math.floor(start), math.ceil(start) + PATCH_DEPTH)
    patch_mask = None if inside is None else inside[slab].copy()
    return BoxSample(low, high, voxels, values[:, slab].copy(), patch_mask, is_soft_mask)


def _crop(patch: Any, patches: int) -> Array:
    """Keep the middle of one of so many patches."""
    depth, *sides = patch.shape[-3:]
    area = PATCH_VOXELS / patches / depth
    side = max(LEAST_PATCH_SIDE, math.ceil(max(math.sqrt(area), area / min(sides))))
    return patch[(..., *(slice(*find_middle(size, side)) for size in sides))]


def _range_in(source: Source, values: Array, box: Box) -> tuple[float, float]:
    """Find the range of a box's values. A NaN is refused with its place in the caller's array."""
    ndim = len(source.shape)
    values = values.reshape(len(values), *values.shape[-ndim:])
    if source.has_channels:
        return find_range(values, source.name, (0, *box.low[-ndim:]))
    return find_range(values[0], source.name, box.low[-ndim:])
