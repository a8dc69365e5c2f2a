"""What a GPU is asked to do, counted with the real CuPy on the emulated device.

The host's seconds are measured. The cards' times are estimates by gpu_model.py.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import scml_gpu
from bench.gpu_model import summarize
from bench.graphs import cases
from bench.measure import header, row
from bench.paths import DATA, ROOT
from bench.volumes import flyem
from scml_gpu import presets, solver
from scml_gpu.graph.signed import build_graph
from scml_gpu.runtime.gpu_memory import device_bytes

sys.path.insert(0, str(ROOT / "tests"))
import emulator
from emulator.machine import MACHINE, Meter

IN_FLOAT32, IN_ROWS = " in float32", " in rows"
CASES = (
    *("mosaic2m", f"mosaic2m{IN_FLOAT32}", "astronaut512", f"astronaut512{IN_ROWS}"),
    *("power-law-400k", "flyem-grid", f"flyem-grid{IN_ROWS}", "flyem"),
)
CROP = np.s_[:32, :64, :64]  # of flyem's affinities, for flyem-grid
SHOWN_KERNELS = 12
# The time of a first solve with an empty cache, without what the emulator itself takes.
FIRST_SOLVE = """
import sys, time, numpy as np, emulator, scml_gpu
from factories import grid_graph
edges, weights = grid_graph(300, sys.argv[1].startswith("float"))
scml_gpu.solve(edges, weights, device="cpu")
with emulator.plugged_in(is_started=False) as cupy:
    given = cupy.asarray(edges), cupy.asarray(weights.astype(sys.argv[1]))
    started = time.perf_counter()
    scml_gpu.solve(*given)
    print(time.perf_counter() - started - emulator.MACHINE.meter.seconds)
"""


def time_first_solve(dtype):
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"CUPY_CACHE_DIR": cache, "PYTHONPATH": str(ROOT / "tests")}
        command = [sys.executable, "-c", FIRST_SOLVE, dtype]
        return round(float(subprocess.check_output(command, env=settings)), 1)


def time_on_cpu(work, arrays):
    started = time.perf_counter()
    labels = work(*arrays)
    return time.perf_counter() - started, labels


def run_on_device(work, arrays, *, is_in_step=False):
    """Run from device arrays to device labels. Return the meter, the labels and what was held."""
    with emulator.plugged_in(is_in_step=is_in_step) as cupy:
        given = list(map(cupy.asarray, arrays))
        held, meter = MACHINE.used, Meter()
        MACHINE.meter, started = meter, time.perf_counter()
        labels = work(*given)
        host_seconds = time.perf_counter() - started - meter.seconds
        MACHINE.meter = Meter()
        return meter, host_seconds, labels.get(), meter.peak - held, MACHINE.used - held


def count(unit, size, work, arrays, repeats):
    """Count one run with the warps in step. Of the timed repeats, the fastest counts."""
    _, expected = time_on_cpu(work, arrays)
    meter, _, labels, peak, kept = run_on_device(work, arrays, is_in_step=True)
    cpu_seconds = min(time_on_cpu(work, arrays)[0] for _ in range(repeats))
    host_seconds = min(run_on_device(work, arrays)[1] for _ in range(repeats))

    def describe(names):
        launches = [counts for name, counts in meter.counts if name in names]
        return summarize(launches, sum(meter.launches[name] for name in names), unit, size)

    kernels = {name: describe({name}) for name in meter.launches}
    slowest = sorted(kernels, key=lambda name: -kernels[name]["estimated_t4_milliseconds"])
    return describe(meter.launches) | {
        "waits": meter.waits,
        f"bytes_to_host_per_{unit}": round(meter.bytes_to_host / size, 2),
        f"peak_bytes_per_{unit}": round(peak / size, 1),
        f"kept_bytes_per_{unit}": round(kept / size, 1),
        "cpu_seconds": round(cpu_seconds, 3),
        "host_seconds": round(host_seconds, 3),
        "same_labels": bool((labels == expected).all()),
        "kernels": {name: kernels[name] for name in slowest[:SHOWN_KERNELS]},
    }


def count_graph(name, options):
    n, edges, weights = cases([name.removesuffix(IN_FLOAT32)])[0].arrays()
    weights = (weights / 7).astype(np.float32) if name.endswith(IN_FLOAT32) else weights

    def solve(*arrays):
        return scml_gpu.solve(*arrays, threads=options.threads).labels

    counts = count("edge", len(edges), solve, (edges, weights), options.repeats)
    return counts | {"estimated_bytes_per_edge": round(device_bytes(n, len(edges)) / len(edges), 1)}


def count_flyem_grid(_name, options):
    """Solve the graph of a prediction, with no list of edges."""
    volume = flyem().cropped(CROP)

    def build(values):
        return scml_gpu.imaging.affinity_graph(values, volume.offsets)

    def solve(values):
        return scml_gpu.solve(build(values), threads=options.threads).labels

    return count("edge", build(volume.values).n_edges, solve, [volume.values], options.repeats)


def count_flyem(_name, options):
    volume = flyem()

    def segment(values):
        return volume._replace(values=values).segment(threads=options.threads)

    return count("voxel", volume.truth.size, segment, [volume.values], options.repeats)


@contextmanager
def holding_grids_in_rows():
    """Give a grid the rows and the passes that it would get with markers."""

    def build_grid(*given):
        return replace(build_graph(*given), is_grid=True)

    with (
        patch.object(presets, "LEAST_FILL", np.inf),
        patch.object(solver, "build_graph", build_grid),
    ):
        yield


def count_case(name, options):
    bare = name.removesuffix(IN_ROWS)
    counter = {"flyem": count_flyem, "flyem-grid": count_flyem_grid}.get(bare, count_graph)
    with nullcontext() if bare == name else holding_grids_in_rows():
        return counter(bare, options)


def show(name, facts):
    kernels = facts.pop("kernels", {})
    header(name.replace("_", " "), "")
    for fact, value in facts.items():
        row(fact.replace("_", " "), value)
    for position, (kernel, own) in enumerate(kernels.items()):
        if position == 0:
            header("kernel", *(fact.replace("_", " ") for fact in own))
        row(kernel, *own.values())


def run(options):
    if obstacle := emulator.find_obstacle():
        raise SystemExit(obstacle)
    emulator.install()
    has_flyem = (DATA / "images" / "flyem").exists()
    names = options.graphs or [name for name in CASES if has_flyem or "flyem" not in name]
    found = {name: count_case(name, options) for name in names}
    if not options.graphs:
        types = ("int32", "int64", "float32", "float64")
        found["first_solve_seconds"] = {dtype: time_first_solve(dtype) for dtype in types}
    if options.json:
        first, *others = found
        print(
            json.dumps({"graph": first, **found[first], **{name: found[name] for name in others}})
        )
    else:
        for name, facts in found.items():
            show(name, facts)
