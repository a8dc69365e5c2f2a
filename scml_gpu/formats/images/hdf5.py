"""Datasets in HDF5 files."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scml_gpu.errors import InputError, require
from scml_gpu.formats.images.attributes import hdf5_attributes, image_of
from scml_gpu.formats.images.geometry import Geometry
from scml_gpu.formats.images.image import Image, Location, chosen, is_image
from scml_gpu.imaging.axes import SPACE
from scml_gpu.runtime.stores import Hdf5Array, open_hdf5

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
        # Where a link leads, so that the file that holds the values is the one that is watched.
        array = Hdf5Array(
            os.path.abspath(dataset.file.filename), dataset.name, dataset.shape, dataset.dtype
        )
        return image_of(array, name, dataset.attrs, [axis.label for axis in dataset.dims])


def _image_names(group: Any, prefix: str, seen: set[Any]) -> Iterator[str]:
    """Through links too, and each under one name."""
    for key in group:
        item = group.get(key)
        if item is not None and item.id not in seen:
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


def write_hdf5(
    scratch: Path, earlier: Path, name: str, labels: Any, axes: str, geometry: Geometry
) -> None:
    if earlier.exists():  # a crash inside HDF5 can ruin the whole file
        shutil.copyfile(earlier, scratch)
    with require("h5py", "imaging").File(scratch, "a") as file:
        if file.get(name, getlink=True) is not None:
            del file[name]
        chunks = label_chunks(axes, labels.shape)
        dataset = file.create_dataset(
            name, labels.shape, labels.dtype, chunks=chunks, compression=1
        )
        dataset.attrs.update(hdf5_attributes(axes, geometry))
        for window in dataset.iter_chunks():
            dataset[window] = labels[window]
