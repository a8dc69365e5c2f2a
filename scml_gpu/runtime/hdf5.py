"""HDF5 datasets that stay in their files, and the other files that their values come from."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import InputError, require
from scml_kernels.level import Array
from scml_kernels.voxels import Shape, Window

# By their numbers in the register of The HDF Group. Files often name them, but need not.
FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "zstd", 32026: "Blosc2"}
IN_WRITING, NOT_LOCKED = "already open for write", "unable to lock file"  # in HDF5's messages


class Holder(NamedTuple):
    """A file or folder that holds values of an image, or one dataset of an HDF5 file."""

    path: Path
    address: int | None = None  # of the dataset in its file, which no link can disguise


@dataclass(frozen=True)
class Hdf5Array:
    """A dataset that is opened for each read, so that it can be sent to another process."""

    path: str
    name: str
    shape: Shape
    dtype: np.dtype
    chunks: Shape | None = None  # only if they are compressed, and so are read whole

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, window: Window) -> Array:
        with open_hdf5(self.path) as file:
            return file[self.name][window]


def hdf5_array(dataset: Any) -> Hdf5Array:
    """Describe an open dataset by the file that holds it, wherever a link to it was."""
    chunks = dataset.chunks if dataset.id.get_create_plist().get_nfilters() else None
    path = os.path.abspath(dataset.file.filename)
    return Hdf5Array(path, dataset.name, dataset.shape, dataset.dtype, chunks)


@contextmanager
def open_hdf5(path: str | Path) -> Iterator[Any]:
    h5py = require("h5py", "imaging")
    _load_filters()
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        # The caller has it open for writing labels, or the file system has no locks.
        if isinstance(error, BlockingIOError) or NOT_LOCKED in str(error):
            file = h5py.File(path, "r", locking=False)
        elif IN_WRITING in str(error):
            file = h5py.File(path, "r", swmr=True)  # works if the writer allows readers
        else:
            raise
    with file:
        yield file


@cache
def _load_filters() -> None:
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401


def holder_of(dataset: Any) -> Holder:
    address = require("h5py", "imaging").h5o.get_info(dataset.id).addr
    return Holder(Path(os.path.realpath(dataset.file.filename)), address)


def find_holders(dataset: Any, ancestors: tuple[Holder, ...] = ()) -> list[Holder]:
    """Return the dataset and all that it draws on, or refuse it if a part cannot be read.

    HDF5 itself gives zeros for a virtual dataset's missing source and past the end of a raw file.
    """
    own = holder_of(dataset)
    if own in ancestors:
        raise InputError(f"the virtual dataset {dataset.name} is its own source")
    _check_filters(dataset)
    holders = [own, *_raw_files(dataset)]
    for file_name, name, needed in _virtual_sources(dataset):
        missing = f"the virtual dataset {dataset.name} is incomplete: its source {file_name}"
        path = own.path if file_name == "." else _find_source(file_name, dataset.file.filename)
        try:
            with open_hdf5(path) as file:
                source = file.get(name)
                if not hasattr(source, "shape"):
                    raise InputError(f"{missing} has no dataset {name}")
                if not _is_covered(needed, source.shape):
                    raise InputError(f"{missing} holds only {source.shape} in {name}")
                holders += find_holders(source, (*ancestors, own))
        except OSError as error:
            cause = f"cannot be read ({error})" if path.exists() else "is missing"
            raise InputError(f"{missing} {cause}") from error
    return holders


def count_unwritten(dataset: Any) -> tuple[int, int, str]:
    """Count the chunks or values that were never written, and all of them, and name their unit."""
    if dataset.is_virtual:
        plist = dataset.id.get_create_plist()
        spaces = map(plist.get_virtual_vspace, range(plist.get_virtual_count()))
        with suppress(RuntimeError, ValueError):  # a selection without end has no count
            mapped = sum(space.get_select_npoints() for space in spaces)
            return (max(dataset.size - mapped, 0) if mapped > 0 else 0), dataset.size, "values"
    elif dataset.chunks:
        pairs = zip(dataset.shape, dataset.chunks, strict=True)
        count = math.prod(-(-size // side) for size, side in pairs)
        return count - dataset.id.get_num_chunks(), count, "chunks"
    elif not dataset.external and dataset.id.get_storage_size() == 0:
        return dataset.size, dataset.size, "values"
    return 0, dataset.size, "values"


def _check_filters(dataset: Any) -> None:
    _load_filters()
    plist = dataset.id.get_create_plist()
    for position in range(plist.get_nfilters()):
        number, _, _, label = plist.get_filter(position)
        if not require("h5py", "imaging").h5z.filter_avail(number):
            name = FILTERS.get(number) or label.decode(errors="replace") or f"number {number}"
            raise InputError(
                f"{dataset.name} is compressed with the filter {name}, which is not installed; "
                "`pip install hdf5plugin` brings the usual ones"
            )


def _raw_files(dataset: Any) -> Iterator[Holder]:
    remaining = dataset.nbytes
    prefix = os.environ.get("HDF5_EXTFILE_PREFIX", "")
    prefix = prefix.replace("${ORIGIN}", os.path.dirname(os.path.abspath(dataset.file.filename)))
    for name, offset, size in dataset.external or ():
        path, needed = Path(prefix, name), min(size, remaining)
        if needed and (not path.exists() or path.stat().st_size < offset + needed):
            raise InputError(f"{dataset.name} is incomplete: its file {name} is missing or short")
        remaining -= needed
        yield Holder(Path(os.path.realpath(path)))


def _virtual_sources(dataset: Any) -> Iterator[tuple[str, str, Shape | int]]:
    """Yield each source's file and dataset, and the shape or the size that it must have."""
    plist = dataset.id.get_create_plist()
    for number in range(plist.get_virtual_count() if dataset.is_virtual else 0):
        file_name, name = plist.get_virtual_filename(number), plist.get_virtual_dsetname(number)
        if "%b" in file_name + name:  # a pattern, whose files themselves decide the shape
            continue
        needed: Shape | int = 0
        with suppress(RuntimeError, ValueError, TypeError):
            needed = plist.get_virtual_vspace(number).get_select_npoints()
            needed = (
                tuple(
                    last + 1 for last in plist.get_virtual_srcspace(number).get_select_bounds()[1]
                )
                or needed
            )
        yield file_name.replace("%%", "%"), name.replace("%%", "%"), needed


def _is_covered(needed: Shape | int, shape: Shape) -> bool:
    if isinstance(needed, int):
        return needed <= math.prod(shape)
    return all(least <= size for least, size in zip(needed, shape, strict=False))


def _find_source(name: str, virtual_file: str) -> Path:
    """Search the places that HDF5 does, in its order."""
    home, given = Path(virtual_file).absolute().parent, Path(name)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(home))
    folders: list[str | Path] = [
        *filter(None, prefixes.split(os.pathsep)),
        home,
        ".",
        Path(virtual_file).resolve().parent,
    ]
    relative = given.name if given.is_absolute() else given
    places = [home / given] if given.is_absolute() else []
    places += [Path(folder, relative) for folder in folders]
    return next((place for place in places if place.exists()), places[0])
