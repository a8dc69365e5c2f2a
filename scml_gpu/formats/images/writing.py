"""Label images, which take the place of earlier ones only when they are whole."""

import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scml_gpu.errors import InputError, require
from scml_gpu.formats.images.attributes import OURS
from scml_gpu.formats.images.geometry import Geometry
from scml_gpu.formats.images.hdf5 import write_hdf5
from scml_gpu.formats.images.image import HDF5, TIFF, Location
from scml_gpu.formats.images.tiffs import write_tiff
from scml_gpu.formats.images.zarrs import new_ome_zarr, new_zarr
from scml_gpu.imaging.axes import FRAMES, SPACE, in_order
from scml_gpu.runtime.files import (
    SCRATCH_PREFIX,
    PathLike,
    check_writable,
    is_same,
    naming,
    put_in_place,
)
from scml_gpu.runtime.stores import View, new_npy, open_hdf5
from scml_kernels.level import Index

DEFAULT_DATASET = "segmentation"


def check_label_location(location: Location, inputs: list[Location]) -> None:
    """Refuse, before any work, to write where something other than earlier labels would be lost."""
    path, name = location.path, location.dataset or DEFAULT_DATASET
    if location.suffix not in (*HDF5, *TIFF, ".npy", ".zarr"):
        raise InputError(
            f"cannot write {path}: labels go to .tif, .npy, .h5 or .zarr, which hold every id"
        )
    check_writable(path, folder_too=location.suffix == ".zarr")
    for source in inputs:
        is_all = source.dataset in (None, "", name) or _is_ome_zarr(location)
        if (is_same(source.path, path) and is_all) or (
            is_same(source.path, path.parent) and source.dataset is None
        ):
            raise InputError(
                f"will not write {path}: it is also an input, or lies in one; choose another name"
            )
    if location.suffix in (".npy", *TIFF) or not path.exists():
        return
    try:
        if location.suffix in HDF5:
            with open_hdf5(path) as file:
                _check_replaceable(file, location)
        else:
            _check_replaceable(require("zarr", "imaging").open(path, mode="r"), location)
    except (OSError, ValueError) as error:
        raise InputError(f"will not write {path}: {error}") from error


def _is_ome_zarr(location: Location) -> bool:
    return location.dataset is None and location.path.name.lower().endswith(".ome.zarr")


def _check_replaceable(root: Any, location: Location) -> None:
    item, name, is_image = root, location.dataset or DEFAULT_DATASET, _is_ome_zarr(location)
    if location.dataset or not (hasattr(root, "shape") or is_image):
        for part in name.split("/"):
            if hasattr(item, "shape"):
                raise InputError(f"{name} would lie inside an array")
            if getattr(item, "file", None) != getattr(root, "file", None):
                raise InputError(f"{name} would lie in another file, behind a link")
            if (item := item.get(part)) is None:
                return
    if not hasattr(item, "shape") and not (is_image and list(item) == ["0"]):
        raise InputError(
            f"{name} is a group of other datasets" if not is_image else "it holds other data"
        )
    if location.dataset is None and item.attrs.get("written_by") != OURS["written_by"]:
        raise InputError(
            f"it holds other data under that name; name a dataset as {location.path}:NAME"
        )


@contextmanager
def label_image(
    location: Location, sizes: dict[str, int], geometry: Geometry, work_dir: PathLike | None = None
) -> Iterator[Any]:
    """An array with these axes to fill. It is put in place if the block succeeds."""
    axes, path = "".join(sizes), Path(os.path.realpath(location.path))
    space = "".join(axis for axis in axes if axis in SPACE)
    with naming(location.path), _staging(path, work_dir) as folder:
        if _is_ome_zarr(location):
            order = in_order(axes, "tp") + space
            array = new_ome_zarr(folder / "new", {axis: sizes[axis] for axis in order}, geometry)
            yield View(array, order, axes, {})
            _swap(folder / "new", path)
        elif location.suffix == ".zarr":
            is_group = path.exists() and not hasattr(
                root := require("zarr", "imaging").open(path, mode="r"), "shape"
            )
            yield new_zarr(
                folder / "new", sizes, geometry, root.metadata.zarr_format if is_group else 3
            )
            name = location.dataset or (DEFAULT_DATASET if is_group else None)
            _swap_into_group(folder / "new", path, name) if name else _swap(folder / "new", path)
        else:
            scratch = folder / location.path.name
            labels = new_npy(
                scratch if location.suffix == ".npy" else folder / "labels",
                tuple(sizes.values()),
                Index,
            )
            yield labels
            if location.suffix in TIFF:
                order = in_order(axes, FRAMES) + space
                write_tiff(scratch, View(labels, axes, order, {}), order, geometry)
            elif location.suffix in HDF5:
                write_hdf5(
                    scratch, path, location.dataset or DEFAULT_DATASET, labels, axes, geometry
                )
            put_in_place(scratch, path)


@contextmanager
def _staging(path: Path, work_dir: PathLike | None) -> Iterator[Path]:
    """Named after the work folder, so that a run that goes on removes what a killed one left."""
    prefix = SCRATCH_PREFIX
    if work_dir is not None:
        prefix += f"{zlib.crc32(os.fsencode(os.path.realpath(work_dir)) + os.fsencode(path)):08x}-"
        for left in path.parent.glob(f"{prefix}*"):
            shutil.rmtree(left, ignore_errors=True)
    with tempfile.TemporaryDirectory(
        prefix=prefix, dir=path.parent, ignore_cleanup_errors=True
    ) as folder:
        yield Path(folder)


def _swap(new: Path, target: Path) -> None:
    old = new.with_name("old")
    if target.exists():
        os.rename(target, old)
    try:
        os.rename(new, target)
    finally:
        if not target.exists() and old.exists():
            os.rename(old, target)


def _swap_into_group(new: Path, path: Path, name: str) -> None:
    zarr = require("zarr", "imaging")
    group = zarr.open_group(path, mode="a", use_consolidated=False)
    if "/" in name:
        group.require_group(name.rpartition("/")[0])
    _swap(new, path / name)
    if zarr.open_group(path, mode="r").metadata.consolidated_metadata:
        zarr.consolidate_metadata(path)
