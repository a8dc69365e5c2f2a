"""Telling a GPU's failures apart, and saying what would help."""

import re
from typing import Any

from scml_gpu.runtime.arrays import INSTALL_CUPY

# Thrust's errors arrive as a plain RuntimeError.
THRUST_ERROR = re.compile(r"(?i)cuda ?error|thrust|(radix|merge)_sort")
OUT_OF_MEMORY = 2  # the status in both the driver's and the runtime's errors
OLDEST_FOR_CUDA_12 = 50  # compute capability 5.0
SWITCH_TO_CUDA_12 = (
    "run `pip uninstall cupy-cuda13x nvidia-cuda-nvrtc nvidia-cuda-runtime`, and install "
    "scml-gpu[cuda12]"
)


def explain_failure(error: Exception) -> str | None:
    """Describe an error that CuPy or the GPU has caused. For any other, return None."""
    is_cupys = type(error).__module__.startswith("cupy")
    if isinstance(error, MemoryError) or (is_from_card(error) and _lacks_memory(error)):
        return f"the GPU ran out of memory: {error}"
    return f"the GPU failed: {error}" if is_cupys or is_from_card(error) else None


def is_from_card(error: Exception) -> bool:
    """Return whether the card reported it, as it may when full or busy, and not the compiler."""
    if type(error) is RuntimeError:
        return bool(THRUST_ERROR.search(str(error)))
    return isinstance(error, MemoryError) or type(error).__module__.startswith(
        "cupy_backends.cuda.api"
    )


def _lacks_memory(error: Exception) -> bool:
    return getattr(error, "status", None) == OUT_OF_MEMORY or "MemoryAllocation" in str(error)


def explain_old_card(cupy: Any) -> str | None:
    """Say why NVRTC cannot compile for the current GPU, if that is too old for it."""
    capability, oldest = (
        int(cupy.cuda.Device().compute_capability),
        min(cupy.cuda.nvrtc.getSupportedArchs()),
    )
    if capability >= oldest:
        return None
    advice = f"CUDA 12 still supports it: {SWITCH_TO_CUDA_12}"
    return (
        f"the GPU is too old for CUDA {cupy.cuda.nvrtc.getVersion()[0]}: its compute capability is "
        f"{capability / 10}, and {oldest / 10} is needed. "
        + (advice if capability >= OLDEST_FOR_CUDA_12 else "No extra of scml-gpu supports it")
    )


def advise_on_driver(cupy: Any) -> str:
    """Say what to do when CUDA finds no GPU."""
    try:
        driver = cupy.cuda.runtime.driverGetVersion() // 1000
        needed = cupy.cuda.runtime.runtimeGetVersion() // 1000
    except Exception:  # which is what they raise without a driver
        driver = needed = 0
    if driver == 12 < needed:
        return (
            f"The driver is for CUDA 12, and CuPy for {needed}: update it, or {SWITCH_TO_CUDA_12}"
        )
    return (
        "Install an NVIDIA driver (`nvidia-smi` should list the card), check CUDA_VISIBLE_DEVICES, "
        f"and {INSTALL_CUPY}"
    )
