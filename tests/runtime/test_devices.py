"""Choosing a device, and failing over from one."""

import errno
import json
import os
import pickle
import subprocess
import sys
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pytest

import emulator
from emulator.machine import MACHINE
from factories import ROOT, assert_valid, grid_graph, random_graph
from scml_gpu import DeviceError, Graph, InputError, evolve, solve
from scml_gpu.runtime import devices, gpu_memory, gpu_start
from scml_kernels import array
from scml_kernels.cuda import launching

GRAPH = random_graph(2, n=300, m=1200)


@pytest.fixture(autouse=True)
def gpu_pays(monkeypatch, large_path):
    """Let the GPU save time from 1,000 edges on, with any number of threads."""
    times = {"GPU_SECONDS": 10, "GPU_SECONDS_PER_EDGE": 0, "CPU_SECONDS_PER_EDGE": 0.01}
    for name, value in (times | {"SERIAL_SHARE": 1}).items():
        monkeypatch.setattr(gpu_start, name, value)
    monkeypatch.setattr(gpu_start, "STATE", gpu_start.State())
    monkeypatch.setattr(devices, "_warned", set())


def assert_fails_over(cause):
    with pytest.raises(DeviceError, match=cause):
        solve(*GRAPH, device="gpu")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [solve(*GRAPH), solve(*GRAPH)]
    assert len(caught) == 1 and "solving on the CPU" in str(caught[0].message)
    for result in results:
        assert (
            result.device == "cpu" and (result.labels == solve(*GRAPH, device="numpy").labels).all()
        )


def test_auto_takes_the_gpu_only_for_large_graphs():
    with emulator.plugged_in():
        assert (solve(*GRAPH).device, solve(*random_graph(2)).device) == ("gpu", "cpu")


def test_the_environment_sets_what_auto_means(monkeypatch):
    monkeypatch.setenv("SCML_GPU_DEVICE", "numpy")
    assert (solve(*GRAPH).device, solve(*GRAPH, device="cpu").device) == ("numpy", "cpu")
    monkeypatch.setenv("SCML_GPU_DEVICE", "cuda")
    with pytest.raises(InputError, match="SCML_GPU_DEVICE"):
        solve(*GRAPH)


def test_auto_starts_the_gpu_only_when_that_pays(monkeypatch):
    for name in ("LOADING_SECONDS", "COMPILING_SECONDS"):
        monkeypatch.setattr(gpu_start, name, 5.0)  # and each solve would save 2
    with emulator.plugged_in(is_started=False):
        assert [solve(*GRAPH, threads=1).device for _ in range(4)] == ["cpu", "cpu", "gpu", "gpu"]


def test_more_threads_leave_larger_graphs_to_the_cpu(monkeypatch):
    monkeypatch.setattr(gpu_start, "SERIAL_SHARE", 0.1)
    with emulator.plugged_in():
        assert [solve(*GRAPH, threads=each).device for each in (1, 2)] == ["gpu", "cpu"]


