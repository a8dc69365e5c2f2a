"""Arrays in Zarr, and images in OME-Zarr 0.4 and 0.5."""

from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from scml_gpu.errors import require
from scml_gpu.formats.images.attributes import OURS, axes_named, funlib_attributes, image_of
from scml_gpu.formats.images.geometry import LENGTHS, Geometry, geometry_of
from scml_gpu.formats.images.image import Image, Location, chosen, is_image
from scml_gpu.imaging.axes import SPACE
from scml_kernels.level import Index

CHUNK = {2: 1024, 3: 128}  # the side, by the number of axes of space
TYPES = {"time": "t", "channel": "c"}


def read_zarr(location: Location) -> Image:
    root = require("zarr", "imaging").open(location.path.absolute(), mode="r")
    if hasattr(root, "shape"):
        return _plain(root, None)
    name = location.dataset or ""
    if not _is_whole(root.get(name) if name else root):
        name = chosen(location, _image_names(root, ""))
    if scales := _multiscales(root[name] if name else root):
        name = str(PurePosixPath(name, scales["datasets"][0]["path"]))  # the finest comes first
    image = _plain(root[name], name)
    for parent in PurePosixPath(name).parents:
        group = root[str(parent)] if parent.name else root
        for level in (scales := _multiscales(group) or {}).get("datasets", ()):
            if parent / level["path"] == PurePosixPath(name):
                return _with_ome(image, _ome(group), scales, level)
    return image


def _plain(array: Any, name: str | None) -> Image:
    return image_of(array, name, array.attrs, getattr(array.metadata, "dimension_names", None))


def _ome(group: Any) -> Any:
    return group.attrs.get("ome", group.attrs)


def _multiscales(item: Any) -> Any:
    return not hasattr(item, "shape") and (_ome(item).get("multiscales") or [None])[0]


def _is_whole(item: Any) -> bool:
    return item is not None and bool(is_image(item) or _multiscales(item))


def _image_names(group: Any, prefix: str) -> list[str]:
    return [
        name
        for key, item in group.members()
        for name in (
            [prefix + key]
            if _is_whole(item)
            else []
            if hasattr(item, "shape")
            else _image_names(item, f"{prefix}{key}/")
        )
    ]


def _with_ome(image: Image, ome: Any, scales: Any, level: Any) -> Image:
    count = len(image.array.shape)
    entries = [
        each if isinstance(each, dict) else {"name": each}
        for each in scales.get("axes") or "tczyx"[-count:]
    ]
    axes = axes_named([TYPES.get(each.get("type", ""), each["name"]) for each in entries], count)
    if axes is None or len(entries) != count:
        return image
    sizes, origin = np.ones(count), np.zeros(count)
    for step in (
        *level.get("coordinateTransformations", ()),
        *scales.get("coordinateTransformations", ()),
    ):
        sizes, origin = (
            sizes * step.get("scale", 1),
            origin * step.get("scale", 1) + step.get("translation", 0),
        )
    space = [at for at, axis in enumerate(axes) if axis in SPACE]
    time = (
        (sizes[axes.index("t")], entries[axes.index("t")].get("unit"))
        if "t" in axes
        else (None, None)
    )
    geometry = geometry_of(
        sizes[space], origin[space], [entries[at].get("unit") for at in space], time
    )
    names = [str(each.get("label", "")) for each in (ome.get("omero") or {}).get("channels", ())]
    offsets = image.hints.offsets or ome.get("offsets") or ome.get("neighborhood")
    hints = image.hints._replace(axes=axes, channel_names=names, offsets=offsets)
    return image._replace(hints=hints, geometry=geometry)


def _new_array(path: Path, sizes: dict[str, int], **settings: Any) -> Any:
    side = CHUNK[sum(axis in SPACE for axis in sizes)]
    chunks = [min(side, size) if axis in SPACE else 1 for axis, size in sizes.items()]
    shape = tuple(sizes.values())
    return require("zarr", "imaging").create_array(
        path, shape=shape, dtype=Index, chunks=tuple(chunks), **settings
    )


def new_zarr(path: Path, sizes: dict[str, int], geometry: Geometry, version: int) -> Any:
    names = {"dimension_names": list(sizes)} if version == 3 else {}
    attributes = funlib_attributes("".join(sizes), geometry)
    return _new_array(path, sizes, attributes=attributes, zarr_format=version, **names)


def new_ome_zarr(path: Path, sizes: dict[str, int], geometry: Geometry) -> Any:
    """Version 0.4, which most programs read. Time must come first, and space last."""
    lead = [geometry.interval or 1.0 if axis == "t" else 1.0 for axis in sizes if axis not in SPACE]
    units = {"t": geometry.time_unit} | dict.fromkeys(
        SPACE, geometry.unit in LENGTHS and geometry.unit
    )
    axes = [
        {"name": axis, "type": {"t": "time", "p": "position"}.get(axis, "space")}
        | ({"unit": units[axis]} if units.get(axis) else {})
        for axis in sizes
    ]
    steps = [
        {"type": "scale", "scale": [*lead, *(geometry.sizes or [1.0] * (len(sizes) - len(lead)))]}
    ]
    if geometry.origin:
        steps.append({"type": "translation", "translation": [*[0.0] * len(lead), *geometry.origin]})
    level = {"path": "0", "coordinateTransformations": steps}
    scales = {"version": "0.4", "name": "segmentation", "axes": axes, "datasets": [level]}
    attributes = {"multiscales": [scales], "image-label": {"version": "0.4"}} | OURS
    require("zarr", "imaging").create_group(path, zarr_format=2, attributes=attributes)
    return _new_array(
        path / "0", sizes, zarr_format=2, chunk_key_encoding={"name": "v2", "separator": "/"}
    )
