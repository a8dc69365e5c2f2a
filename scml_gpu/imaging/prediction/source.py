"""Callers' images, in memory or in a store, read a box at a time."""

import sys
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.blockwise.executor import Executor
from scml_gpu.runtime.arrays import as_array, is_integer, working_on
from scml_gpu.runtime.limits import check_image_size
from scml_gpu.runtime.stores import is_from, is_stored
from scml_kernels.backend import to_host
from scml_kernels.level import Array, Mask
from scml_kernels.voxels import Shape

ATTEMPTS = 3  # network stores fail now and then


@dataclass(frozen=True)
class Source:
    array: Any  # anything with a shape, a dtype and slicing
    name: str
    has_channels: bool = False

    @property
    def shape(self) -> Shape:
        """The shape without the channels."""
        return tuple(self.array.shape[1:] if self.has_channels else self.array.shape)

    def read(self, box: Box) -> Array:
        """Return the values in a box as (channels, z, y, x). It is a view if that can be."""
        window = box.slices[-len(self.shape) :]
        window = (slice(None), *window) if self.has_channels else window
        for _ in range(ATTEMPTS):
            try:
                values = as_array(_compute(self.array[window]), self.name)
                values = values if self.has_channels else values[None]
                return values[(slice(None), *[None] * (3 - len(self.shape)))]
            except (InputError, MemoryError):
                raise
            except Exception as error:  # each library has its own
                failure = error
        raise InputError(
            f"cannot read {self.name} at {box.describe(len(self.shape))}: "
            f"{type(failure).__name__}: {failure}"
        ) from failure


class Images(NamedTuple):
    """A prediction, and the images of its shape that go with it."""

    input: Source  # affinities if it has channels, and else a boundary map
    mask: Source | None = None
    superpixels: Source | None = None
    markers: Source | None = None

    @property
    def given(self) -> dict[str, Source]:
        """The images that the caller has passed, by role."""
        return {role: source for role, source in self._asdict().items() if source}

    def share(self, executor: Executor) -> "Images":
        """Return the images in the form in which the executor's tasks can read them."""
        pairs = self.given.items()
        return Images(
            **{role: replace(each, array=executor.share(each.array)) for role, each in pairs}
        )


def open_images(values: Any, kind: str, **companions: Any) -> Images:
    """Check a prediction of the kind "affinities" or "boundaries", and what goes with it."""
    source = open_image(values, kind, has_channels=kind == "affinities")
    if kind == "boundaries" and len(source.shape) not in (2, 3):
        raise InputError(
            f"a boundary map has shape ([z,] y, x), with no channels; not {source.shape}"
        )
    pairs = companions.items()
    return Images(
        source, **{role: open_like(each, f"the {role}", source.shape) for role, each in pairs}
    )


def open_image(values: Any, name: str, has_channels: bool = False) -> Source:
    """Check a caller's array or store, without reading its values."""
    array = values if is_stored(values) or isinstance(values, np.memmap) else as_array(values, name)
    if not all(map(is_integer, array.shape)):
        raise InputError(f"the shape of {name} is not known: {array.shape}")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be numbers, not {array.dtype}")
    if 0 in array.shape:
        raise InputError(f"{name} of shape {tuple(array.shape)} hold no pixel")
    check_image_size(array.shape, name)
    return Source(array, name, has_channels)


def open_like(values: Any, name: str, shape: Shape) -> Source | None:
    """Open an image that must have the prediction's shape."""
    source = None if values is None else open_image(values, name)
    if source and source.shape != shape:
        raise InputError(f"shapes disagree: {source.shape} for {name}, {shape} for the image")
    return source


def load_like(values: Any, name: str, shape: Shape) -> Array:
    """Load a whole image that must have this shape."""
    array = as_array(values, name)
    open_like(array, name, shape)
    return array


def read_on_host(
    source: Source, mask: Source | None, gpu: int | None, box: Box
) -> tuple[Array, Array | None]:
    """Return the values in a box and those of any mask, from whichever device holds them."""
    with working_on(gpu):
        return to_host(source.read(box)), to_host(mask.read(box)[0]) if mask else None


def as_mask(values: Array) -> Mask:
    """Return where the values are not 0."""
    if values.dtype.kind == "f" and (values != values).any():
        raise InputError("the mask holds NaN")
    return values if values.dtype.kind == "b" else values != 0


def _compute(values: Any) -> Any:
    """Compute a piece of a Dask array where it is needed, unless a cluster holds it."""
    if not is_from(values, "dask"):
        return values
    if "distributed" in sys.modules:
        # Dask may be importing it on another thread, and this waits for that.
        from distributed import futures_of, get_client

        if futures_of(values):
            return values.compute(scheduler=get_client())
    return values.compute(scheduler="synchronous")