def test_an_image_runs_in_less_memory_than_rows_would_need():
    edges, weights = grid_graph(300)
    with emulator.plugged_in(memory=gpu_memory.device_bytes(300**2, len(edges)) * 3 // 4):
        assert solve(edges, weights, device="gpu").device == "gpu"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("is_uploaded", [False, True])
def test_the_limit_of_the_default_pool_is_kept(is_uploaded, monkeypatch):
    monkeypatch.setattr(gpu_memory, "BYTES_BESIDES", 0)
    graph, expected, devices_used = random_graph(0, n=1000, m=9000), None, set()
    for limit in (1 << 17, 1 << 20, 1 << 23):
        with emulator.plugged_in() as cupy, ExitStack() as stack:
            stack.callback(cupy.get_default_memory_pool().set_limit, 0)
            cupy.get_default_memory_pool().set_limit(limit)
            result = solve(Graph.from_edges(*graph)) if is_uploaded else solve(*graph)
            assert MACHINE.meter.peak <= limit and result.cut == (
                expected := expected or result.cut
            )
            devices_used.add(result.device)
    assert devices_used == {"cpu", "gpu"}


def make_driver_error(status):
    """CuPy's own class asks the driver for its message."""
    from cupy_backends.cuda.api.driver import CUDADriverError

    members = {"__module__": CUDADriverError.__module__, "__init__": RuntimeError.__init__}
    return type("Error", (CUDADriverError,), members | {"status": status})(f"status {status}")


@pytest.mark.parametrize(
    ("make_error", "cause"),
    [
        (lambda: make_driver_error(2), "ran out of memory"),
        (lambda: make_driver_error(46), "the GPU failed"),  # it is busy
        (lambda: RuntimeError("radix_sort: cudaErrorMemoryAllocation"), "ran out of memory"),
        (lambda: OSError(errno.ENOSPC, "No space left on device"), "CUPY_CACHE_DIR"),
    ],
)
def test_a_passing_failure_at_the_start_is_not_held_against_the_gpu(make_error, cause):
    with emulator.plugged_in(is_started=False):
        with (
            patch.object(launching, "_kernel", side_effect=make_error()),
            pytest.raises(DeviceError, match=cause) as caught,
        ):
            solve(*GRAPH, device="gpu")
        assert "NVRTC" not in str(caught.value) and solve(*GRAPH, device="gpu").device == "gpu"


@pytest.mark.parametrize(
    ("capability", "advice"), [("70", r"7\.0, and 7\.5 .*\[cuda12\]$"), ("37", "No extra")]
)
def test_a_card_that_cuda_has_dropped(capability, advice, monkeypatch):
    with emulator.plugged_in() as cupy:
        monkeypatch.setattr(gpu_start, "STATE", gpu_start.State())
        card = type("Card", (cupy.cuda.Device,), {"compute_capability": capability})
        monkeypatch.setattr(cupy.cuda, "Device", card)
        with pytest.raises(DeviceError, match=advice):
            solve(*GRAPH, device="gpu")


def test_a_driver_that_is_too_old_for_cupy(monkeypatch):
    with emulator.plugged_in(devices=0) as cupy:
        monkeypatch.setattr(cupy.cuda.runtime, "driverGetVersion", lambda: 12040)
        with pytest.raises(DeviceError, match=r"driver is for CUDA 12.*\[cuda12\]$"):
            solve(*GRAPH, device="gpu")


def test_a_graph_estimated_not_to_fit():
    with emulator.plugged_in(memory=50_000):
        assert_fails_over("does not fit")
        assert MACHINE.meter.bytes_to_device == 0


def test_the_allocator_failing_midway():
    with emulator.plugged_in(memory=40_000, reported_free=10**9):
        assert_fails_over("ran out of memory")
        assert MACHINE.meter.bytes_to_device > 0 == MACHINE.used


def test_an_error_of_thrust(monkeypatch):
    def fail(*_):
        raise RuntimeError("radix_sort: failed on 2nd step: cudaErrorMemoryAllocation")

    with emulator.plugged_in() as cupy:
        monkeypatch.setattr(cupy.cuda.thrust, "argsort", fail)
        assert_fails_over("radix_sort")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("room", [0, 8000])
def test_input_on_a_full_gpu(room):
    edges, weights = GRAPH[0], GRAPH[1].astype(np.float32)
    with emulator.plugged_in() as cupy:
        given = cupy.asarray(edges.T.copy()).T, cupy.asarray(weights)
        MACHINE.memory = MACHINE.used + room
        for result in (solve(*given), evolve(*given, generations=0)):
            assert result.device == "cpu" and isinstance(
                result.labels, cupy.ndarray if room else np.ndarray
            )
            assert_valid(result, edges, weights.astype(float))
            del result
        assert Graph.from_edges(*given).n_nodes == 300


@pytest.mark.parametrize("dtype", ["int8", "int32", "int64", "float16", "float32", "float64"])
def test_the_estimated_memory_is_enough_and_is_given_back(dtype, monkeypatch):
    monkeypatch.setattr(launching, "CHUNK_ARCS", 256)
    monkeypatch.setattr(gpu_memory, "BYTES_BESIDES", 300_000)
    edges, weights = grid_graph(120, real=True)
    with emulator.plugged_in() as cupy:
        given = cupy.asarray(edges), cupy.asarray(weights.astype(dtype))
        cupy.empty(1000)  # leaves a free block in the caller's pool
        pool, before = cupy.get_default_memory_pool(), MACHINE.used
        MACHINE.memory = before + gpu_memory.device_bytes(len(edges) // 2, len(edges))
        labels = solve(*given, device="gpu").labels
        assert MACHINE.used - before == labels.nbytes and pool.free_bytes() == 8192


def test_a_graph_is_uploaded_once_and_leaves_with_its_owner():
    graph = Graph.from_edges(*grid_graph(40, real=True))
    with emulator.plugged_in():
        first = solve(graph, device="gpu")
        uploaded = MACHINE.meter.bytes_to_device
        assert solve(graph, device="gpu").cut == first.cut
        assert MACHINE.meter.bytes_to_device < 1.05 * uploaded and b"cupy" not in pickle.dumps(
            graph
        )
        del graph
        assert MACHINE.used == 0


def test_the_first_solve_says_that_it_compiles_and_needs_no_slow_reduction(tmp_path):
    script = """
import emulator, scml_gpu, sys
from factories import grid_graph
with emulator.plugged_in(is_started=False) as cupy:
    edges, weights = grid_graph(290, real=True)
    scml_gpu.solve(cupy.asarray(edges), cupy.asarray(weights.astype("f4")))
print(*emulator.MACHINE.meter.compiled)
sys.exit(3)
"""
    if obstacle := emulator.find_obstacle():
        pytest.skip(obstacle)
    settings = os.environ | {"CUPY_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT / "tests")}
    done = subprocess.run(
        [sys.executable, "-c", script], env=settings, capture_output=True, text=True
    )
    assert done.returncode == 3, done.stderr  # the emulator keeps a program's exit status
    assert done.stderr.count("compiling GPU kernels") == 1
    assert "sum_short_rows" in done.stdout and "cupy_cub" not in done.stdout


def test_cupy_without_its_compiler(monkeypatch):
    def broken(*_):
        raise RuntimeError("libnvrtc.so not found")

    with emulator.plugged_in(is_started=False):
        monkeypatch.setattr(launching, "_kernel", broken)
        assert_fails_over("libnvrtc.*pip install")


def test_no_cupy_is_an_error_only_if_the_gpu_is_asked_for(monkeypatch, recwarn):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert solve(*GRAPH).device == "cpu" and not recwarn
    with pytest.raises(DeviceError, match="pip install cupy-cuda13x"):
        solve(*GRAPH, device="gpu")


def test_the_real_cupy_without_a_driver():
    if emulator.find_obstacle():
        pytest.skip("there may be a GPU")
    command = [sys.executable, "-m", "scml_gpu", "doctor", "--gpu"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (
        done.returncode == 1 and "NVIDIA driver" in done.stderr and "Traceback" not in done.stderr
    )


def test_a_cpu_solve_does_not_import_cupy():
    script = "import sys, scml_gpu; scml_gpu.solve([(0, 1)], [-1]); print('cupy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_only_small_levels_and_scalars_reach_the_host():
    edges, weights = grid_graph(80)
    with emulator.plugged_in() as cupy:
        solve(cupy.asarray(edges), cupy.asarray(weights))
        assert 0 < MACHINE.meter.bytes_to_host < 16 * len(edges) / 4


def test_the_doctor_notices_disagreement(cli, monkeypatch):
    monkeypatch.setattr("scml_gpu.cli.doctor.SIDE", 20)
    monkeypatch.setattr(array, "split", lambda xp, level, *_: np.zeros(level.n_nodes, np.uint32))
    status, out, _ = cli("doctor", "--json")
    assert status == 1 and not json.loads(out)["labels_agree"]
