"""Arrays in image files, HDF5 and Zarr. `FILE:DATASET` names one of several in a file."""

import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import InputError, MissingExtra, require
from scml_gpu.runtime.archives import load_array
from scml_gpu.runtime.files import SCRATCH_PREFIX, atomic, check_writable, is_same
from scml_gpu.runtime.limits import memory_bytes
from scml_kernels.level import Array

HDF5, TIFF = (".h5", ".hdf5", ".hdf"), (".tif", ".tiff")
DEFAULT_DATASET = "segmentation"
OURS = {"written_by": "scml-gpu"}  # only such a dataset is replaced without being named


class Location(NamedTuple):
    path: Path
    dataset: str | None

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()


class Image(NamedTuple):
    values: Array
    location: Location  # with the dataset that was read
    offsets: Any = None  # from the attribute of that name


def locate(text: str, dataset: str | None = None) -> Location:
    named = re.fullmatch(r"(.*\.(?:h5|hdf5?|zarr))[:/](.+)", text, re.IGNORECASE)
    path, dataset = named.groups() if named else (text, dataset)
    return Location(Path(path), dataset and dataset.strip("/"))


def read_image(location: Location) -> Image:
    path = location.path
    try:
        if path.is_dir():
            root = require("zarr", "imaging").open(path, mode="r")
            if hasattr(root, "shape"):
                return _chosen(Location(path, None), {"": root})
            return _chosen(location, dict(root.members(max_depth=None)))
        with open(path, "rb") as stream:
            magic = stream.read(8)
            stream.seek(0)
            if magic.startswith(b"\x93NUMPY"):
                return Image(load_array(stream, path.stat().st_size), location)
        if magic.startswith(b"\x89HDF") or location.suffix in HDF5:
            with require("h5py", "imaging").File(path, "r") as file:
                members: dict[str, Any] = {}
                file.visititems(members.__setitem__)
                return _chosen(location, members)
        if magic[:2] in (b"II", b"MM"):
            with require("tifffile", "imaging").TiffFile(path) as file:
                # Slices appended one by one are a series each.
                slices = len(file.series) > 1 and len({s.shape for s in file.series}) == 1
                return Image(
                    np.stack([s.asarray() for s in file.series]) if slices else file.asarray(),
                    location,
                )
        with require("imageio.v3", "imaging").imopen(path, "r", plugin="pillow") as file:
            mode = "RGB" if file.metadata()["mode"] == "CMYK" else None
            return Image(file.read(index=0, mode=mode, rotate=True), location)
    except MissingExtra:
        raise
    except Exception as error:  # each library has its own
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from error


def _chosen(location: Location, members: dict[str, Any]) -> Image:
    arrays = {
        name: item for name, item in members.items() if len(getattr(item, "shape", None) or ()) > 1
    }
    name = next(iter(arrays)) if location.dataset is None and len(arrays) == 1 else location.dataset
    if name not in arrays:
        found = ", ".join(sorted(arrays)) or "none"
        raise InputError(f"name one of its image datasets ({found}) as {location.path}:NAME")
    array = arrays[name]
    if array.size * array.dtype.itemsize > memory_bytes() / 4:
        raise InputError(f"shape {array.shape} is past the limit of a quarter of the memory")
    return Image(array[...], Location(location.path, name), array.attrs.get("offsets"))


def check_label_location(location: Location, inputs: list[Location]) -> None:
    """Refuse, before any work, to write where something other than earlier labels would be lost."""
    path, name = location.path, location.dataset or DEFAULT_DATASET
    if location.suffix not in (*HDF5, *TIFF, ".npy", ".zarr"):
        raise InputError(
            f"cannot write {path}: labels go to .tif, .npy, .h5 or .zarr, which hold every id"
        )
    check_writable(path, folder_too=location.suffix == ".zarr")
    for source in inputs:
        if is_same(source.path, path) and source.dataset in (None, "", name):
            raise InputError(f"will not write {path}: it is also an input; choose another name")
    if location.suffix in (".npy", *TIFF) or not path.exists():
        return
    try:
        if location.suffix in HDF5:
            with require("h5py", "imaging").File(path, "r") as file:
                _check_replaceable(file, location)
        else:
            _check_replaceable(require("zarr", "imaging").open(path, mode="r"), location)
    except (OSError, ValueError) as error:
        raise InputError(f"will not write {path}: {error}") from error


def _check_replaceable(root: Any, location: Location) -> None:
    item, name = root, location.dataset or DEFAULT_DATASET
    if location.dataset or not hasattr(root, "shape"):
        for part in name.split("/"):
            if hasattr(item, "shape"):
                raise InputError(f"{name} would lie inside an array")
            if part not in item:
                return
            item = item[part]
    if not hasattr(item, "shape"):
        raise InputError(f"{name} is a group of other datasets")
    if location.dataset is None and item.attrs.get("written_by") != OURS["written_by"]:
        raise InputError(
            f"it holds other data under that name; name a dataset as {location.path}:NAME"
        )


def write_label_image(location: Location, labels: Array) -> None:
    if location.suffix == ".zarr":
        return _write_zarr(location, labels)
    with atomic(location.path) as scratch:
        if location.suffix in TIFF:
            require("tifffile", "imaging").imwrite(
                scratch, labels, photometric="minisblack", compression="zlib"
            )
        elif location.suffix in HDF5:
            if location.path.exists():  # a crash inside HDF5 can ruin the whole file
                shutil.copyfile(location.path, scratch)
            with require("h5py", "imaging").File(scratch, "a") as file:
                name = location.dataset or DEFAULT_DATASET
                file.pop(name, None)
                file.create_dataset(name, data=labels, compression="gzip").attrs.update(OURS)
        else:
            with open(scratch, "wb") as stream:
                np.save(stream, labels)


def _write_zarr(location: Location, labels: Array) -> None:
    zarr, target, group = require("zarr", "imaging"), location.path, None
    if location.dataset or (target.exists() and not hasattr(zarr.open(target, mode="r"), "shape")):
        group = zarr.open_group(target, mode="a", use_consolidated=False)
        name = location.dataset or DEFAULT_DATASET
        if "/" in name:
            group.require_group(name.rpartition("/")[0])
        target = target / name
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=location.path.parent) as folder:
        version = 3 if group is None else group.metadata.zarr_format
        zarr.create_array(Path(folder, "new"), data=labels, attributes=OURS, zarr_format=version)
        if target.exists():
            os.rename(target, Path(folder, "old"))
        try:
            os.rename(Path(folder, "new"), target)
        finally:
            if not target.exists() and Path(folder, "old").exists():
                os.rename(Path(folder, "old"), target)
    if (
        group is not None
        and zarr.open_group(location.path, mode="r").metadata.consolidated_metadata
    ):
        zarr.consolidate_metadata(location.path)
