"""The cores and the memory that this process may use.

Containers and Slurm set both by cgroups. psutil ignores those, and joblib and Dask read only the
root of the hierarchy, while a Slurm job's limits sit some levels down.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

ROOT = Path("/")


def allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def available_cores() -> int:
    return int(min(len(allowed_cores()), _core_quota(ROOT)))


def memory_bytes() -> float:
    return min(host_memory_bytes(), _process_limit())


def host_memory_bytes() -> float:
    """Return what all processes of this job may use together on this host."""
    return min(_physical_memory(), _memory_limit(ROOT))


@cache
def _physical_memory() -> int:
    import psutil

    return psutil.virtual_memory().total


def _process_limit() -> float:
    """Return what `ulimit -d` and `ulimit -v` allow, which some batch systems set."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_DATA, resource.RLIMIT_AS)]
    return min((each for each in limits if each != resource.RLIM_INFINITY), default=math.inf)


@cache
def _core_quota(root: Path) -> float:
    quotas = [math.inf]
    for folder in _groups(root, "cpu"):
        shares = _numbers(folder, "cpu.max") or _numbers(
            folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        )
        if len(shares) == 2 and min(shares) > 0:
            quotas.append(math.ceil(shares[0] / shares[1]))
    return min(quotas)


@cache
def _memory_limit(root: Path) -> float:
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits = (_numbers(folder, name) for folder in _groups(root, "memory") for name in names)
    return min((each[0] for each in limits if each), default=math.inf)


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The process's own and all above it, in either version. A container has only the top."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, own = (
                    root / "sys/fs/cgroup" / (controllers and controller),
                    Path(path.lstrip("/")),
                )
                yield from (top / each for each in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """None if a file is absent, or says "max"."""
    try:
        return [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
