"""Writing files whole or not at all."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from scml_gpu.errors import InputError

PathLike = str | os.PathLike[str]
SCRATCH_PREFIX = ".scml-gpu-"


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A scratch path of the same name, which takes the place of `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    check_writable(path)
    with (
        naming(path),
        tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=target.parent) as folder,
    ):
        scratch = Path(folder, Path(path).name)
        yield scratch
        put_in_place(scratch, target)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Errors of the file system get this path, if they have none or only a scratch file's."""
    try:
        yield
    except OSError as error:
        if error.filename is not None and SCRATCH_PREFIX not in str(error.filename):
            raise
        cause = os.strerror(error.errno) if error.errno else f"cannot be written whole ({error})"
        raise OSError(error.errno or errno.EIO, cause, os.fspath(path)) from error


def put_in_place(scratch: Path, target: Path) -> None:
    with open(scratch, "rb+") as written:
        os.fsync(written.fileno())
    if target.exists():
        shutil.copymode(target, scratch)
    os.replace(scratch, target)


def check_writable(path: PathLike, *, folder_too: bool = False) -> None:
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not (target.is_file() or (folder_too and target.is_dir())):
            raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror} ({target.parent})") from error


def check_distinct(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse to write over an input, or twice to one path."""
    taken = [(path, "an input") for path in inputs if path is not None]
    for path in filter(None, outputs):
        for other, role in taken:
            if is_same(path, other):
                raise InputError(f"will not write {path}: it is also {role}; choose another name")
        taken.append((path, "another output"))


def is_same(first: PathLike, second: PathLike) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def check_picture_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"cannot write {path}: a picture's name ends in .png or .jpg")
    check_writable(path)
