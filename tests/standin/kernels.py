"""CuPy's RawModule for the stand-in: the very source, compiled by g++ behind shim.h."""

import ctypes
import hashlib
import os
import re
import shutil
import struct
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from standin.array import ndarray, unwrap

HERE = Path(__file__).parent
BUILT = HERE.parent.parent / "build" / "kernels"
SANITIZED = ("-fsanitize=thread", "-g1")


class CompileException(Exception):
    __module__ = "cupy.cuda.compiler"


def compiled(source, *flags):
    """The path of the result, which is kept for later runs."""
    if not shutil.which("g++"):
        pytest.skip("g++ is missing, so the CUDA source cannot be run on the host")
    path = BUILT / hashlib.sha256(repr((source, flags)).encode()).hexdigest()[:20]
    if not path.exists():
        BUILT.mkdir(parents=True, exist_ok=True)
        scratch = path.with_suffix(f".{os.getpid()}")
        command = [
            "g++",
            "-std=c++17",
            "-O1",
            "-ffp-contract=off",
            "-pthread",
            *flags,
            "-xc++",
            "-",
        ]
        done = subprocess.run(
            [*command, "-o", scratch, "-ldl"], input=source, capture_output=True, text=True
        )
        if done.returncode:
            raise CompileException(done.stderr)
        scratch.replace(path)
    return path


@cache
def library_path(code, options, *flags):
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"^KERNEL (\w+)", code, re.M))
    macros = [option for option in options if option.startswith("-D")]
    source = (HERE / "shim.h").read_text() + code + exports
    return compiled(
        source, "-shared", "-fPIC", "-Wl,-Bsymbolic", "-fno-gnu-unique", *macros, *flags
    )


class RawModule:
    def __init__(self, meter, *, code, options):
        self.meter, self.source = meter, (code, options)
        self.library = ctypes.CDLL(library_path(code, options))

    def get_function(self, name):
        describe = getattr(self.library, f"kinds_{name}")
        describe.restype = ctypes.c_char_p
        return lambda grid, block, arguments: self._launch(
            name, describe().decode().split(), grid, block, arguments
        )

    def _launch(self, name, kinds, grid, block, arguments):
        """A real kernel checks none of this."""
        meter, (blocks,), (width,) = self.meter, grid, block
        if len(kinds) != len(arguments) or not (0 < blocks < 2**31 and 0 < width <= 1024):
            raise TypeError(
                f"{name} takes {len(kinds)} arguments and a grid, not {len(arguments)} and {grid}"
            )
        cells = [_cell(meter, name, *pair) for pair in zip(kinds, arguments, strict=True)]
        if meter.recorded is not None:
            meter.recorded.append((self.source, name, _record(blocks, width, cells, arguments)))
        launch = (ctypes.c_longlong * 7)(
            blocks, width, meter.rng.integers(1, 1 << 20), meter.workers
        )
        pointers = (ctypes.c_void_p * len(cells))(*map(ctypes.addressof, cells))
        getattr(self.library, f"run_{name}")(launch, pointers)
        *_, moved, most_moved, strays = launch
        if strays:
            raise IndexError(f"{name} went out of bounds {strays} times")
        meter.operations += 1
        meter.bytes_touched += moved
        meter.bytes_by_kernel[name] += moved
        meter.most_by_a_thread = max(meter.most_by_a_thread, most_moved)


def _cell(meter, name, kind, value):
    if value is None and kind.endswith("*"):
        packed = struct.pack("qq", 0, -1)
    elif isinstance(value, ndarray) and kind == f"{value.dtype}*":
        data = unwrap(meter, value, [])
        if not data.flags.c_contiguous:
            raise TypeError(f"{name} got an array that is not contiguous")
        packed = struct.pack("qq", data.ctypes.data, data.size)
    elif isinstance(value, np.generic) and kind == value.dtype.name:
        packed = value.tobytes()
    else:
        raise TypeError(
            f"{name} takes {kind}, not {type(value).__name__} {getattr(value, 'dtype', '')}"
        )
    return ctypes.create_string_buffer(packed, 16)


def _record(blocks, width, cells, arguments):
    contents = [each._data.tobytes() if isinstance(each, ndarray) else b"" for each in arguments]
    parts = (
        cell.raw + struct.pack("q", len(data)) + data
        for cell, data in zip(cells, contents, strict=True)
    )
    return struct.pack("qqq", blocks, width, len(cells)) + b"".join(parts)


def races_in(recorded):
    """What ThreadSanitizer has to say about the recorded launches."""
    try:
        program = [compiled((HERE / "replay.cpp").read_text(), *SANITIZED)]
    except CompileException as error:
        pytest.skip(f"g++ has no ThreadSanitizer: {error}")
    if (
        shutil.which("setarch")
        and subprocess.run(program, input=b"", capture_output=True).returncode
    ):
        program = ["setarch", "-R", *program]  # old ones cannot cope with randomised addresses
    if subprocess.run(program, input=b"", capture_output=True).returncode:
        pytest.skip("ThreadSanitizer does not run on this machine")
    launches = (
        f"{library_path(*source, *SANITIZED)}\n{name}\n".encode() + rest
        for source, name, rest in recorded
    )
    done = subprocess.run(program, input=b"".join(launches), capture_output=True)
    return done.stderr.decode() or (done.returncode and f"exit status {done.returncode}") or ""
