"""Who owns a scratch folder, and whether that run still lives.

A free lock does not prove that its owner is dead: on BeeGFS by default, on Lustre with `localflock`
and on NFS with `nolock`, a lock holds on one host only. So a folder also names its host, user and
process, and only a run on that host can know that it was abandoned.
"""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum, auto
from functools import cache
from pathlib import Path
from typing import NamedTuple

from scml_gpu.errors import warn

LOCK, OWNER = "lock", "owner"


class Owner(NamedTuple):
    host: str
    user: str
    process: int
    started: float  # tells the process from a later one with its number


class State(Enum):
    ALIVE = auto()
    DEAD = auto()
    UNKNOWN = auto()


def describe_this_run() -> Owner:
    import psutil

    process = psutil.Process()
    user = str(os.getuid()) if hasattr(os, "getuid") else os.environ.get("USERNAME", "")
    return Owner(socket.gethostname(), user, process.pid, process.create_time())


@contextmanager
def own(folder: Path) -> Iterator[None]:
    """Mark a new folder as this run's, and hold its lock for as long as the block lasts."""
    with ExitStack() as stack:
        (folder / LOCK).touch()
        with suppress(OSError):
            (folder / LOCK).chmod(0o666)  # NFS lets only a writer test the lock
        # Nobody tests the lock of a folder without an owner, so any refusal is the file system's.
        if not stack.enter_context(try_lock(folder)):
            stack.close()  # Windows removes no open file
            (folder / LOCK).unlink()
            _warn_of_no_locks()
        (folder / OWNER).write_text(json.dumps(describe_this_run()._asdict()))
        yield


def read_owner(folder: Path) -> Owner | None:
    with suppress(OSError, ValueError, TypeError):
        return Owner(**json.loads((folder / OWNER).read_bytes()))
    return None


def find_state(folder: Path) -> State:
    """Judge whether the run that made a folder lives. In doubt, it is never called dead."""
    if (owner := read_owner(folder)) is None:
        return State.UNKNOWN
    is_local = owner.host == socket.gethostname()
    if is_local and _is_running(owner):
        return State.ALIVE
    with try_lock(folder) as was_free:
        if was_free is False:
            return State.ALIVE
        return State.DEAD if was_free and is_local else State.UNKNOWN


@contextmanager
def try_lock(folder: Path) -> Iterator[bool | None]:
    """Hold a folder's lock if it is free. Yield whether it was, or None if there are no locks."""
    import filelock

    with ExitStack() as stack:
        try:
            lock = stack.enter_context(open(folder / LOCK, "rb+", buffering=0)).fileno()
            was_free = filelock.lock_descriptor(lock, blocking=False)
        except OSError:  # each file system has its own error, such as 524 on Cray's DVS
            was_free = None
        try:
            yield was_free
        finally:
            if was_free:
                with suppress(OSError):
                    filelock.unlock_descriptor(lock)  # a forked child may have a copy of it open


def _is_running(owner: Owner) -> bool:
    import psutil

    with suppress(psutil.Error, OSError, ValueError, TypeError):
        process = psutil.Process(owner.process)
        return process.create_time() == owner.started and process.status() != psutil.STATUS_ZOMBIE
    return False


@cache
def _warn_of_no_locks() -> None:
    warn(
        "this file system has no locks, so runs on different hosts are not kept from one output "
        "or folder, and the folders .scml-gpu-* of killed runs must be removed by hand",
        RuntimeWarning,
    )
