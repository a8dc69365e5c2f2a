"""Datasets in HDF5 files."""

import glob
import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from scml_gpu.errors import InputError, require
from scml_gpu.formats.images.attributes import hdf5_attributes, image_of
from scml_gpu.formats.images.axes import SPACE
from scml_gpu.formats.images.geometry import Geometry
from scml_gpu.formats.images.image import Image, Location, check_written, chosen, is_image
from scml_gpu.runtime.files import find_obstacle_to_replacing
from scml_gpu.runtime.hdf5 import IN_WRITING, find_holders, hdf5_array, open_hdf5

MATLAB_INTERNALS = ("#refs#", "#subsystem#")
CHUNK = {2: 512, 3: 64}  # the side, by the number of axes of space


def read_hdf5(location: Location) -> Image:
    with open_hdf5(location.path) as file:
        name = location.dataset
        if name is None or not is_image(file.get(name)):
            if (
                name
                and (link := file.get(name, getlink=True)) is not None
                and hasattr(link, "path")
                and file.get(name) is None
            ):
                raise InputError(
                    f"the link {name} leads nowhere: {getattr(link, 'filename', '')} {link.path}"
                )
            name = chosen(location, _image_names(file, "", set()))
        dataset = file[name]
        attributes = _chunkflow_geometry(dataset.parent) | _readable(dataset.attrs)
        image = image_of(
            hdf5_array(dataset), name, attributes, [axis.label for axis in dataset.dims]
        )
        return image._replace(holders=find_holders(dataset))


def _readable(attributes: Any) -> dict[str, Any]:
    found = {}
    for key in attributes:
        with suppress(OSError, TypeError):  # of a type that h5py does not know
            found[key] = attributes[key]
    return found


def _chunkflow_geometry(group: Any) -> dict[str, Any]:
    """Read the geometry that chunkflow stores in datasets beside the image, counted in voxels."""
    sizes, start = group.get("voxel_size"), group.get("voxel_offset")
    if "main" not in group or getattr(sizes, "shape", None) != (3,):
        return {}
    origin = sizes[:] * start[:] if getattr(start, "shape", None) == (3,) else None
    return {"resolution": sizes[:], "offset": origin}


def _image_names(group: Any, prefix: str, seen: set[Any]) -> Iterator[str]:
    """Through links too, and each under one name."""
    for key in group:
        item = group.get(key)
        if item is not None and item.id not in seen and key not in MATLAB_INTERNALS:
            seen.add(item.id)
            if is_image(item):
                yield prefix + key
            elif hasattr(item, "keys"):
                yield from _image_names(item, f"{prefix}{key}/", seen)


def label_chunks(axes: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    side = CHUNK[sum(axis in SPACE for axis in axes)]
    return tuple(
        min(side, size) if axis in SPACE else 1 for axis, size in zip(axes, shape, strict=True)
    )


class _ForgivingFile(io.FileIO):
    """Hides a failed write from HDF5, which could not close the file after it and would crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while len(rest):
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(data)


def write_hdf5(path: Path, name: str, labels: Any, axes: str, geometry: Geometry) -> None:
    """Add the labels to a file, or replace those of that name, and read their end back."""
    mode = "r+" if path.exists() else "w"
    with (
        _ForgivingFile(path, mode.rstrip("+") + "+") as stream,
        require("h5py", "imaging").File(stream, mode) as file,
    ):
        if file.get(name, getlink=True) is not None:
            del file[name]
        chunks = label_chunks(axes, labels.shape)
        dataset = file.create_dataset(
            name, labels.shape, labels.dtype, chunks=chunks, compression=1
        )
        dataset.attrs.update(hdf5_attributes(axes, geometry))
        for window in dataset.iter_chunks():
            if stream.failure is None:
                dataset[window] = labels[window]
    if stream.failure:
        raise stream.failure
    with open_hdf5(path) as file:
        check_written(file[name], labels)


@contextmanager
def keep_writers_out(path: Path) -> Iterator[None]:
    """Refuse a file that is open for writing, since all that is written after a swap is lost.

    Windows needs no lock for that: it replaces no file that anybody has open.
    """
    if sys.platform == "win32" or not path.exists():
        if obstacle := find_obstacle_to_replacing(path):
            raise InputError(obstacle)
        yield
        return
    import fcntl

    refusal = InputError("it is open for writing in another program; close it there")
    with open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)  # as HDF5's own readers do
        except BlockingIOError:
            raise refusal from None
        except OSError:  # the file system has no locks
            pass
        if _has_writer(path):
            raise refusal
        yield


def _has_writer(path: Path) -> bool:
    """Find writers that hold no lock: those in SWMR mode, or with HDF5's locking switched off."""
    wanted = str(path)
    for link in glob.iglob("/proc/[0-9]*/fd/*"):
        with suppress(OSError):
            if os.readlink(link) == wanted and os.lstat(link).st_mode & stat.S_IWUSR:
                return True
    try:  # a writer on another machine shows only by its mark in the file
        require("h5py", "imaging").File(path, "r").close()
    except OSError as error:
        return IN_WRITING in str(error)
    return False
