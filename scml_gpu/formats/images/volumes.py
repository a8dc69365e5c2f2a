"""NIfTI, MRC and N5, through the libraries of the extra `volumes`."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from scml_gpu.errors import InputError, MissingExtra, require
from scml_gpu.formats.images.attributes import image_of
from scml_gpu.formats.images.geometry import geometry_of
from scml_gpu.formats.images.image import Image, Location, check_fits, chosen
from scml_gpu.imaging.guess import Hints
from scml_gpu.runtime.stores import mapped
from scml_kernels.level import Array
from scml_kernels.voxels import Shape, Window

# N5 lists these with x first. Those of funlib and z5py are in the order of NumPy, but for these.
N5_REVERSED = ("axes", "resolution", "units", "offset")


def _library(module: str, format_name: str) -> ModuleType:
    try:
        return require(module, "volumes")
    except MissingExtra as error:
        raise InputError(f"it is in the format {format_name}, and {error}") from error


def read_nifti(location: Location) -> Image:
    """With z before y and x, as the file stores them."""
    file = _library("nibabel", "NIfTI").load(location.path)
    check_fits(file.shape, 8)
    values, header = np.asarray(file.dataobj).T, file.header
    space, (unit, time_unit) = min(values.ndim, 3), header.get_xyzt_units()
    zooms = header.get_zooms()
    # A fourth axis with no unit of time is as often one of channels.
    lead = {4: "t" if time_unit != "unknown" else "?", 5: "ct"}.get(values.ndim, "")
    time = (zooms[3], time_unit) if "t" in lead else (None, None)
    geometry = geometry_of(zooms[:space][::-1], file.affine[:space, 3][::-1], unit, time)
    return Image(values, Hints(lead + "zyx"[-space:]), geometry)


def read_mrc(location: Location) -> Image:
    mrcfile, is_packed = _library("mrcfile", "MRC"), location.suffix in (".gz", ".bz2")
    with (mrcfile.open if is_packed else mrcfile.mmap)(location.path, permissive=True) as file:
        if file.data is None:
            raise InputError("the MRC file is damaged or incomplete")
        sizes, origin = (
            [each[axis] for axis in "zyx"] for each in (file.voxel_size, file.header.origin)
        )
        array = np.array(file.data) if is_packed else mapped(file.data)
        return Image(
            array, Hints("?zyx"[-file.data.ndim :]), geometry_of(sizes, origin, "angstrom")
        )


@dataclass(frozen=True)
class N5Array:
    path: str
    shape: Shape
    dtype: np.dtype

    def __getitem__(self, window: Window) -> Array:
        return _open_n5(self.path)[window].read().result()


def _open_n5(path: str) -> Any:
    spec = {"driver": "n5", "kvstore": {"driver": "file", "path": path}}
    return _library("tensorstore", "N5").open(spec, read=True).result().T


def is_n5(path: Path) -> bool:
    return (path / "attributes.json").exists() or path.suffix.lower() == ".n5"


def read_n5(location: Location) -> Image:
    name = location.dataset or ""
    if "dimensions" not in _n5_attributes(location.path / name):
        name = chosen(location, _n5_names(location.path, ""))
    path = os.path.abspath(location.path / name)
    store, attributes = _open_n5(path), _n5_attributes(Path(path))
    for key in N5_REVERSED:
        if isinstance(attributes.get(key), list):
            attributes[key] = attributes[key][::-1]
    if isinstance(resolution := attributes.get("pixelResolution"), dict):
        resolution["dimensions"] = resolution.get("dimensions", [])[::-1]
    return image_of(N5Array(path, store.shape, store.dtype.numpy_dtype), name, attributes)


def _n5_attributes(folder: Path) -> dict[str, Any]:
    path = folder / "attributes.json"
    return json.loads(path.read_bytes()) if path.exists() else {}


def _n5_names(folder: Path, prefix: str) -> Iterator[str]:
    for child in filter(Path.is_dir, folder.iterdir()):
        if "dimensions" in _n5_attributes(child):
            yield prefix + child.name
        else:
            yield from _n5_names(child, f"{prefix}{child.name}/")
