"""Several ranks under a real mpiexec."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import emulator
from factories import ROOT, cut_of, random_graph
from scml_gpu.memetic import crew
from scml_gpu.memetic.evolution import _place
from scml_gpu.runtime.gpu_memory import Size

MPIEXEC = Path(sys.executable).with_name("mpiexec")
EVOLVE = ["-m", "scml_gpu", "evolve"]
GRAPH = random_graph(2, n=400, m=4000)
pytestmark = pytest.mark.skipif(not MPIEXEC.exists(), reason="the mpich wheel is not installed")


@contextmanager
def job(ranks, *arguments, launcher=(MPIEXEC,)):
    launcher = [*launcher, "-n", ranks] if ranks > 1 else []
    command = list(map(str, [*launcher, sys.executable, *arguments]))
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(ranks, *arguments, **launcher):
    with job(ranks, *arguments, **launcher) as process:
        out, err = process.communicate(timeout=240)
    return process.returncode, out, err


def wait_for(path, process):
    deadline = time.monotonic() + 240
    while not path.exists():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def graph(tmp_path):
    np.savetxt(tmp_path / "graph.txt", np.column_stack(GRAPH), "%d")
    return tmp_path / "graph.txt"


@pytest.mark.parametrize(
    ("scene", "ranks"),
    [
        *(("spread", 3), ("slow_rank", 3), ("shared_host", 2), ("steered", 2)),
        *(("short_of_memory", 2), ("too_little_memory", 2), ("no_shared_folder", 2)),
        *(("regions_repeat", 2), ("regions_with_a_slow_rank", 2), ("waiting_ranks_sleep", 2)),
    ],
)
def test_scene(scene, ranks, tmp_path):
    status, _, err = finish(ranks, ROOT / "tests" / "mpi_scenes.py", scene, tmp_path)
    assert status == 0, err


def test_a_rank_that_raises_ends_the_job(tmp_path):
    status, _, err = finish(3, ROOT / "tests" / "mpi_scenes.py", "failing_rank", tmp_path)
    assert status != 0 and "on rank 1: ZeroDivisionError" in err


@pytest.fixture(params=["MPICH", "Open MPI"])
def launcher(request, monkeypatch):
    if request.param == "MPICH":
        return [MPIEXEC]
    if not (program := shutil.which("mpirun.openmpi")):
        pytest.skip("Open MPI is not installed")
    monkeypatch.setenv("MPI4PY_LIBMPI", "libmpi.so.40")
    return [program, "--allow-run-as-root", "--oversubscribe", "--mca", "btl", "self,vader"]


def test_each_host_holds_one_copy_of_the_graph(tmp_path, launcher, monkeypatch):
    hosts = 2 if launcher == [MPIEXEC] else 1  # MPICH can act as if there were several
    monkeypatch.setenv("MPIR_CVAR_NUM_CLIQUES", str(hosts))
    monkeypatch.setenv("HOSTS", str(hosts))
    scene = ROOT / "tests" / "mpi_scenes.py", "one_copy_a_host", tmp_path
    status, _, err = finish(3, *scene, launcher=launcher)
    assert status == 0, err


def test_a_rank_that_fails_early_ends_the_job(graph, tmp_path, launcher, monkeypatch):
    (tmp_path / "tqdm.py").write_text('raise OSError(116, "Stale file handle")')
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    status, _, err = finish(2, *EVOLVE, graph, "--progress", launcher=launcher)
    assert status == 1 and "Stale file handle" in err


def test_a_rank_of_another_job_runs_the_command_alone(graph, launcher):
    command = [sys.executable, *EVOLVE, str(graph), "--generations", "1", "--json"]
    child = f"MPI.COMM_WORLD.rank or subprocess.run({command}, check=True, close_fds=False)"
    script = f"import subprocess; from mpi4py import MPI; {child}"
    status, out, err = finish(2, "-c", script, launcher=launcher)
    assert status == 0 and json.loads(out)["islands"] == 1 and "running alone" in err


def test_a_script_that_wraps_the_command_is_no_other_job(graph, launcher):
    command = [sys.executable, *EVOLVE, str(graph), "--generations", "1", "--json"]
    script = f"import subprocess; subprocess.run({command}, check=True, close_fds=False)"
    status, out, err = finish(2, "-c", script, launcher=launcher)
    assert status == 0 and json.loads(out)["islands"] == 2, err


def test_the_warning_of_a_jobs_end_gives_a_report(graph, tmp_path, launcher):
    outputs = ["-o", tmp_path / "labels.npy", "--json"]
    with job(2, *EVOLVE, graph, "--time-limit", "inf", *outputs, launcher=launcher) as process:
        wait_for(tmp_path / "labels.npy", process)
        process.send_signal(signal.SIGUSR1)
        out, _ = process.communicate(timeout=120)
    assert json.loads(out[out.index("{") :])["cut"] == cut_of(*GRAPH, np.load(outputs[1]))


def test_ctrl_c_leaves_labels_under_either_launcher(graph, tmp_path, launcher):
    outputs = ["--checkpoint", tmp_path, "-o", tmp_path / "labels.npy"]
    with job(2, *EVOLVE, graph, "--time-limit", "inf", *outputs, launcher=launcher) as process:
        wait_for(tmp_path / "labels.npy", process)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=120)
    assert cut_of(*GRAPH, np.load(tmp_path / "labels.npy")) < 0


def test_what_a_slurm_shell_leaves_in_the_environment(graph, launcher, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "1")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    status, out, err = finish(2, *EVOLVE, graph, "--generations", 1, "--json", launcher=launcher)
    assert status == 0 and json.loads(out)["islands"] == 2, err


def test_tasks_of_srun_without_mpi(cli, graph, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert json.loads(cli("evolve", graph, "--generations", 1, "--json")[1])["islands"] == 1
    monkeypatch.setenv("SLURM_PROCID", "1")
    status, _, err = cli("evolve", graph)
    assert status == 2 and "--mpi=pmix" in err


def test_a_bad_file_is_one_message(tmp_path):
    status, out, err = finish(2, *EVOLVE, tmp_path / "absent.txt")
    assert (status, out, err.count("absent.txt")) == (2, "", 1)


@pytest.mark.parametrize(
    ("ranks", "number"), [(1, signal.SIGTERM), (2, signal.SIGINT), (2, signal.SIGTERM)]
)
def test_a_signal_writes_the_best_so_far(graph, tmp_path, ranks, number):
    outputs = ["--checkpoint", tmp_path, "-o", tmp_path / "labels.csv", "--json"]
    with job(ranks, *EVOLVE, graph, "--time-limit", "inf", *outputs) as process:
        wait_for(tmp_path / "checkpoint.npz", process)
        process.send_signal(number)
        out, _ = process.communicate(timeout=120)
    labels = np.loadtxt(tmp_path / "labels.csv", int, delimiter=",", skiprows=1)[:, 1]
    assert json.loads(out[out.index("{") :])["cut"] == cut_of(*GRAPH, labels) < 0
    assert process.returncode == 128 + number


def test_resume_after_kill_with_another_number_of_ranks(graph, tmp_path):
    saved = tmp_path / "run" / "checkpoint.npz"
    assert finish(2, *EVOLVE, graph, "--generations", 60, "--checkpoint", saved.parent)[0] == 0
    best, written = cut_of(*GRAPH, np.load(saved)["labels"][0]), saved.stat().st_ino
    os.link(saved, tmp_path / "keeps the inode taken")
    with job(1, *EVOLVE, graph, "--time-limit", "inf", "--checkpoint", saved.parent) as process:
        while saved.stat().st_ino == written:
            assert process.poll() is None
            time.sleep(0.05)
    status, out, _ = finish(
        3, *EVOLVE, graph, "--time-limit", 0, "--checkpoint", saved.parent, "--json"
    )
    assert status == 0 and json.loads(out)["islands"] == 3 and json.loads(out)["cut"] <= best


def test_ranks_without_a_matching_mpi4py_do_not_search_alone(cli, graph, monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    status, out, err = finish(1, *EVOLVE, graph)
    assert (status, out) == (1, "") and "another MPI" in err
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    status, out, err = cli("evolve", graph)
    assert (status, out) == (1, "") and '".[mpi]"' in err


def test_ranks_take_gpus_in_turn():
    size = Size(10**6, 10**7)
    with emulator.plugged_in(devices=2):
        assert [_place("auto", size, None, turn, 2) for turn in (1, 2)] == [
            ("auto", 1),
            ("cpu", None),
        ]
        assert _place("gpu", size, None, 2, 2) == ("gpu", 0)


@pytest.mark.parametrize("wait", [0.004, 0.03, 20])
def test_a_waiting_rank_seldom_polls_and_hardly_oversleeps(monkeypatch, wait):
    naps = []
    monkeypatch.setattr(crew, "time", SimpleNamespace(sleep=naps.append))
    crew.sleep_until(SimpleNamespace(Test=lambda: sum(naps) >= wait))
    assert sum(naps) < wait + min(0.1 * wait, 0.011)
    assert len(naps) < 100 + 100 * wait
