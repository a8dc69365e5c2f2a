"""Compiles the .cu files through CuPy, and launches their kernels."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from scml_kernels.level import Array, Labels, Level, Weights
from scml_kernels.stencil import Planes

FOLDER = Path(__file__).parent
THREADS = 256  # of a block
CHUNK_ARCS = 256  # the most arcs of a row, or keys of a run, that one thread takes
WEIGHT_TYPES = {1: "i8", 2: "short", 4: "int", 8: "i64"}  # by their bytes
WHOLE = (int, np.integer)
NONE = 0xFFFFFFFF


def source_of(file: str) -> str:
    source = (FOLDER / f"{file}.cu").read_text()
    return re.sub(r'#include "(\w+\.cuh)"', lambda line: (FOLDER / line[1]).read_text(), source)


def options_for(weight_type: str) -> tuple[str, ...]:
    """Choose NVRTC's options. A fused multiply and add would round otherwise than the host."""
    return "--std=c++17", "--fmad=false", f"-DW={weight_type}"


def launch(
    xp: Any, name: str, threads: int, *arguments: Any, weights: Weights | None = None
) -> None:
    """Run "file.kernel" for the type of these weights. Arrays must be contiguous, or None."""
    if threads == 0:
        return
    kernel = _kernel(xp, name, "int" if weights is None else WEIGHT_TYPES[weights.itemsize])
    values = [np.int64(each) if isinstance(each, WHOLE) else each for each in arguments]
    kernel((-(-threads // THREADS),), (THREADS,), tuple(values))


@cache
def _kernel(xp: Any, name: str, weight_type: str) -> Any:
    file, kernel = name.split(".")
    return _module(xp, file, weight_type).get_function(kernel)


@cache
def _module(xp: Any, file: str, weight_type: str) -> Any:
    """CuPy keeps the compiled code on disk, and loads it on each device that needs it."""
    return xp.RawModule(code=source_of(file), options=options_for(weight_type))


def on_items(
    xp: Any, name: str, count: int, *arguments: Any, weights: Weights | None = None
) -> None:
    """Launch a thread for each item. The kernel's first argument is their count."""
    launch(xp, name, count, count, *arguments, weights=weights)


def on_rows(
    xp: Any, name: str, offsets: Array, arcs: int, *arguments: Any, weights: Weights | None = None
) -> None:
    """Launch a thread for each chunk of a row. The kernel's first arguments are ROWS."""
    n = len(offsets) - 1
    launch(
        xp, name, n + -(-arcs // CHUNK_ARCS), n, CHUNK_ARCS, offsets, *arguments, weights=weights
    )


def on_level(xp: Any, name: str, level: Level, *arguments: Any) -> None:
    """Launch a thread for each chunk of a level's rows. The first arguments are LEVEL."""
    offsets, targets, weights = level.rows
    on_rows(xp, name, offsets, len(targets), targets, weights, *arguments, weights=weights)


def on_pixels(xp: Any, name: str, planes: Planes, *arguments: Any) -> None:
    """Launch a thread for each pixel. The kernel's first arguments are STENCIL."""
    given = len(planes.arcs), planes.arcs, planes.weights, *arguments
    on_items(xp, name, planes.n_nodes, *given, weights=planes.weights)


def optional(labels: Labels) -> Labels | None:
    return labels if len(labels) else None
