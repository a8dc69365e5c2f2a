"""Arrays that stay in their files. They are sliced by a tuple of slices, and can be pickled."""

import math
import mmap
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scml_gpu.errors import require
from scml_kernels.backend import to_host
from scml_kernels.level import Array
from scml_kernels.voxels import Shape, Window


@dataclass(frozen=True)
class Mapped:
    """Mapped anew for each layer, so that the pages that were read never add up."""

    path: str
    offset: int
    shape: Shape
    dtype: np.dtype
    is_fortran: bool = False
    copied: int | None = None  # the stamp of the array of which it is a passing copy

    def _map(self, mode: Any) -> Array:
        order: Any = "F" if self.is_fortran else "C"
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape, order)

    def __getitem__(self, window: Window) -> Array:
        values = np.empty(self._map("r")[window].shape, self.dtype.newbyteorder("="))
        if values.ndim < 4:
            values[...] = self._map("r")[window]
        for at in range(len(values) if values.ndim >= 4 else 0):
            values[at] = self._map("r")[window][at]
        return values

    def __setitem__(self, window: Window, values: Array) -> None:
        self._map("r+")[window] = values


def mapped(array: np.memmap) -> Mapped:
    path = os.fspath(array.filename or "")
    return Mapped(path, array.offset, array.shape, array.dtype, not array.flags.c_contiguous)


def new_npy(path: Path, shape: Shape, dtype: Any) -> Mapped:
    array = mapped(np.lib.format.open_memmap(path, "w+", dtype, shape))
    if hasattr(os, "posix_fallocate"):  # a full disk is then an error, and no crash
        with open(path, "r+b") as file:
            os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
    return array


@dataclass(frozen=True)
class Hdf5Array:
    path: str
    name: str
    shape: Shape
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, window: Window) -> Array:
        with open_hdf5(self.path) as file:
            return file[self.name][window]


@contextmanager
def open_hdf5(path: str | Path) -> Iterator[Any]:
    h5py = require("h5py", "imaging")
    try:
        file = h5py.File(path, "r")
    except BlockingIOError:  # the caller has it open for writing labels
        file = h5py.File(path, "r", locking=False)
    with file:
        yield file


@dataclass(frozen=True)
class Stacked:
    """Arrays of one shape and type, in row-major order of the leading axes."""

    layers: Sequence[Any]
    leading: Shape

    @property
    def shape(self) -> Shape:
        return (*self.leading, *self.layers[0].shape)

    @property
    def dtype(self) -> np.dtype:
        return self.layers[0].dtype

    def __getitem__(self, window: Window) -> Array:
        numbers = np.arange(len(self.layers)).reshape(self.leading)[window[: len(self.leading)]]
        values = np.stack(
            [self.layers[at][window[len(self.leading) :]] for at in numbers.ravel().tolist()]
        )
        return values.reshape(numbers.shape + values.shape[1:])


@dataclass(frozen=True)
class View:
    """Some axes of an array in another order. The others stand at `fixed`, or at 0."""

    array: Any
    axes: str  # a letter for each of the array's; "_" may repeat
    order: str  # one that the array lacks has length 1
    fixed: Mapping[str, int]

    def _picked(self, sizes: Sequence[int]) -> Shape:
        return tuple(sizes[self.axes.index(a)] if a in self.axes else 1 for a in self.order)

    @property
    def shape(self) -> Shape:
        return self._picked(self.array.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    @property
    def chunks(self) -> Shape | None:
        chunks = getattr(self.array, "chunks", None)
        return chunks and self._picked(chunks)

    def _outer(self, window: Window) -> Window:
        spots = {axis: slice(at, at + 1) for axis, at in self.fixed.items()}
        spots |= dict(zip(self.order, window, strict=True))
        return tuple(spots.get(axis, slice(0, 1)) for axis in self.axes)

    def __getitem__(self, window: Window) -> Array:
        values = np.asarray(self.array[self._outer(window)])
        places = [self.axes.index(axis) for axis in self.order if axis in self.axes]
        return np.moveaxis(values, places, range(len(places))).reshape(self._picked(values.shape))

    def __setitem__(self, window: Window, values: Array) -> None:
        places = [self.order.index(axis) for axis in self.axes if axis in self.order]
        shape = [values.shape[self.order.index(a)] if a in self.order else 1 for a in self.axes]
        self.array[self._outer(window)] = np.moveaxis(values, places, range(len(places))).reshape(
            shape
        )


def whole(array: Any) -> Array:
    return array[(slice(None),) * len(array.shape)]


def innermost(array: Any) -> Any:
    return innermost(array.array) if isinstance(array, View) else array


def is_from(array: Any, library: str) -> bool:
    return type(array).__module__.partition(".")[0] == library


def reopened(array: Any) -> Any:
    """A memory map or an HDF5 dataset as one of ours, if its file can be opened again."""
    if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) and array.mode != "c":
        return mapped(array) if array.filename and os.path.isfile(array.filename) else array
    if is_from(array, "h5py") and os.path.isfile(array.file.filename):
        array.file.flush()
        return Hdf5Array(os.path.abspath(array.file.filename), array.name, array.shape, array.dtype)
    return array


def folder_of(array: Any) -> Path | None:
    """Of a Zarr array on a file system."""
    root = is_from(array, "zarr") and getattr(array.store, "root", None)
    return Path(root, array.path) if isinstance(root, Path) else None


def stamp(array: Any) -> int:
    """Changes with the content: from the values in memory, and the sizes and times of files."""
    array = innermost(reopened(array))
    if isinstance(array, Mapped) and array.copied is not None:
        return array.copied
    if isinstance(array, Stacked):
        return zlib.crc32(repr(list(map(stamp, array.layers))).encode())
    if hasattr(array, "__dlpack_device__"):
        total, layers = 0, max(1, (1 << 24) // math.prod(array.shape[1:]))
        for start in range(0, len(array), layers):
            total = zlib.crc32(
                np.ascontiguousarray(to_host(array[start : start + layers])).data, total
            )
        return total
    if place := folder_of(array) or getattr(array, "path", None):
        files = sorted(Path(place).rglob("*")) if os.path.isdir(place) else [Path(place)]
        facts = [(file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
        return zlib.crc32(repr(facts).encode())
    return 0
