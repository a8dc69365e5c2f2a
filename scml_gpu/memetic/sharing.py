"""One copy of the graph for all ranks of a host.

It lies in a file without a name, which each rank maps. Unlike a window of MPI, such a mapping lasts
as long as an array uses it, and a lack of room is an error that can be caught.
"""

import mmap
import os
import pickle
import tempfile
from contextlib import ExitStack, suppress
from itertools import accumulate
from typing import IO, Any

import numpy as np

from scml_gpu.errors import warn
from scml_gpu.memetic.crew import Crew

FOLDERS = ("/dev/shm", None)  # the second is the system's temporary folder
ALIGNMENT = 64


def flatten(value: Any) -> list[memoryview]:
    """Return a value's pickle, and then the bytes of its arrays, which are not copied."""
    arrays: list[pickle.PickleBuffer] = []
    stream = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return [memoryview(stream), *(each.raw() for each in arrays)]


def share(crew: Crew, parts: list[memoryview]) -> Any:
    """Return on all ranks the value that rank 0 has flattened, with its arrays in shared memory."""
    sizes = crew.broadcast([part.nbytes for part in parts])
    *starts, total = accumulate((-(-size // ALIGNMENT) * ALIGNMENT for size in sizes), initial=0)
    with ExitStack() as stack:
        file = _open_common_file(crew, total, stack)
        area = None
        if file is None:
            area = np.empty(total, np.uint8)
        elif crew.rank == crew.leader:
            area = np.frombuffer(mmap.mmap(file.fileno(), total), np.uint8)
        if area is not None:
            for start, part in zip(starts, parts, strict=False):  # only rank 0 has any
                area[start : start + part.nbytes] = part
        crew.fill(area)
        crew.meet()
        if file is not None:
            # No rank can change what the others see. Yet the arrays count as writable, which saves
            # numba compiling every kernel a second time.
            area = np.frombuffer(mmap.mmap(file.fileno(), total, access=mmap.ACCESS_COPY), np.uint8)
    assert area is not None
    stream, *arrays = (area[at : at + size].data for at, size in zip(starts, sizes, strict=True))
    return pickle.loads(stream, buffers=arrays)


def _open_common_file(crew: Crew, size: int, stack: ExitStack) -> IO[bytes] | None:
    """Return the host's file, or None if this rank has to keep a copy of its own."""
    file = _create_file(size, stack) if crew.rank == crew.leader else None
    name = crew.allgather(file and file.name)[crew.leader]
    if name and not file:
        flags = os.O_RDONLY | getattr(os, "O_TEMPORARY", 0)  # which Windows needs
        with suppress(OSError):
            file = stack.enter_context(os.fdopen(os.open(name, flags), "rb"))
    if not all(crew.allgather(file is not None)) and crew.rank == 0:
        warn(
            f"some ranks keep a copy of the graph each, since they share no folder with room for "
            f"its {size / 1e6:,.0f} MB; enlarge /dev/shm, or name a local folder in TMPDIR",
            RuntimeWarning,
        )
    return file


def _create_file(size: int, stack: ExitStack) -> IO[bytes] | None:
    for folder in FOLDERS:
        with suppress(OSError), ExitStack() as attempt:
            file = attempt.enter_context(
                tempfile.NamedTemporaryFile(prefix="scml-gpu-", dir=folder)
            )
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # or a full folder would end the process later
                os.posix_fallocate(file.fileno(), 0, size)
            stack.push(attempt.pop_all())
            return file
    return None
