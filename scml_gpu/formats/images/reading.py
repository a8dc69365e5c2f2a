"""Any image file, told by its content first. Large ones stay in their files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from scml_gpu.errors import InputError, MissingExtra, require
from scml_gpu.formats.images.hdf5 import read_hdf5
from scml_gpu.formats.images.image import HDF5, TIFF, Image, Location, UnnamedDataset, check_fits
from scml_gpu.formats.images.tiffs import read_tiff
from scml_gpu.formats.images.volumes import is_n5, read_mrc, read_n5, read_nifti
from scml_gpu.formats.images.zarrs import read_zarr
from scml_gpu.imaging.guess import Hints
from scml_gpu.runtime.archives import array_header
from scml_gpu.runtime.stores import Mapped, Stacked, whole

SLICES = (*TIFF, ".png", ".jpg", ".jpeg", ".bmp", ".npy")


def read_image(location: Location, *, in_colour: bool = True) -> Image:
    """Without `in_colour`, an image with a palette gives its indices."""
    try:
        image = _read(location)
        if image.palette is None or not in_colour:
            return image
        check_fits(image.array.shape, image.palette.shape[1])
        hints = image.hints._replace(axes=f"{image.hints.axes}s")
        return image._replace(array=image.palette[whole(image.array)], hints=hints, palette=None)
    except MissingExtra:
        raise
    except Exception as error:  # each library has its own
        raise InputError(
            f"cannot read {location.path}: {getattr(error, 'strerror', None) or error}"
        ) from error


def read_images(location: Location) -> dict[Location, Image]:
    """All those of a file, unless one is named."""
    try:
        return {location: read_image(location)}
    except InputError as error:
        cause = error.__cause__
        if location.dataset or not isinstance(cause, UnnamedDataset) or not cause.names:
            raise
    places = [location._replace(dataset=name) for name in cause.names]
    return {place: read_image(place) for place in places}


def _read(location: Location) -> Image:
    path = location.path
    if path.is_dir():
        if location.suffix == ".zarr" or any(
            (path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")
        ):
            return read_zarr(location)
        return read_n5(location) if is_n5(path) else _read_slices(path)
    with open(path, "rb") as stream:
        head, name = stream.read(352), re.sub(r"\.(gz|bz2)$", "", path.name.lower())
        if head.startswith(b"\x93NUMPY"):
            stream.seek(0)
            shape, is_fortran, dtype = array_header(stream, path.stat().st_size)
            return Image(Mapped(str(path.absolute()), stream.tell(), shape, dtype, is_fortran))
    if head.startswith(b"\x89HDF") or location.suffix in HDF5:
        return read_hdf5(location)
    if head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return read_tiff(location)
    if name.endswith(".nii") or head[344:348] == b"n+1\0":
        return read_nifti(location)
    if name.endswith((".mrc", ".mrcs", ".map", ".rec")) or head[208:212] == b"MAP ":
        return read_mrc(location)
    return _read_picture(path, is_jpeg=head.startswith(b"\xff\xd8"))


def _read_picture(path: Path, is_jpeg: bool) -> Image:
    with require("imageio.v3", "imaging").imopen(path, "r", plugin="pillow") as file:
        facts = file.metadata()
        mode = {"CMYK": "RGB", "P": "P"}.get(facts["mode"])
        values = file.read(index=0, mode=mode, rotate=True)
        palette = None
        if mode == "P":
            palette = np.zeros((256, 3), np.uint8)
            palette[values] = file.read(index=0, mode="RGBA", rotate=True)[..., :3]
    return Image(values, Hints("yxs"[: values.ndim], is_photo=is_jpeg), palette=palette)


def _read_slices(folder: Path) -> Image:
    paths = [
        path for path in folder.iterdir() if path.suffix.lower() in SLICES and path.name[0] != "."
    ]
    if not paths:
        raise InputError("the folder holds neither Zarr, nor N5, nor slices")
    paths.sort(key=_natural)
    first = read_image(Location(paths[0], None))
    if isinstance(first.array, np.ndarray):
        check_fits((len(paths), *first.array.shape), first.array.itemsize)
    layers = [first.array]
    for path in paths[1:]:
        layers.append(read_image(Location(path, None)).array)
        if _kind(layers[-1]) != _kind(first.array):
            raise InputError(
                f"{path.name} holds {_kind(layers[-1])}, but {paths[0].name} {_kind(first.array)}"
            )
    axes = first.hints.axes or "?" * len(first.array.shape)
    axes = "zyx" if len(axes) == 2 else ("t" if "z" in axes or axes == "?yx" else "z") + axes
    return Image(Stacked(layers, (len(layers),)), Hints(axes), first.geometry)


def _kind(array: Any) -> str:
    return f"{array.dtype.name} of shape {tuple(array.shape)}"


def _natural(path: Path) -> tuple[list[Any], str]:
    """So that slice 2 comes before slice 10."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], path.name
