"""Label images, which take the place of earlier ones only when they are whole."""

import math
import os
import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from scml_gpu.errors import InputError, require, warn
from scml_gpu.formats.images import ome
from scml_gpu.formats.images.attributes import funlib_attributes
from scml_gpu.formats.images.axes import FRAMES, SPACE, in_order, spatial
from scml_gpu.formats.images.destination import Destination, find_destination
from scml_gpu.formats.images.geometry import Geometry
from scml_gpu.formats.images.hdf5 import keep_writers_out, write_hdf5
from scml_gpu.formats.images.image import Location, check_fits, check_written
from scml_gpu.formats.images.reading import read_npy
from scml_gpu.formats.images.tiffs import write_tiff
from scml_gpu.formats.images.volumes import require_for, write_nifti
from scml_gpu.formats.images.zarr_nodes import find_nodes, read_node
from scml_gpu.runtime.access import check_access_is_kept, inherit_group, keeping_access
from scml_gpu.runtime.files import check_room, flush_to_disk, naming, put_in_place, real_path
from scml_gpu.runtime.hdf5 import Holder
from scml_gpu.runtime.rescue import move_out, rescue
from scml_gpu.runtime.scratch import claim, replace_folder, warn_of_leftovers
from scml_gpu.runtime.signals import defer_signals
from scml_gpu.runtime.stores import View, new_npy
from scml_kernels.level import Index

HDF5_ATTEMPTS = 20  # at adding to a file that runs on other hosts are adding to as well
ZARR_METADATA = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")


class _Staged(NamedTuple):
    labels: Any  # an array to fill
    copies: list[Path]  # that hold all labels; the last is rescued if `finish` fails
    finish: Callable[[], None]  # makes the output of it, and puts that in place


def staging_place(destination: Destination) -> Path:
    """Find a folder on the target's file system, and outside the Zarr stores that hold it."""
    existing = [folder for folder in destination.target.parents if folder.exists()]
    place = existing[0]
    for outer in existing[1:] if not destination.is_file else ():
        is_in_store = (
            place.suffix.lower() == ".zarr"
            or read_node(place)
            or any(real_path(parent) == place for parent in destination.parents)
        )
        if not is_in_store or os.path.ismount(place) or not os.access(outer, os.W_OK):
            break
        place = outer
    return place


@contextmanager
def label_image(
    destination: Destination, inputs: Sequence[Holder], sizes: dict[str, int], geometry: Geometry
) -> Iterator[Any]:
    """Yield an array with these axes to fill, and put it in place if the block succeeds."""
    path, place = destination.location.path, staging_place(destination)
    _warn_of_lost_geometry(destination, geometry)
    key = f"{destination.target}:{destination.dataset if destination.is_file else ''}"
    with claim(key, place, str(path)) as folder:
        warn_of_leftovers(place)
        stage = _stage_file if destination.is_file else _stage_zarr

        def check_again() -> None:
            """Anything may have been put there while the labels were computed."""
            if find_destination(destination.location, inputs) != destination:
                raise InputError(f"will not write {path}: it has changed since the run began")

        with naming(path), stage(destination, folder, sizes, geometry, check_again) as staged:
            yield staged.labels
        try:
            staged.finish()
        except (InputError, OSError, MemoryError) as failure:
            best = staged.copies[-1]
            if not best.exists():  # the labels are in place, and a later step failed
                raise
            suffix = Location(best, None).suffix or ".zarr"
            rescue(partial(move_out, best), path, suffix, place, failure)


def _warn_of_lost_geometry(destination: Destination, geometry: Geometry) -> None:
    is_turned = geometry.affine is not None and geometry.affine.is_turned
    if destination.form not in ("nifti", "npy") and (
        is_turned or (geometry.steps and destination.form == "tiff")
    ):
        warn(
            f"{destination.location.path} cannot hold the directions of the image's axes; "
            "labels in a .nii.gz file keep them"
        )


def _order_of_axes(destination: Destination, axes: str, geometry: Geometry) -> str:
    """Keep the input's order wherever the format allows it. NIfTI's is that of nibabel."""
    if destination.form == "tiff":
        return in_order(axes, FRAMES) + spatial(axes)
    if destination.form == "ome-zarr":
        return in_order(axes, "tp") + spatial(axes)
    names_axes = destination.form in ("hdf5", "zarr")
    return axes[::-1] if geometry.affine is not None and names_axes else axes


@contextmanager
def _stage_file(
    destination: Destination,
    folder: Path,
    sizes: dict[str, int],
    geometry: Geometry,
    check_again: Callable[[], None],
) -> Iterator[_Staged]:
    """Collect the labels in an NPY file, from which the other formats are then written."""
    axes, shape, form = "".join(sizes), tuple(sizes.values()), destination.form
    path, target, size = destination.location.path, destination.target, 4 * math.prod(shape)
    if form == "nifti":
        require_for("nibabel", "NIfTI")
        check_fits(shape, 4)
    if form == "hdf5" and target.exists():
        check_access_is_kept(target, folder)
        check_room(folder, size + target.stat().st_size, path, "the labels and a copy of the file")
    check_room(folder, size, path)
    plain, order = folder / "labels.npy", _order_of_axes(destination, axes, geometry)
    staged = plain if form == "npy" else folder / path.name
    labels = new_npy(plain, shape, Index)
    ordered, copies = View(labels, axes, order, {}), [plain]

    def finish() -> None:
        if form == "hdf5":
            along = geometry.along(spatial(axes), spatial(order))
            _add_to_hdf5(destination, staged, ordered, along, check_again)
            return
        if form == "tiff":
            write_tiff(staged, ordered, order, geometry)
        elif form == "nifti":
            write_nifti(staged, labels, axes, geometry.along(spatial(axes), in_order(axes, SPACE)))
        copies.append(staged)
        check_again()
        put_in_place(staged, target)

    yield _Staged(labels, copies, finish)
    check_written(read_npy(plain).array, labels)


