"""Starting a GPU: compiling and trying the kernels, and whether that is worth its time."""

import hashlib
import os
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from scml_gpu.errors import DeviceError
from scml_gpu.runtime.arrays import INSTALL_CUPY
from scml_gpu.runtime.gpu_errors import explain_old_card, is_from_card
from scml_kernels.backend import fused_on_gpu, segmented
from scml_kernels.cuda.launching import FOLDER
from scml_kernels.trial import first_difference, try_graph_steps, try_image_steps

TRIALS = {"graphs": try_graph_steps, "images": try_image_steps}
# No GPU was at hand, so its times are estimates from `python -m bench gpu-counts`, for an image's
# graph on a T4. The CPU is slower on all other graphs, so the GPU pays sooner on those.
GPU_SECONDS, GPU_SECONDS_PER_EDGE = 0.03, 3.5e-9  # the host's work; and the upload and the kernels
LOADING_SECONDS, COMPILING_SECONDS = 2.0, 8.0  # a start with and without compiled kernels on disk
CPU_SECONDS_PER_EDGE, SERIAL_SHARE = 40e-9, 0.1  # on one thread; and what more do not shorten


@dataclass
class State:
    """What this process has done so far."""

    failures: dict[tuple[int, str], str | None] = field(default_factory=dict)  # by GPU and trial
    lost_seconds: float = 0.0  # that a started GPU would have saved


STATE = State()


def estimate_saving(n_edges: int, threads: int) -> float:
    """Estimate the seconds that a started GPU saves on a graph of the host, if any."""
    on_cpu = n_edges * CPU_SECONDS_PER_EDGE * (SERIAL_SHARE + (1 - SERIAL_SHARE) / threads)
    return max(on_cpu - GPU_SECONDS - n_edges * GPU_SECONDS_PER_EDGE, 0)


def is_worth_starting(n_edges: int, threads: int) -> bool:
    """Start once the GPU would have saved as much as the start takes."""
    saving = estimate_saving(n_edges, threads)
    if not saving or STATE.failures:
        return saving > 0
    start = LOADING_SECONDS if _compiled_marker("graphs").exists() else COMPILING_SECONDS
    return STATE.lost_seconds + saving >= start


def note_cpu_solve(n_edges: int, threads: int) -> None:
    STATE.lost_seconds += estimate_saving(n_edges, threads)


def start(cupy: Any, name: str) -> None:
    """Run a trial once on each GPU, since drivers differ and a wrong label would not show.

    Only what will not change is remembered. After a full card or disk, the next solve tries again.
    """
    key = cupy.cuda.runtime.getDevice(), name
    if key not in STATE.failures:
        STATE.failures[key] = _run_trial(cupy, name)
    if failure := STATE.failures[key]:
        raise DeviceError(failure)


def _run_trial(cupy: Any, name: str) -> str | None:
    marker = _compiled_marker(name)
    try:
        if reason := explain_old_card(cupy):
            return reason
        if not marker.exists():
            message = f"scml-gpu: compiling GPU kernels for {name}; later runs load them from disk"
            print(message, file=sys.stderr)
        step = first_difference(TRIALS[name], fused_on_gpu(cupy), segmented(np))
    except Exception as error:
        if is_from_card(error):
            raise
        if isinstance(error, OSError) and error.errno:
            advice = "Make room there, or name another folder in CUPY_CACHE_DIR"
            raise DeviceError(f"the GPU's kernels cannot be stored: {error}. {advice}") from error
        return (
            f"the GPU's kernels cannot be compiled or run: {error}. If NVRTC or CUDA's headers are "
            f"missing, {INSTALL_CUPY}"
        )
    with suppress(OSError):
        marker.touch()
    return step and f"the GPU's results differ from the CPU's: first in {step}"


def _compiled_marker(name: str) -> Path:
    """Name the empty file in CuPy's cache which says that these kernels are there."""
    source = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.cu*")))
    folder = os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache")
    return Path(folder, f"scml-gpu-{name}-{hashlib.sha256(source).hexdigest()[:16]}")
