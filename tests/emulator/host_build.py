"""The product's CUDA source, compiled by g++ behind shim.h.

Unlike a GPU, this checks the arguments, each index, and that no lane leaves before an exchange.
"""

import ctypes
import random
import re
import shutil
import struct
import subprocess
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from emulator import Unavailable
from emulator.compiling import HERE, SHARED, CompileError, compile_cpp
from emulator.machine import MACHINE
from scml_kernels.cuda import launching

SANITIZED = ("-pthread", "-fsanitize=thread", "-g1")


@cache
def library_path(code, options, *flags):
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"^KERNEL (\w+)", code, re.M))
    macros = [option for option in options if option.startswith("-D")]
    source = "".join((HERE / name).read_text() for name in ("lanes.h", "shim.h")) + code + exports
    return compile_cpp(
        source, *SHARED, "-pthread", "-Wl,-Bsymbolic", "-fno-gnu-unique", *macros, *flags
    )


@dataclass
class HostBuild:
    warps: int = 1  # that run at once
    recorded: list | None = None  # gets each launch
    order: random.Random = field(default_factory=lambda: random.Random(0))

    def find_kernel(self, _cupy, name, *variant):
        file, kernel = name.split(".")
        source = launching.source_of(file), launching.options_for(*variant)
        return partial(self._launch, source, kernel)

    def _launch(self, source, name, grid, block, arguments):
        library, (blocks,), (width,) = ctypes.CDLL(library_path(*source)), grid, block
        describe = getattr(library, f"kinds_{name}")
        describe.restype = ctypes.c_char_p
        kinds = describe().decode().split()
        if len(kinds) != len(arguments):
            raise TypeError(f"{name} takes {len(kinds)} arguments, not {len(arguments)}")
        cells = [_cell(name, *pair) for pair in zip(kinds, arguments, strict=True)]
        if self.recorded is not None:
            self.recorded.append((source, name, _record(blocks, width, cells, arguments)))
        launch = (ctypes.c_longlong * 6)(
            blocks, width, self.order.randrange(1, 1 << 20), self.warps
        )
        pointers = (ctypes.c_void_p * len(cells))(*map(ctypes.addressof, cells))
        getattr(library, f"run_{name}")(launch, pointers)
        *_, strays, desertions = launch
        if desertions:
            raise RuntimeError(f"in {name}, a lane has left before an exchange")
        if strays:
            raise IndexError(f"{name} went out of bounds {strays} times")
        MACHINE.meter.count(name)


def _cell(name, kind, value):
    if value is None and kind.endswith("*"):
        packed = struct.pack("qq", 0, -1)
    elif hasattr(value, "get") and kind == f"{value.dtype}*":
        if not value.flags.c_contiguous or (value.size and value.device.id != MACHINE.current):
            raise TypeError(f"{name} got an array that is not contiguous, or of another GPU")
        packed = struct.pack("qq", value.data.ptr, value.size)
    elif type(value) is int and kind == "int64":
        packed = struct.pack("q", value)
    elif isinstance(value, np.generic) and kind == value.dtype.name:
        packed = value.tobytes()
    else:
        raise TypeError(
            f"{name} takes {kind}, not {type(value).__name__} {getattr(value, 'dtype', '')}"
        )
    return ctypes.create_string_buffer(packed, 16)


def _record(blocks, width, cells, arguments):
    contents = [each.get().tobytes() if hasattr(each, "get") else b"" for each in arguments]
    parts = (
        cell.raw + struct.pack("q", len(data)) + data
        for cell, data in zip(cells, contents, strict=True)
    )
    return struct.pack("qqq", blocks, width, len(cells)) + b"".join(parts)


def races_in(recorded):
    """What ThreadSanitizer has to say about the recorded launches."""
    try:
        program = [compile_cpp((HERE / "replay.cpp").read_text(), *SANITIZED)]
    except CompileError as error:
        raise Unavailable(f"g++ has no ThreadSanitizer: {error}") from error
    if (
        shutil.which("setarch")
        and subprocess.run(program, input=b"", capture_output=True).returncode
    ):
        program = ["setarch", "-R", *program]  # old ones cannot cope with randomised addresses
    if subprocess.run(program, input=b"", capture_output=True).returncode:
        raise Unavailable("ThreadSanitizer does not run on this machine")
    launches = (
        f"{library_path(*source, *SANITIZED)}\n{name}\n".encode() + rest
        for source, name, rest in recorded
    )
    done = subprocess.run(program, input=b"".join(launches), capture_output=True)
    return done.stderr.decode() or (done.returncode and f"exit status {done.returncode}") or ""
