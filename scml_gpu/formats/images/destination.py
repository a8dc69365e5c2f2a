"""Where labels go, and whether anything but earlier labels would be lost there."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from scml_gpu.errors import InputError
from scml_gpu.formats.images.attributes import OUR_ATTRIBUTES, OURS
from scml_gpu.formats.images.hdf5 import keep_writers_out
from scml_gpu.formats.images.image import HDF5, NIFTI, TIFF, Location
from scml_gpu.formats.images.volumes import is_n5_array
from scml_gpu.formats.images.zarr_nodes import find_foreign_file, find_nodes, is_empty, read_node
from scml_gpu.runtime.files import (
    check_writable,
    find_obstacle_to_replacing,
    is_same,
    is_within,
    real_path,
)
from scml_gpu.runtime.hdf5 import Holder, holder_of, open_hdf5

DEFAULT_DATASET = "segmentation"

Form = Literal["npy", "tiff", "nifti", "hdf5", "zarr", "ome-zarr", "ome-labels"]
FILE_FORMS: dict[Form, Sequence[str]] = {
    "npy": (".npy",),
    "tiff": TIFF,
    "nifti": NIFTI,
    "hdf5": HDF5,
}


class Destination(NamedTuple):
    location: Location  # as the user named it
    form: Form
    target: Path  # the file or folder that is replaced, with all links followed
    dataset: str | None = None  # in an HDF5 file or a Zarr group

    @property
    def parents(self) -> list[Path]:
        """The folders from the root of a Zarr store to the one that holds the dataset."""
        parts = (self.dataset or "").split("/") if self.dataset and not self.is_file else []
        return [self.location.path.absolute().joinpath(*parts[:n]) for n in range(len(parts))]

    @property
    def is_file(self) -> bool:
        return self.form in FILE_FORMS


def find_destination(location: Location, inputs: Sequence[Holder]) -> Destination:
    """Resolve an output, and refuse it if anything but earlier labels would be lost."""
    try:
        destination = _resolve(location)
        _check_inputs_stay(destination, inputs)
        if destination.form == "hdf5":
            _check_hdf5(destination, inputs)
        elif not destination.is_file:
            _check_zarr(destination)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"will not write {location.path}: {cause}") from error
    if destination.is_file:
        check_writable(location.path)
    return destination


def _resolve(location: Location) -> Destination:
    path, name = location
    if ".." in (name or "").split("/"):
        raise InputError("the name of a dataset cannot hold ..")
    for form, suffixes in FILE_FORMS.items():
        if location.suffix in suffixes:
            if name and form != "hdf5":
                raise InputError(f"it has no datasets, so leave out :{name}")
            dataset = (name or DEFAULT_DATASET) if form == "hdf5" else None
            return Destination(location, form, real_path(path), dataset)
    if location.suffix != ".zarr":
        raise InputError("labels go to .tif, .npy, .h5, .nii or .zarr, which hold every id")
    if name is None and path.name.lower().endswith(".ome.zarr"):
        return Destination(location, "ome-zarr", real_path(path))
    root = read_node(path)
    if name is None and (is_empty(path) or (root and root.is_array)):
        return Destination(location, "zarr", real_path(path))
    name = name or DEFAULT_DATASET
    folder = Path(os.path.abspath(path / name))
    image = read_node(folder.parent.parent) if folder.parent.name == "labels" else None
    form = "ome-labels" if image and image.multiscales else "zarr"
    return Destination(location, form, real_path(folder), name)


def _check_inputs_stay(destination: Destination, inputs: Sequence[Holder]) -> None:
    target = destination.target
    for path, address in inputs:
        if address is not None and destination.form == "hdf5":
            continue  # another dataset may join it in its file
        if is_same(path, target) or (target.is_dir() and is_within(path, target)):
            raise InputError("it is also an input, or holds one; choose another name")
        if is_same(path, target.parent):
            raise InputError("it is also an input, or lies in one; choose another name")
    check_outside_arrays(target)


def check_outside_arrays(path: Path) -> None:
    for folder in real_path(path).parents:
        node = read_node(folder)
        if (node and node.is_array) or is_n5_array(folder):
            raise InputError(f"it would lie inside an array, {folder}")


def _check_zarr(destination: Destination) -> None:
    path, target = destination.location.path, destination.target
    if not path.absolute().parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist")
    for folder in (*destination.parents, target):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and not a folder")
    if not is_empty(path) and not read_node(path) and not any(find_nodes(path)):
        raise InputError("it holds other data, and is no Zarr store; choose another name")
    holder = next(folder for folder in target.parents if folder.exists())
    if not os.access(holder, os.W_OK):
        raise InputError(f"the folder {holder} is read-only")
    if obstacle := find_obstacle_to_replacing(target):
        raise InputError(f"{obstacle}; choose another name")
    if is_empty(target):
        return
    if not os.access(target, os.W_OK):
        raise InputError("it is read-only")

    node, name = read_node(target), destination.dataset or "it"
    is_label_image = node and "image-label" in node.ome and destination.form != "zarr"
    if not node or not (node.is_array or is_label_image):
        if destination.dataset:
            raise InputError(f"{name} is a group of other datasets; {_advise_naming(destination)}")
        raise InputError("it holds other data; choose another name")
    _check_ours(node.attributes, destination)
    if foreign := find_foreign_file(target, node):
        raise InputError(
            f"{name} holds other data besides labels, such as {foreign}; "
            "move that away or choose another name"
        )


def _check_hdf5(destination: Destination, inputs: Sequence[Holder]) -> None:
    path, name = destination.target, destination.dataset or DEFAULT_DATASET
    if not path.is_file() or path.stat().st_size == 0:
        return
    with keep_writers_out(path), open_hdf5(path) as file:
        item = file
        for part in name.split("/"):
            if hasattr(item, "shape"):
                raise InputError(f"{name} would lie inside an array")
            if item.file != file:
                raise InputError(f"{name} would lie in another file, behind a link")
            if item.get(part, getlink=True) is None:
                return
            if (item := item.get(part)) is None:
                raise InputError(
                    f"it holds other data under that name, a link to elsewhere; "
                    f"{_advise_naming(destination)}"
                )
        if not hasattr(item, "shape"):
            raise InputError(f"{name} is a group of other datasets; {_advise_naming(destination)}")
        own = holder_of(item)
        if any(own.address == address and is_same(own.path, file) for file, address in inputs):
            raise InputError(f"{name} is also an input; choose another name")
        _check_ours(item.attrs, destination)


def _check_ours(attributes: Any, destination: Destination) -> None:
    """Refuse someone else's dataset, unless the user named it."""
    if destination.location.dataset:
        return
    advice = _advise_naming(destination) if destination.dataset else "choose another name"
    if str(attributes.get("written_by")) != OURS["written_by"]:
        raise InputError(f"it holds other data under that name; {advice}")
    if added := sorted(set(attributes) - OUR_ATTRIBUTES):
        raise InputError(
            f"its labels have been given other data, the attributes {', '.join(added)}; {advice}"
        )


def _advise_naming(destination: Destination) -> str:
    return f"name another dataset as {destination.location.path}:NAME"
