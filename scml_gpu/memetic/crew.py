"""The ranks of one search. They wait asleep, and a failure on one is raised on all.

Every step that they take together begins with the same exchange. So a rank that fails, wherever
that is, needs only one more of those to tell the others.
"""

import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np

from scml_gpu.errors import DeviceError, InputError, MissingExtra
from scml_gpu.runtime.signals import defer_signals
from scml_kernels.level import Array

PART = 1 << 30  # bytes in one message; MPI counts them in 31 bits
FIRST_NAP, LONGEST_NAP = 1e-4, 1e-2  # seconds; waiting in MPI would spin on a core
# An exchange takes several naps. If they grew quickly, it would spread the ranks out for the next.
NAP_GROWTH = 1.05
KNOWN_ERRORS = InputError, DeviceError, MissingExtra, OSError, MemoryError, KeyboardInterrupt


class Failure(NamedTuple):
    kind: type[BaseException]
    message: str


class Crew:
    """Use it in a `with` block. Without a communicator it is one rank, and needs no mpi4py."""

    def __init__(self, comm: Any = None) -> None:
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.comm = comm
        self.leader = 0  # the first rank of those that can share memory with this one
        self.has_heard_failure = False
        self.is_broken = False  # an exchange was cut short, so the others may wait for ever

    def __enter__(self) -> Self:
        if self.size > 1:
            from mpi4py import MPI

            with self._communicating():
                self.comm, request = self.comm.Idup()  # which keeps the caller's messages apart
                sleep_until(request)
                host = self.comm.Split_type(MPI.COMM_TYPE_SHARED, self.rank)
                self.leader = host.bcast(self.rank)
                host.Free()
        return self

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> None:
        if self.size == 1 or self.is_broken:
            return
        try:
            if error is None:
                self.meet()  # a launcher may end the job as soon as one rank exits
            elif not self.has_heard_failure:
                self._exchange(self._describe(error))
        finally:
            self.comm.Free()

    def meet(self) -> None:
        self.allgather(None)

    def allgather(self, value: Any) -> list[Any]:
        """Return the values of all ranks, which should be small. If one has failed, raise that."""
        if self.size == 1:
            return [value]
        values = self._exchange(value)
        for each in values:
            if isinstance(each, Failure):
                raise each.kind(each.message)
        return values

    def broadcast(self, value: Any, root: int = 0) -> Any:
        return self.allgather(value if self.rank == root else None)[root]

    def broadcast_array(self, array: Any, root: int = 0) -> Array:
        """Return the root's array, of any size, on all ranks."""
        if self.size == 1:
            return array
        shape, dtype = self.broadcast(self.rank == root and (array.shape, array.dtype), root)
        own = np.require(array, None, ["C", "W"]) if self.rank == root else np.empty(shape, dtype)
        self.fill(own.reshape(-1).view(np.uint8), root)
        return own

    def fill(self, area: Array | None, root: int = 0) -> None:
        """Copy the root's bytes to each rank that has an area for them."""
        self.meet()
        with self._communicating():
            takers = self.comm.Split(area is None, self.rank != root)
            if area is not None:
                for start in range(0, len(area), PART):
                    takers.Bcast(area[start : start + PART])
            takers.Free()

    def _exchange(self, value: Any) -> list[Any]:
        message, sizes = pickle.dumps(value), np.empty(self.size, np.int64)
        with self._communicating():
            own_size = np.array([len(message)], np.int64)
            sleep_until(self.comm.Iallgather(own_size, sizes))
            messages = np.empty(sizes.sum(), np.uint8)
            sleep_until(self.comm.Iallgatherv(message, (messages, sizes.tolist())))
            values = [pickle.loads(each.data) for each in np.split(messages, sizes.cumsum()[:-1])]
            self.has_heard_failure = any(isinstance(each, Failure) for each in values)
        return values

    @contextmanager
    def _communicating(self) -> Iterator[None]:
        with defer_signals():
            self.is_broken = True
            yield
            self.is_broken = False

    def _describe(self, error: BaseException) -> Failure:
        kind = next((kind for kind in KNOWN_ERRORS if isinstance(error, kind)), RuntimeError)
        text = str(error) if kind in KNOWN_ERRORS else f"{type(error).__name__}: {error}"
        if kind is MemoryError and not text:
            text = "out of memory"
        return Failure(kind, f"on rank {self.rank}: {text}")


def sleep_until(request: Any) -> None:
    """Wait for an MPI request without keeping a core busy."""
    nap = FIRST_NAP
    while not request.Test():
        time.sleep(nap)
        nap = min(NAP_GROWTH * nap, LONGEST_NAP)
