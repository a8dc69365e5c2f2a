"""The emulated GPUs: their memory, which is the host's, and what they were asked to do."""

import ctypes
import mmap
import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

PINNED = -1  # in place of a device's number
GARBAGE = 0xAB  # what fresh memory holds
SECTOR = 32  # bytes, the least that a card's memory moves


class Block(NamedTuple):
    area: mmap.mmap
    size: int
    device: int


class Counts(NamedTuple):
    """What the warps of one launch did, as in lockstep.h."""

    instructions: int = 0  # of warps
    lanes: int = 0  # that took part in them, summed
    requests: int = 0  # instructions of warps on global memory
    sectors: int = 0  # that those touched
    local_sectors: int = 0
    l2_sectors: int = 0
    dram_sectors: int = 0
    atomics: int = 0
    hottest: int = 0  # the most atomics at one address
    longest: int = 0  # the cycles of the slowest warp

    @classmethod
    def of_stream(cls, n_bytes):
        """Copies and the libraries' routines are taken to stream perfectly."""
        sectors = n_bytes // SECTOR
        return cls(requests=sectors // 4, sectors=sectors, l2_sectors=sectors, dram_sectors=sectors)


@dataclass
class Meter:
    launches: Counter = field(default_factory=Counter)  # by kernel; sorts and scans count too
    counts: list = field(default_factory=list)  # (name, Counts), if the warps run in step
    devices: set = field(default_factory=set)  # on which a kernel ran
    waits: int = 0
    bytes_to_host: int = 0
    bytes_to_device: int = 0
    peak: int = 0  # bytes taken from the driver
    seconds: float = 0.0  # spent in doing the device's work
    compiled: list = field(default_factory=list)  # the names of the kernels that were loaded

    def count(self, name, counts=None, launches=1):
        self.launches[name] += launches
        if MACHINE.is_in_step:
            self.counts.append((name, counts))


class Machine:
    def __init__(self):
        self.blocks = {}  # by address
        self.thread = threading.local()
        self.reset(devices=0)

    def reset(self, devices=2, memory=16 * 10**9, reported_free=None, is_in_step=False):
        """`reported_free` is as if another process took the rest after it was asked for.

        Warps that run in step are counted by lockstep.py, which takes much longer.
        """
        self.is_in_step = is_in_step
        self.devices, self.reported_free, self.meter = devices, reported_free, Meter()
        self.earlier = set(self.blocks)  # which other tests have left
        self.memory = memory

    @property
    def current(self):
        return getattr(self.thread, "device", 0)

    @property
    def used(self):
        blocks = (block for at, block in self.blocks.copy().items() if at not in self.earlier)
        return sum(block.size for block in blocks if block.device == self.current)

    def allocate(self, size, device):
        """Return the address, or None if the device is full."""
        if device != PINNED and self.used + size > self.memory:
            return None
        area = mmap.mmap(-1, size + 1)
        address = ctypes.addressof(ctypes.c_char.from_buffer(area))
        ctypes.memset(address, GARBAGE, size)
        self.blocks[address] = Block(area, size, device)
        self.meter.peak = max(self.meter.peak, self.used)
        return address

    def free(self, address):
        del self.blocks[address]
        self.earlier.discard(address)

    def device_of(self, pointer):
        """Return None for the host's ordinary memory."""
        blocks = self.blocks.copy().items()
        return next((each.device for at, each in blocks if at <= pointer < at + each.size), None)


MACHINE = Machine()


def timed(function):
    """Count all that a function takes as the device's time, and so as none of the host's."""

    def call(*arguments):
        started, before = time.perf_counter(), MACHINE.meter.seconds
        try:
            return function(*arguments)
        finally:
            MACHINE.meter.seconds = before + time.perf_counter() - started

    return call
