"""`doctor --gpu`: solves and a segmentation on the GPU, beside the CPU's labels and times."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scml_gpu import imaging
from scml_gpu.cli.samples import make_affinities, make_hub_graph, make_image_graph
from scml_gpu.errors import DeviceError
from scml_gpu.graph.public import as_signed
from scml_gpu.runtime.arrays import import_cupy
from scml_gpu.runtime.devices import gpu_count
from scml_gpu.runtime.gpu_memory import watch_peak
from scml_gpu.runtime.machine import available_cores
from scml_gpu.solver import solve
from scml_kernels.backend import to_host
from scml_kernels.cuda.launching import timing_kernels
from scml_kernels.level import Array
from scml_kernels.stencil import Stencil

IMAGE_SIDES = (320, 640, 1280)  # the least is just large enough for all steps to run on the GPU
STRAY_EDGES = 100  # with as many different lengths, an image's graph is no grid
HUB_EDGES = 600_000
VOLUME_SHAPE = (64, 128, 256)
REPEATS = 3  # a race may show in one run and not in the next
ENOUGH_SECONDS = 20  # a size that takes longer is the last, so that a slow card is done in minutes
HEADINGS = (
    *("Case", "Size", "Held as", "Input on", "First s", "Warm s", "Kernels s", "Host s"),
    *("CPU s", "CPU / warm", "Peak MB", "Same labels", "Slowest kernel"),
)


class Case(NamedTuple):
    name: str
    size: str
    held_as: str
    arrays: tuple[Array, ...]
    label: Callable[..., Array]  # takes the arrays and a device


class Row(NamedTuple):
    case: str
    size: str
    input: str
    cold_seconds: float
    warm_seconds: float
    cpu_seconds: float
    peak_megabytes: float
    labels_agree: bool
    held_as: str
    kernel_seconds: float  # these three are of a further run, which waits for each kernel
    host_seconds: float
    slowest_kernel: str


def check_gpu() -> dict[str, Any]:
    """Return the facts for the report. A case that fails is noted, and the others still run."""
    gpu_count()
    cupy = import_cupy()
    setup, rows, errors = describe_setup(cupy), [], []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for case in _list_cases():
            try:
                rows += list(_measure(cupy, case))
            except DeviceError as error:
                errors.append(f"{case.name}, {case.size}: {error}")
    agree = not errors and all(row.labels_agree for row in rows)
    cases = [row._asdict() for row in rows]
    return setup | {"cases": cases, "errors": errors, "labels_agree": agree}


def describe_setup(cupy: Any) -> dict[str, Any]:
    runtime = cupy.cuda.runtime
    major, rest = divmod(runtime.driverGetVersion(), 1000)
    try:
        nvrtc = ".".join(map(str, cupy.cuda.nvrtc.getVersion()))
    except Exception as error:
        raise DeviceError(f"NVRTC cannot be loaded: {error}") from error
    return {
        "gpu": [describe_card(runtime.getDevice())],
        "capability": int(cupy.cuda.Device().compute_capability) / 10,
        "driver": f"for CUDA {major}.{rest // 10}",
        "cupy": cupy.__version__,
        "nvrtc": nvrtc,
        "threads": available_cores(),
    }


def describe_card(number: int) -> str:
    card = import_cupy().cuda.runtime.getDeviceProperties(number)
    return f"{card['name'].decode()}, {card['totalGlobalMem'] / 1e9:.0f} GB"


def _solve(edges: Array, weights: Array, *, device: str) -> Array:
    return solve(edges, weights, device=device).labels


def _make_graph_case(name: str, edges: Array, weights: Array) -> Case:
    held_as = "stencil" if isinstance(as_signed(edges, weights).level, Stencil) else "rows"
    return Case(name, f"{len(edges):,} edges", held_as, (edges, weights), _solve)


def _list_cases() -> Iterator[Case]:
    for side in IMAGE_SIDES:
        started, (edges, weights) = time.perf_counter(), make_image_graph(side)
        whole = np.rint(100 * weights).astype("i4")
        yield _make_graph_case("image, whole weights", edges, whole)
        yield _make_graph_case("image, real weights", edges, weights)
        edges = edges.copy()
        edges[:STRAY_EDGES, 1] += np.arange(STRAY_EDGES)
        yield _make_graph_case("image with stray edges", edges, whole)
        if time.perf_counter() - started > ENOUGH_SECONDS and side != IMAGE_SIDES[0]:
            break
    yield _make_graph_case("graph with hubs", *make_hub_graph(HUB_EDGES))
    affinities, offsets = make_affinities(VOLUME_SHAPE)
    segment = partial(imaging.segment_affinities, offsets=offsets)
    yield Case("volume", f"{affinities[0].size:,} voxels", "blocks", (affinities,), segment)


def _measure(cupy: Any, case: Case) -> Iterator[Row]:
    """Run it repeatedly from each side."""

    def run(arrays: tuple[Array, ...], device: str) -> tuple[Array, float]:
        started = time.perf_counter()
        labels = case.label(*arrays, device=device)
        cupy.cuda.get_current_stream().synchronize()
        seconds = time.perf_counter() - started
        return to_host(labels), seconds

    expected, _ = run(case.arrays, "cpu")  # which may compile
    _, cpu_seconds = run(case.arrays, "cpu")
    for place, move in (("host", np.asarray), ("GPU", cupy.asarray)):
        arrays = tuple(map(move, case.arrays))
        with watch_peak(cupy) as peak:
            runs = [run(arrays, "gpu")]
        runs += [run(arrays, "gpu") for _ in range(REPEATS - 1)]
        cold, *warm = (seconds for _, seconds in runs)
        with timing_kernels() as kernels:
            runs.append(run(arrays, "gpu"))
        agree = all(np.array_equal(labels, expected) for labels, _ in runs)
        (slowest, its_seconds), in_kernels = kernels.most_common(1)[0], kernels.total()
        times = cold, min(warm), cpu_seconds
        apart = in_kernels, runs[-1][1] - in_kernels, f"{slowest} ({its_seconds / in_kernels:.0%})"
        yield Row(case.name, case.size, place, *times, max(peak) / 1e6, agree, case.held_as, *apart)


def format_table(cases: list[dict[str, Any]]) -> str:
    """Lay the cases out in Markdown."""
    table: list[tuple[str, ...]] = [HEADINGS, ("---",) * len(HEADINGS)]
    for row in (Row(**each) for each in cases):
        on_gpu = row.cold_seconds, row.warm_seconds, row.kernel_seconds, row.host_seconds
        times = (f"{each:.3f}" for each in (*on_gpu, row.cpu_seconds))
        ratio, verdict = row.cpu_seconds / row.warm_seconds, "yes" if row.labels_agree else "NO"
        cells = *times, f"{ratio:.2f}", f"{row.peak_megabytes:,.0f}", verdict, row.slowest_kernel
        table.append((row.case, row.size, row.held_as, row.input, *cells))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.ljust, cells, widths))} |" for cells in table)
