"""The real CuPy on an emulated GPU.

CuPy's wrappers of the CUDA driver are replaced (driver.py), and so are its precompiled calls of
Thrust and CUB (libraries.py). All else is real: the array code, the memory pools, NVRTC, and each
kernel that it compiles, whose PTX is translated to C++ (ptx.py) and run.

lockstep.py counts what the warps ask of the memory. Weak memory order, asynchrony and time cannot
be shown.
"""

import ctypes
import gc
import os
import shutil
import sys
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import metadata
from unittest.mock import patch

from emulator.compiling import BUILT
from emulator.machine import MACHINE, PINNED

# It leans on CuPy's internals, so pyproject.toml pins these for the tests.
VERSIONS = {"cupy-cuda13x": "14.2.", "nvidia-cuda-nvrtc": "13.", "nvidia-cuda-runtime": "13."}


class Unavailable(Exception):
    """The emulator cannot run here; the message says why."""


@cache
def find_obstacle():
    with suppress(OSError):
        ctypes.CDLL("libcuda.so.1")
        return "a real CUDA driver is present"
    if "cupy" in sys.modules:  # as it is when first asked
        return "CuPy was imported before the emulator could replace its driver"
    if sys.platform != "linux" or not shutil.which("g++"):
        return "the emulator needs Linux and g++"
    for name, version in VERSIONS.items():
        with suppress(metadata.PackageNotFoundError):
            if metadata.version(name).startswith(version):
                continue
        return f"the emulator needs {name} {version}*"
    return None


@cache
def install():
    """Replace the driver, which must precede any import of CuPy. It has no GPU until plugged in."""
    if find_obstacle() is None:
        os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
        os.environ.setdefault("CUPY_CACHE_DIR", str(BUILT / "cupy"))
        from emulator import driver

        driver.replace()


@contextmanager
def plugged_in(*, is_started=True, host_build=None, **hardware):
    """Yield CuPy with fresh GPUs, whose counts are in `MACHINE.meter`.

    Unless they `is_started`, their first use includes the trial of the kernels. With a `HostBuild`,
    the product's own kernels run from that, and not from PTX.
    """
    if obstacle := find_obstacle():
        raise Unavailable(obstacle)
    install()
    import cupy

    from emulator import libraries
    from scml_gpu.runtime import gpu_start

    libraries.replace()
    # The array code reaches reductions that would each take seconds to compile with CUB.
    cupy._core.set_reduction_accelerators([] if is_started else ["cub"])
    gc.collect()
    for number in {block.device for block in MACHINE.blocks.values()} - {PINNED}:
        with cupy.cuda.Device(number):
            cupy.get_default_memory_pool().free_all_blocks()
    MACHINE.reset(**hardware)
    trials = dict.fromkeys((n, kind) for n in range(MACHINE.devices) for kind in gpu_start.TRIALS)
    with ExitStack() as stack:
        stack.callback(setattr, MACHINE, "devices", 0)
        stack.enter_context(
            patch.object(gpu_start, "STATE", gpu_start.State(trials if is_started else {}))
        )
        stack.enter_context(patch("scml_gpu.runtime.devices._warned", set()))
        if host_build:
            stack.enter_context(
                patch("scml_kernels.cuda.launching._kernel", host_build.find_kernel)
            )
        yield cupy
