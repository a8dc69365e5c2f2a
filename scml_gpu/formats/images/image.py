"""An array in a file, and what the file says of it."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from scml_gpu.errors import InputError
from scml_gpu.formats.images.geometry import Geometry
from scml_gpu.runtime.hdf5 import Holder
from scml_gpu.runtime.machine import memory_bytes
from scml_kernels.level import Array

HDF5, TIFF = (".h5", ".hdf5", ".hdf"), (".tif", ".tiff")
NIFTI = (".nii", ".nii.gz")


class Location(NamedTuple):
    path: Path
    dataset: str | None

    @property
    def suffix(self) -> str:
        return ".nii.gz" if self.path.name.lower().endswith(".nii.gz") else self.path.suffix.lower()


class Hints(NamedTuple):
    """What a file says of its array."""

    axes: str | None = None
    offsets: Any = None
    channel_names: Sequence[str] = ()
    has_classes: bool = False  # its channels are the probabilities of classes
    is_photo: bool = False
    is_reversed: bool = False  # its users count the axes from the last, as nibabel does


class Image(NamedTuple):
    array: Any  # often still in its file
    hints: Hints = Hints()
    geometry: Geometry = Geometry()
    dataset: str | None = None
    palette: Array | None = None  # the colour of each value
    holders: Sequence[Holder] = ()  # all that it is read from, which no output may replace


class UnnamedDataset(Exception):
    def __init__(self, location: Location, names: list[str]) -> None:
        listed = ", ".join(names) or "none"
        super().__init__(f"name one of its image datasets ({listed}) as {location.path}:NAME")
        self.names = names


def locate(text: str, dataset: str | None = None) -> Location:
    """Split `FILE:DATASET`, which names one of several arrays in a file."""
    path = text
    if os.path.isfile(text):
        pass
    elif named := re.fullmatch(r"(.*\.(?:h5|hdf5?|zarr|n5))([:/\\])(.+)", text, re.IGNORECASE):
        path, separator, dataset = named.groups()
        if "\\" in (separator, os.sep):
            dataset = dataset.replace("\\", "/")
    elif not os.path.exists(text):
        for colon in re.finditer(":", text):
            if os.path.exists(text[: colon.start()]):
                path, dataset = text[: colon.start()], text[colon.end() :]
    parts = [part for part in (dataset or "").split("/") if part not in ("", ".")]
    return Location(Path(path), "/".join(parts) or None)


def chosen(location: Location, names: Iterable[str]) -> str:
    """The only image of a file, for a location that names none of them."""
    found = sorted(names)
    if location.dataset is None and len(found) == 1:
        return found[0]
    raise UnnamedDataset(location, found)


def is_image(item: Any) -> bool:
    return len(getattr(item, "shape", None) or ()) > 1


def check_fits(shape: Sequence[int], item_size: int) -> None:
    """For a file that can only be read whole."""
    if math.prod(shape) * item_size > memory_bytes() / 4:
        raise InputError(
            f"shape {tuple(shape)} is past the limit of a quarter of the memory for files that are "
            "read whole; Zarr, HDF5, NPY and uncompressed TIFF are read in pieces"
        )


def check_written(written: Any, labels: Any) -> None:
    """Compare a file that was opened anew with its labels, at the end that is written last."""
    end = tuple(slice(max(size - 4, 0), size) for size in labels.shape)
    if tuple(written.shape) != tuple(labels.shape) or (written[end] != labels[end]).any():
        raise OSError("it reads back differently")