def _add_to_hdf5(
    destination: Destination,
    staged: Path,
    labels: View,
    geometry: Geometry,
    check_again: Callable[[], None],
) -> None:
    """Add them to a copy, since a crash inside HDF5 can ruin the whole file.

    Runs take turns. Where locks do not reach other hosts, only the swap is brief enough to be kept
    apart, and a run whose copy has become outdated makes it again.
    """
    target = destination.target
    with claim(f"copy {target}", target.parent, str(target), wait=True):
        for _ in range(HDF5_ATTEMPTS):
            check_again()
            with keep_writers_out(target):
                staged.unlink(missing_ok=True)
                before = _version_of(target)
                if before and target.stat().st_size:
                    check_access_is_kept(target, staged.parent)
                    shutil.copyfile(target, staged)
                write_hdf5(staged, destination.dataset or "", labels, labels.order, geometry)
                flush_to_disk(staged)
            # The file is closed in between, since Windows and its shares replace no open file.
            with claim(f"swap {target}", target.parent, str(target), wait=True):
                check_again()
                if _version_of(target) == before:
                    put_in_place(staged, target)
                    return
    raise InputError(f"will not write {target}: another program keeps changing it")


def _version_of(path: Path) -> tuple[int, int, int] | None:
    status = path.stat() if path.exists() else None
    return status and (status.st_ino, status.st_size, status.st_mtime_ns)


@contextmanager
def _stage_zarr(
    destination: Destination,
    folder: Path,
    sizes: dict[str, int],
    geometry: Geometry,
    check_again: Callable[[], None],
) -> Iterator[_Staged]:
    staged, axes, version = folder / "new", "".join(sizes), _zarr_version(destination)
    inherit_group(folder, next(each for each in destination.target.parents if each.exists()))
    order = _order_of_axes(destination, axes, geometry)
    ordered_sizes = {axis: sizes[axis] for axis in order}
    geometry = geometry.along(spatial(axes), spatial(order))
    if destination.form == "zarr":
        settings: dict[str, Any] = {"attributes": funlib_attributes(order, geometry)}
        if version == 3:
            settings["dimension_names"] = list(order)
        shape = tuple(ordered_sizes.values())
        levels = [ome.create_label_array(staged, order, shape, version, **settings)]
    else:
        if destination.form == "ome-zarr":
            pyramid = ome.plan_alone(ordered_sizes, geometry)
        else:
            pyramid = ome.plan_beside(destination.parents[-1].parent, sizes)
        levels, order = ome.create_pyramid(staged, pyramid), pyramid.axes

    def finish() -> None:
        for fine, coarse in pairwise(levels):
            ome.fill_coarse_level(fine, coarse)
            check_written(_reopen(coarse), coarse)
        flush_to_disk(staged)
        root = real_path(destination.location.path)
        with claim(f"swap {root}", folder.parent, str(root), wait=True), defer_signals():
            check_again()
            _swap_into_store(staged, destination, version)

    yield _Staged(View(levels[0], order, axes, {}), [staged], finish)
    check_written(_reopen(levels[0]), levels[0])


def _reopen(array: Any) -> Any:
    try:
        return require("zarr", "imaging").open_array(array.store.root, mode="r")
    except (OSError, ValueError) as error:
        raise OSError("its scratch folder was removed or damaged meanwhile") from error


def _zarr_version(destination: Destination) -> int:
    """Choose the version of the innermost group, since a group lists no array of another."""
    for folder in destination.parents[::-1]:
        if node := read_node(folder):
            return node.version
    root = destination.location.path
    neighbours = find_nodes(root) if destination.dataset and root.exists() else ()
    return next((node.version for _, node in neighbours), 3)


def _swap_into_store(staged: Path, destination: Destination, version: int) -> None:
    zarr = require("zarr", "imaging")
    for folder in destination.parents:
        if read_node(folder) is None:
            zarr.create_group(real_path(folder), zarr_format=version)
    replace_folder(staged, destination.target)
    groups = Path(os.path.abspath(destination.location.path / (destination.dataset or ""))).parents
    with keeping_access(group / name for group in groups for name in ZARR_METADATA):
        if destination.form == "ome-labels":
            ome.register_labels(destination.parents[-1], Path(destination.dataset or "").name)
        for group in groups:
            if (node := read_node(group)) and node.is_consolidated:
                with warnings.catch_warnings(action="ignore"):  # of other programs' files in it
                    zarr.consolidate_metadata(group, zarr_format=node.version)
