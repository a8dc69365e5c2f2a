"""Keeping finished labels under another name, when they cannot be put in their place."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn
from uuid import uuid4

from scml_gpu.errors import InputError
from scml_gpu.runtime.files import PathLike, flush_to_disk, name_error


def rescue(
    write: Callable[[Path], None], output: PathLike, suffix: str, near: Path, failure: Exception
) -> NoReturn:
    """Write the labels to the first folder that takes them, and raise the failure with its name."""
    name = f"{Path(output).name.partition('.')[0]}-rescued-{uuid4().hex[:6]}{suffix}"
    failure = name_error(failure, output) if isinstance(failure, OSError) else failure
    for find_folder in (near.absolute, os.getcwd, tempfile.gettempdir):
        with suppress(OSError):
            rescued = Path(find_folder(), name)
            _write_whole(write, rescued)
            break
    else:
        raise failure
    kind = InputError if isinstance(failure, InputError) else OSError
    cause = str(failure) or "out of memory"
    raise kind(f"{cause}. The labels are in {rescued} instead") from failure


def move_out(staged: Path, rescued: Path) -> None:
    """Move a file or folder out of scratch, or copy it where it cannot be moved or flushed."""
    try:
        flush_to_disk(staged)
        os.rename(staged, rescued)
    except OSError:
        (shutil.copytree if staged.is_dir() else shutil.copyfile)(staged, rescued)


def _write_whole(write: Callable[[Path], None], path: Path) -> None:
    """Write under the final name, since renaming may be the very thing that fails here."""
    try:
        write(path)
        flush_to_disk(path)
    except BaseException:
        shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            path.unlink()
        raise
