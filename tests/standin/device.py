"""The pretended hardware: its memory, its current device and its counters."""

import weakref
from collections import Counter
from dataclasses import dataclass, field

import numpy as np


class OutOfMemoryError(MemoryError):
    pass


@dataclass
class Meter:
    devices: int = 2
    memory: int = 16 * 10**9
    reported_free: int | None = None  # as if another process took the rest after the estimate
    current: int = 0
    used: int = 0
    peak: int = 0
    operations: int = 0
    waits: int = 0
    bytes_touched: int = 0
    bytes_sorted: int = 0
    bytes_to_host: int = 0
    bytes_to_device: int = 0
    bytes_by_kernel: Counter = field(default_factory=Counter)
    most_by_a_thread: int = 0  # bytes, in one launch
    workers: int = 1  # the real threads that run a kernel
    recorded: list | None = None  # gets each launch
    loops: set = field(default_factory=set)  # (ufunc, type signature) of all that ran
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def reserve(self, size):
        if self.used + size > self.memory:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.peak = max(self.peak, self.used + size)

    def hold(self, buffer):
        """Count a new array until its last view is gone."""
        self.reserve(buffer.nbytes)
        self.used += buffer.nbytes
        weakref.finalize(buffer, self._release, buffer.nbytes)

    def _release(self, size):
        self.used -= size

    def free(self):
        return self.reported_free or self.memory - self.used


class Device:
    def __init__(self, meter, number):
        self.meter, self.id = meter, number

    def __enter__(self):
        if not 0 <= self.id < self.meter.devices:
            raise RuntimeError("cudaErrorInvalidDevice")
        self.previous, self.meter.current = self.meter.current, self.id

    def __exit__(self, *_):
        self.meter.current = self.previous
