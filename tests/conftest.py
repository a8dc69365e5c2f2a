import signal
from dataclasses import replace

import numpy as np
import pytest

import emulator
from emulator.host_build import HostBuild
from scml_gpu import DeviceError, presets
from scml_gpu.cli import main
from scml_gpu.imaging.blockwise import blocking
from scml_gpu.runtime.devices import gpu_count
from scml_kernels.array import segments
from scml_kernels.backend import fused, fused_on_gpu, segmented
from scml_kernels.cpu import threads
from scml_kernels.cuda import launching

emulator.install()

# A shell's background job ignores Ctrl-C, and so would each process that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


# The only reasons for which CI may skip a test, each with why it cannot be helped.
ALLOWED_SKIPS = {
    "the folder of real graphs is absent": "other people's data is not in a clone",
    "only Windows replaces no open file": "the Windows jobs run it",
    "only Linux's root can act as other users": "GitHub's runners are not root",
    "this file system has no access control lists": "containers often lack them",
}


def pytest_addoption(parser):
    purpose = "fail on any skip whose reason is not in ALLOWED_SKIPS"
    parser.addoption("--strict-skips", action="store_true", help=purpose)


def fail_unless_allowed(report, config):
    if report.skipped and config.getoption("--strict-skips"):
        reason = str(report.longrepr[2] if isinstance(report.longrepr, tuple) else report.longrepr)
        if reason.removeprefix("Skipped: ") not in ALLOWED_SKIPS:
            report.outcome, report.longrepr = "failed", f"this skip is not allowed: {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return fail_unless_allowed((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return fail_unless_allowed((yield), collector.config)


@pytest.fixture(autouse=True)
def no_device_from_the_environment(monkeypatch):
    monkeypatch.delenv("SCML_GPU_DEVICE", raising=False)


@pytest.fixture
def large_path(monkeypatch):
    """Make small graphs take the path of large ones, in many tasks and slices."""
    for name in ("default", "strong"):
        monkeypatch.setitem(presets.PRESETS, name, replace(presets.PRESETS[name], small_edges=12))
    monkeypatch.setattr(presets, "SMALL_EDGES", 12)
    monkeypatch.setattr(threads, "SMALLEST_TASK", 16)
    monkeypatch.setattr(segments, "SLICE_ARCS", 256)
    monkeypatch.setattr(launching, "CHUNK_ARCS", 8)
    monkeypatch.setattr("scml_kernels.cuda.segments.SHORT_ROW", 12)


@pytest.fixture(params=["cpu", "numpy", "host build", "cuda"])
def each_backend(request, large_path):
    if request.param in ("cpu", "numpy"):
        yield fused(3) if request.param == "cpu" else segmented(np)
    elif obstacle := emulator.find_obstacle():
        pytest.skip(obstacle)
    else:
        with emulator.plugged_in(host_build=request.param == "host build" and HostBuild()) as cupy:
            yield fused_on_gpu(cupy)


@pytest.fixture
def small_blocks(monkeypatch):
    """Make small images take the path of large ones, in many blocks and tiles."""
    monkeypatch.setattr(blocking, "BLOCK_VOXELS", 8**3)
    monkeypatch.setattr(blocking, "TILE_VOXELS", 16**3)
    monkeypatch.setattr(presets, "BLOCKS", replace(presets.BLOCKS, small_edges=40))
    monkeypatch.setattr(threads, "SMALLEST_TASK", 256)


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return its status, output and error text."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def segment(cli, tmp_path, monkeypatch):
    """Run `scml-gpu segment` in an empty folder, and return its status and error text."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: cli("segment", *arguments)[::2]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except emulator.Unavailable as reason:
        pytest.skip(str(reason))


@pytest.fixture(params=[pytest.param("GPU", marks=pytest.mark.gpu)])
def cupy():
    """The real CuPy: on a real GPU if there is a driver, and else on the emulated one."""
    if (obstacle := emulator.find_obstacle()) is None:
        with emulator.plugged_in() as module:
            yield module
        return
    try:
        gpu_count()
    except DeviceError:
        pytest.skip(f"there is no GPU, and {obstacle}")
    yield pytest.importorskip("cupy")
