"""Writing files whole or not at all, and never over an input or under another run."""

import errno
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from scml_gpu.errors import InputError
from scml_gpu.runtime.access import grant_access, read_access
from scml_gpu.runtime.scratch import SCRATCH_PREFIX, claim, scratch_folder, warn_of_leftovers

PathLike = str | os.PathLike[str]
WINDOWS_RETRIES, RETRY_SECONDS = 20, 0.1


def real_path(path: PathLike) -> Path:
    """Follow all links. Unlike `Path.resolve`, this never fails on a loop of them."""
    return Path(os.path.realpath(path))


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path of the same name, which replaces `path` if the block succeeds."""
    target = real_path(path)
    check_writable(path)
    with naming(path), scratch_folder(target.parent) as folder:
        (folder / "new").mkdir()
        staged = folder / "new" / Path(path).name
        yield staged
        put_in_place(staged, target)


@contextmanager
def claim_outputs(
    outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None] = ()
) -> Iterator[None]:
    """Refuse files that cannot be written safely, and keep other runs from them meanwhile."""
    paths = [path for path in outputs if path]
    check_distinct(paths, inputs)
    with ExitStack() as claims:
        for path in paths:
            check_writable(path)
            target = real_path(path)
            claims.enter_context(claim(target.name, target.parent, os.fspath(path)))
            warn_of_leftovers(target.parent)
        yield


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Give this path to errors of the file system that have none, or only a scratch file's."""
    try:
        yield
    except OSError as error:
        if (named := name_error(error, path)) is error:
            raise
        raise named from error


def name_error(error: OSError, path: PathLike) -> OSError:
    """Return the error in the name of this path, unless it names a file that the user knows."""
    if error.filename is not None and SCRATCH_PREFIX not in f"{error.filename}{error.filename2}":
        return error
    cause = os.strerror(error.errno) if error.errno else f"cannot be written whole ({error})"
    return OSError(error.errno or errno.EIO, cause, os.fspath(path))


def put_in_place(staged: Path, target: Path) -> None:
    """Replace the target, and keep its group and mode, and if possible its owner."""
    flush_to_disk(staged)
    if target.exists():
        grant_access(staged, read_access(target))
    _replace(staged, target)


def _replace(source: Path, target: Path) -> None:
    """Wait a little on Windows, where a virus scanner or another reader may have the file open."""
    for _ in range(WINDOWS_RETRIES if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(RETRY_SECONDS)
    os.replace(source, target)


def flush_to_disk(path: Path) -> None:
    """Flush a file, or all in a folder. Network file systems report a full quota only now."""
    files = (each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
    for file in files:
        with open(file, "rb+") as written:
            os.fsync(written.fileno())


def check_writable(path: PathLike) -> None:
    target = real_path(path)
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror} ({target.parent})") from error
    if obstacle := find_obstacle_to_replacing(target):
        raise InputError(f"cannot replace {path}: {obstacle}; choose another name")


def find_obstacle_to_replacing(target: Path) -> str | None:
    """Say why a file or folder could not give way to a new one, without changing it."""
    import psutil

    if not target.exists():
        return None
    folder = target.parent.stat()
    may_replace = (0, folder.st_uid, target.stat().st_uid)  # in a sticky folder, such as /tmp
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in may_replace:
        return "it is another user's, and its folder allows only the owner to replace it"
    with suppress(OSError):
        if any(Path(each.mountpoint) == target for each in psutil.disk_partitions(all=True)):
            return "it is a mount point"
    try:
        if sys.platform == "win32" and target.is_file():
            _replace(target, target)  # Windows renames nothing that is open
        elif target.is_file():
            os.rmdir(target)  # never removes a file, but Linux first checks that we could
    except PermissionError:
        return "it is open in another program, or its folder allows no replacing"
    except OSError:
        pass
    return None


def check_room(folder: Path, needed: int, path: PathLike, purpose: str = "the labels") -> None:
    """Refuse an output for which its disk has too few bytes."""
    if needed > (free := shutil.disk_usage(folder).free):
        cause = f"{purpose} need {needed / 1e6:,.1f} MB, and {free / 1e6:,.1f} MB are free"
        raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)}: {cause}", os.fspath(path))


def check_distinct(outputs: Iterable[PathLike], inputs: Iterable[PathLike | None]) -> None:
    """Refuse to write over an input, or twice to one path. The input - is standard input."""
    taken = [(path, "an input") for path in inputs if path is not None]
    for path in outputs:
        for other, role in taken:
            if _is_standard_input(path) if other == "-" else is_same(path, other):
                raise InputError(f"will not write {path}: it is also {role}; choose another name")
        taken.append((path, "another output"))


def _is_standard_input(path: PathLike) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return os.path.samestat(os.stat(path), os.fstat(sys.stdin.fileno()))
    return False


def is_same(first: PathLike, second: PathLike) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return real_path(first) == real_path(second)


def is_within(path: PathLike, folder: PathLike) -> bool:
    """Return whether the path is that folder or lies in it, by whatever links they are named."""
    inner = real_path(path)
    return any(is_same(each, folder) for each in (inner, *inner.parents))


def check_picture_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"cannot write {path}: a picture's name ends in .png or .jpg")
    check_writable(path)
