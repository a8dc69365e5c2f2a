"""The one maker and remover of everything hidden that a run writes.

Each such thing is a folder `.scml-gpu-run-…` with a name of its own, so no run ever needs to write
in another's. A folder is removed by its run or, once that is known to be dead, by the same user.
"""

import hashlib
import os
import random
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from scml_gpu.errors import InputError, warn
from scml_gpu.runtime.owners import (
    LOCK,
    OWNER,
    State,
    describe_this_run,
    find_state,
    own,
    read_owner,
    try_lock,
)
from scml_gpu.runtime.signals import defer_signals

SCRATCH_PREFIX = ".scml-gpu-"  # of all releases
RUN_PREFIX = f"{SCRATCH_PREFIX}run-"
SEPARATOR = "."  # between a folder's purpose and its unique part; older releases have none
PATIENCE = 0.5  # seconds; a run that is only asking for a claim has withdrawn by then
LONGEST_PAUSE = 0.05


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Make a folder that lasts as long as the block, by default in the system's temporary one."""
    parent = Path(parent or tempfile.gettempdir()).absolute()
    sweep(parent)
    with _owned_folder(parent, f"{RUN_PREFIX}scratch{SEPARATOR}") as folder:
        yield folder


@contextmanager
def claim(key: str, parent: Path, description: str, *, wait: bool = False) -> Iterator[Path]:
    """Make a scratch folder, once no other run is known to hold one for this key and parent.

    A run makes its folder first and then looks for rivals, so of two at least one sees the other.
    It then withdraws and tries again, until the rivals are gone or have proved to stay.
    """
    prefix = RUN_PREFIX + hashlib.sha256(os.fsencode(key)).hexdigest()[:16] + SEPARATOR
    parent, first_seen = parent.absolute(), dict[Path, float]()
    sweep(parent)
    while True:
        with ExitStack() as stack:
            try:
                folder = stack.enter_context(_owned_folder(parent, prefix))
            except OSError as error:
                cause = f"{error.strerror} ({parent})"
                raise InputError(f"cannot write {description}: {cause}") from error
            rivals, now = _find_rivals(folder, prefix), time.monotonic()
            ages = [now - first_seen.setdefault(rival, now) for rival in rivals]
            do_all_stay = min(ages, default=PATIENCE) >= PATIENCE
            if do_all_stay and State.ALIVE not in rivals.values():
                if not wait:
                    _warn_of_rivals(list(rivals), description)
                yield folder
                return
        if do_all_stay and not wait:
            raise InputError(
                f"another run is using {description}; wait for it to end, or choose another name"
            )
        time.sleep(random.SystemRandom().uniform(0, LONGEST_PAUSE))


@contextmanager
def lock_folder(folder: Path, description: str) -> Iterator[Path]:
    """Make a work or checkpoint folder, keep other runs out, and yield a scratch folder in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {description}: {error.strerror}") from error
    with claim("the folder", folder, description) as scratch:
        warn_of_leftovers(folder)
        yield scratch


def replace_folder(new: Path, target: Path) -> None:
    """Move a folder from scratch to its place. A kill half way is undone by the next sweep."""
    with defer_signals():
        if target.exists():
            (new.parent / "target").write_bytes(os.fsencode(target))
            os.rename(target, new.parent / "old")
        try:
            os.rename(new, target)
        except OSError:
            _restore(new.parent)
            raise
        with suppress(OSError):
            (new.parent / "target").unlink()


def sweep(parent: Path) -> None:
    """Remove the scratch folders that this user's dead runs left on this host."""
    for folder in _list_folders(parent, RUN_PREFIX):
        with suppress(OSError):  # what cannot go now is tried again by the next sweep
            if _is_this_users(folder) and find_state(folder) is State.DEAD:
                with try_lock(folder) as was_free:  # keeps a second sweep out
                    if was_free:
                        _empty(folder)
                if was_free:
                    _remove_emptied(folder)


def warn_of_leftovers(parent: Path) -> None:
    """Name the folders of older releases, of which nobody can tell whether they are in use."""
    folders = _list_folders(parent, SCRATCH_PREFIX)
    if names := [each.name for each in folders if SEPARATOR not in each.name[1:]]:
        warn(
            f"an earlier release left {', '.join(names)} in {parent}; remove that unless it is "
            "still running"
        )


@contextmanager
def _owned_folder(parent: Path, prefix: str) -> Iterator[Path]:
    folder, ownership = parent / (prefix + uuid4().hex[:8]), ExitStack()
    try:
        folder.mkdir()
        ownership.enter_context(own(folder))
        yield folder
    finally:
        with defer_signals(), suppress(OSError):
            with ownership:  # Windows and NFS remove no file that is open, so the lock goes last
                _empty(folder)
            _remove_emptied(folder)


def _list_folders(parent: Path, prefix: str) -> list[Path]:
    with suppress(OSError), os.scandir(parent) as entries:
        named = (entry for entry in entries if entry.name.startswith(prefix))
        return sorted(Path(entry) for entry in named if entry.is_dir(follow_symlinks=False))
    return []


def _find_rivals(folder: Path, prefix: str) -> dict[Path, State]:
    others = (each for each in _list_folders(folder.parent, prefix) if each != folder)
    states = {other: find_state(other) for other in others}
    return {other: state for other, state in states.items() if state is not State.DEAD}


def _warn_of_rivals(rivals: list[Path], description: str) -> None:
    for rival in rivals:
        owner = read_owner(rival)
        folders = _list_folders(rival.parent, RUN_PREFIX)
        names = [each.name for each in folders if owner and read_owner(each) == owner]
        warn(
            f"a run{f' on {owner.host}' if owner else ''} has used {description}, and may still be "
            f"using it; if it has ended, remove {', '.join(names or [rival.name])} from "
            f"{rival.parent}"
        )


def _is_this_users(folder: Path) -> bool:
    """Ask the file system too, since anybody can write a name into a folder of their own."""
    owner = read_owner(folder)
    is_named = owner is not None and owner.user == describe_this_run().user
    return is_named and (not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid())


def _restore(folder: Path) -> None:
    """Put back what `replace_folder` moved aside, if nothing took its place."""
    if (folder / "old").exists() and (folder / "target").exists():
        target = Path(os.fsdecode((folder / "target").read_bytes()))
        if not os.path.lexists(target):
            os.rename(folder / "old", target)


def _empty(folder: Path) -> None:
    _restore(folder)
    for entry in folder.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry, ignore_errors=True)
        elif entry.name not in (LOCK, OWNER):
            entry.unlink()


def _remove_emptied(folder: Path) -> None:
    """Keep the owner's name while anything else is left, so that a later sweep may finish."""
    if set(os.listdir(folder)) <= {LOCK, OWNER}:
        shutil.rmtree(folder, ignore_errors=True)
