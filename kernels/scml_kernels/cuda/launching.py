"""Compiles the .cu files through CuPy, and launches their kernels."""

import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from scml_kernels.level import Array, Index, Labels, Level, Weights
from scml_kernels.stencil import Planes

FOLDER = Path(__file__).parent
THREADS = 256  # of a block
WARP, TEAM = 32, 4  # lanes; a team shares a chunk of a row
CHUNK_ARCS = 256  # the most arcs of a row that one team takes
WEIGHT_TYPES = {1: "i8", 2: "short", 4: "int", 8: "i64"}  # by their bytes
# CuPy passes Python's integers with 64 bits, as all kernels take them, but not these.
NARROW = frozenset([bool, *(np.dtype(code).type for code in "?" + np.typecodes["AllInteger"])])
CUPY_ROUTINES = "CuPy's own"  # such as its sort, as far as the next launch has to wait for them

_timings: list[Counter[str]] = []


def source_of(file: str) -> str:
    source = (FOLDER / f"{file}.cu").read_text()
    return re.sub(r'#include "(\w+\.cuh)"', lambda line: (FOLDER / line[1]).read_text(), source)


def options_for(weight_type: str, n_arcs: int) -> tuple[str, ...]:
    """Choose NVRTC's options. A fused multiply and add would round otherwise than the host."""
    return "--std=c++17", "--fmad=false", f"-DW={weight_type}", f"-DTEAM={TEAM}", f"-DARCS={n_arcs}"


def launch(
    xp: Any,
    name: str,
    threads: int,
    *arguments: Any,
    weights: Weights | None = None,
    n_arcs: int = 0,
) -> None:
    """Run "file.kernel" as compiled for the type of these weights and a pixel's number of arcs.

    Arrays must be contiguous, or None.
    """
    if threads == 0:
        return
    kernel = _kernel(xp, name, "int" if weights is None else WEIGHT_TYPES[weights.itemsize], n_arcs)
    values = [int(each) if type(each) in NARROW else each for each in arguments]
    call = (-(-threads // THREADS),), (THREADS,), tuple(values)
    if _timings:
        _timings[-1].update({CUPY_ROUTINES: _time_until_idle(xp)})
        _timings[-1].update({name: _time_until_idle(xp, kernel, *call)})
    else:
        kernel(*call)


@contextmanager
def timing_kernels() -> Iterator[Counter[str]]:
    """Yield the seconds of each kernel. Meanwhile the host waits before and after each launch."""
    _timings.append(Counter())
    try:
        yield _timings[-1]
    finally:
        _timings.pop()


def _time_until_idle(xp: Any, kernel: Any = None, *call: Any) -> Any:
    started = time.perf_counter()
    if kernel:
        kernel(*call)
    xp.cuda.get_current_stream().synchronize()
    return time.perf_counter() - started


@cache
def _kernel(xp: Any, name: str, weight_type: str, n_arcs: int) -> Any:
    file, kernel = name.split(".")
    return _module(xp, file, options_for(weight_type, n_arcs)).get_function(kernel)


@cache
def _module(xp: Any, file: str, options: tuple[str, ...]) -> Any:
    """CuPy keeps the compiled code on disk, and loads it on each device that needs it."""
    return xp.RawModule(code=source_of(file), options=options)


def on_items(
    xp: Any, name: str, count: int, *arguments: Any, weights: Weights | None = None
) -> None:
    """Launch a thread for each item. The kernel's first argument is their count."""
    launch(xp, name, count, count, *arguments, weights=weights)


def count_chunks(offsets: Array, arcs: int) -> int:
    return len(offsets) - 1 + -(-arcs // CHUNK_ARCS)


def on_rows(
    xp: Any, name: str, offsets: Array, arcs: int, *arguments: Any, weights: Weights | None = None
) -> None:
    """Launch a team for each chunk of a row. The kernel's first arguments are ROWS."""
    rows = len(offsets) - 1, CHUNK_ARCS, offsets
    launch(xp, name, TEAM * count_chunks(offsets, arcs), *rows, *arguments, weights=weights)


def on_level(xp: Any, name: str, level: Level, *arguments: Any) -> None:
    """Launch a team for each chunk of a level's rows. The first arguments are LEVEL."""
    offsets, targets, weights = level.rows
    on_rows(xp, name, offsets, len(targets), targets, weights, *arguments, weights=weights)


def on_pixels(xp: Any, name: str, planes: Planes, *arguments: Any) -> None:
    """Launch a thread for each pixel. The kernel's first arguments are STENCIL."""
    given = len(planes.arcs), planes.arcs, planes.weights, *arguments
    on_items(xp, name, planes.n_nodes, *given, weights=planes.weights)


def optional(labels: Labels) -> Labels | None:
    return labels if len(labels) else None


def fill_with_none(xp: Any, count: int) -> Array:
    """Return cells that hold the kernels' NONE. A memset costs the host less than `xp.full`."""
    cells = xp.empty(count, Index)
    cells.data.memset_async(0xFF, cells.nbytes)
    return cells
