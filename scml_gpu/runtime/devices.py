"""Which back end runs a solve."""

import importlib.util
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from scml_gpu.errors import DeviceError, InputError, warn
from scml_gpu.runtime import gpu_start
from scml_gpu.runtime.arrays import gpu_of, import_cupy, is_integer, working_on
from scml_gpu.runtime.gpu_errors import advise_on_driver, explain_failure
from scml_gpu.runtime.gpu_memory import Size, check_room, release_scratch, run_in_scratch
from scml_gpu.runtime.machine import available_cores
from scml_kernels.backend import Backend, fused, fused_on_gpu, segmented
from scml_kernels.background import BackgroundCompiler
from scml_kernels.level import Array

DEVICES = ("auto", "cpu", "gpu", "numpy")

Value = TypeVar("Value")
_warned: set[str] = set()


def thread_count(threads: Any) -> int:
    if threads is None:
        return available_cores()
    if not is_integer(threads) or threads < 1:
        raise InputError(f"threads must be a whole number from 1, not {threads!r}")
    return int(threads)


def backend_for(*arrays: Array, threads: int | None = None) -> Backend:
    """Return the one for a single step where these arrays are."""
    return fused(thread_count(threads)) if gpu_of(*arrays) is None else fused_on_gpu(import_cupy())


def device_named(device: Any) -> str:
    origin = "device"
    if device == "auto":
        origin, device = "SCML_GPU_DEVICE", os.environ.get("SCML_GPU_DEVICE") or "auto"
    if device not in DEVICES:
        raise InputError(f"{origin} must be one of {', '.join(DEVICES)}, not {device!r}")
    return device


def run_on(
    device: str,
    threads: int | None,
    size: Size,
    gpu: int | None,
    work: Callable[[Backend], Value],
    trials: Sequence[str] = ("graphs",),
) -> Value:
    """Call `work` with the chosen back end. `gpu` is the number of the one that has the input."""
    threads = thread_count(threads)
    if device == "numpy":
        return work(segmented(np))
    if wants_gpu(device, size, gpu, threads):
        try:
            return _run_on_gpu(size, gpu, trials, work)
        except DeviceError as error:
            if device == "gpu":
                raise
            cause = str(error).partition(":")[0]
            if cause not in _warned:
                _warned.add(cause)
                warn(f"solving on the CPU, since {error}", RuntimeWarning)
    gpu_start.note_cpu_solve(size.n_edges, threads)
    BackgroundCompiler.may_start = threads > 1
    return work(fused(threads))


def run_in_place(gpu: int | None, threads: int | None, work: Callable[[Backend], Value]) -> Value:
    """Where the input is, or on the CPU if that GPU fails."""
    return run_on("cpu" if gpu is None else "auto", threads, Size(0, 0), gpu, work)


def wants_gpu(device: str, size: Size, gpu: int | None, threads: int) -> bool:
    if device != "auto":
        return device == "gpu"
    return (gpu is not None or gpu_start.is_worth_starting(size.n_edges, threads)) and has_cupy()


def has_cupy() -> bool:
    if "cupy" in sys.modules:
        return sys.modules["cupy"] is not None
    return importlib.util.find_spec("cupy") is not None


def gpu_count() -> int:
    """How many GPUs CuPy sees, or DeviceError with the reason for none."""
    cupy = import_cupy()
    try:
        count, reason = cupy.cuda.runtime.getDeviceCount(), "CUDA sees no device"
    except Exception as error:
        count, reason = 0, str(error)
    if count == 0:
        raise DeviceError(f"no GPU can be used: {reason}. {advise_on_driver(cupy)}")
    return count


def _run_on_gpu(
    size: Size, gpu: int | None, trials: Sequence[str], work: Callable[[Backend], Value]
) -> Value:
    cupy = import_cupy()
    gpu_count()

    def attempt() -> Value:
        for name in trials:
            gpu_start.start(cupy, name)
        return work(fused_on_gpu(cupy))

    with working_on(gpu):
        try:
            check_room(cupy, size)
            return run_in_scratch(cupy, attempt)
        except Exception as error:
            if (failure := explain_failure(error)) is None:
                raise
        # Out here the traceback no longer holds the solve's arrays, so they can be released.
        with suppress(RuntimeError):  # a GPU that has failed may fail at this too
            release_scratch(cupy)
        raise DeviceError(failure)
