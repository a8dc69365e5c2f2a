"""Quotas, forks, threads, containers and a shared cache."""

import os
import shutil
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest

from factories import ROOT, cells, needs_posix, random_graph
from scml_gpu import InputError, solve
from scml_gpu.runtime import machine
from scml_kernels import cache

ONE_KERNEL = """
import numpy as np
from scml_kernels.backend import SERIAL, Level
weights = np.array([-3, -3], {0!r})
print(SERIAL.repulsion(Level(np.arange(3, dtype="u4"), np.array([1, 0], "u4"), weights)))
"""
HARD = """
import numpy as np, scml_gpu
def complete(n):
    edges = np.transpose(np.triu_indices(n, 1))
    return edges, np.random.default_rng(0).integers(-9, 10, len(edges))
"""


def start(*arguments, file_size=None, **environment):
    def limit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (file_size, file_size))

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")} | environment
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, preexec_fn=file_size and limit, **pipes)


def finish(process):
    try:
        return process.communicate(timeout=300)
    finally:
        process.kill()


@needs_posix
def test_a_cache_that_cannot_be_saved_is_one_warning(tmp_path):
    script = ONE_KERNEL.format("i4") + ONE_KERNEL.format("i8")
    out, err = finish(start("-c", script, file_size=1000, NUMBA_CACHE_DIR=str(tmp_path)))
    assert out == "-3\n-3\n" and err.count(f"cannot save compiled kernels in {tmp_path}") == 1
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_without_a_cache_folder_the_notice_says_how_to_give_one():
    refuse = "import tempfile\ndef refuse(*_, **__): raise OSError\ntempfile.TemporaryFile = refuse"
    out, err = finish(start("-c", refuse + ONE_KERNEL.format("i4")))
    assert out == "-3\n" and "every run" in err and "NUMBA_CACHE_DIR" in err


def test_the_memory_has_a_size_on_every_system():
    assert 2**28 < machine.memory_bytes() < 2**50


def test_a_summary_prints_in_a_code_page_that_lacks_its_letters(tmp_path):
    (tmp_path / "g.csv").write_text("source,target,weight,备注\na,b,1,x\nb,c,-1,y\n", "utf-8")
    out, err = finish(
        start("-m", "scml_gpu", "solve", tmp_path / "g.csv", PYTHONIOENCODING="cp1252")
    )
    assert "\\u5907\\u6ce8" in out, err


def test_concurrent_first_runs_and_a_damaged_cache(tmp_path):
    def compile_at_once():
        runs = [
            start("-c", ONE_KERNEL.format(kind), NUMBA_CACHE_DIR=str(tmp_path))
            for kind in ("i4", "i8") * 2
        ]
        outs, errs = zip(*map(finish, runs), strict=True)
        assert set(outs) == {"-3\n"}
        return "compiling" in "".join(errs)

    assert compile_at_once() and not compile_at_once()
    first, second = tmp_path.rglob("*.kernel")
    first.write_bytes(first.read_bytes()[:500])
    second.write_bytes(second.read_bytes().replace(b"\x48", b"\x49"))
    assert compile_at_once() and not compile_at_once()


@pytest.mark.parametrize("file", ["level.py", "voxels.py", "jit.py", "primitives/forest.py"])
def test_the_fingerprint_covers_what_is_inlined(tmp_path, monkeypatch, file):
    before = cache.fingerprint("scml_kernels.cpu.fragments")
    monkeypatch.setattr(
        cache,
        "PACKAGE",
        shutil.copytree(
            cache.PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__")
        ),
    )
    assert cache.fingerprint.__wrapped__("scml_kernels.cpu.fragments") == before
    with open(cache.PACKAGE / file, "a") as source:
        source.write("CHANGED = 1\n")
    assert cache.fingerprint.__wrapped__("scml_kernels.cpu.fragments") != before


def test_the_doctor_compiles_what_evolve_and_segment_need():
    script = """
import tempfile, numpy as np, scml_gpu
from factories import cells, grid_graph, noisy_affinities, random_graph
from scml_gpu.cli.warming import compile_all
from scml_kernels.cache import KernelCache
compile_all()
load, late = KernelCache.load_overload, []
KernelCache.load_overload = lambda self, *given: late.append(self.name) or load(self, *given)
for graph in (random_graph(1, 300, 2000), random_graph(2, 30, 900), grid_graph(290)):
    scml_gpu.evolve(*graph, generations=12, bound=len(graph[1]) < 1000, device="cpu")
with tempfile.TemporaryDirectory() as folder:  # on regions
    scml_gpu.evolve(*grid_graph(400), generations=1, checkpoint=folder, device="cpu")
truth, offsets = cells((70, 70, 70))[0], [(-1, 0, 0), (0, -1, 0), (0, 0, -1)]
scml_gpu.imaging.segment_affinities(noisy_affinities(truth, offsets), offsets, mask=truth > 1)
print(late)
"""
    out, err = finish(start("-c", script))
    assert out == "[]\n", err


@needs_posix
def test_a_full_quota_costs_the_checkpoint_but_not_the_labels(cli, tmp_path):
    np.savetxt(tmp_path / "g.txt", np.column_stack(random_graph(2, n=400, m=4000)), "%d")
    np.save(tmp_path / "b.npy", cells((90, 90))[1])
    evolve = "evolve", tmp_path / "g.txt", "--generations", 1, "-o", tmp_path / "l.txt"
    process = start("-m", "scml_gpu", *evolve, "--checkpoint", tmp_path / "run", file_size=2000)
    assert finish(process)[1].count(str(tmp_path / "run" / "checkpoint.npz")) == 1
    assert process.returncode == 0 and len(np.loadtxt(tmp_path / "l.txt")) == 400
    for *command, name in [
        ("solve", tmp_path / "g.txt", "l.npy"),
        ("segment", tmp_path / "b.npy", "l.h5"),
    ]:
        process = start("-m", "scml_gpu", *command, "-o", tmp_path / name, file_size=2000)
        assert str(tmp_path / name) in finish(process)[1].splitlines()[-1]
        assert process.returncode == 1 and not (tmp_path / name).exists()


@needs_posix
def test_solve_exact_after_a_fork_of_a_threaded_highs():
    script = """
import highspy, os, signal
model = highspy.Highs()
model.setOptionValue("output_flag", False)
model.setOptionValue("threads", 4)
model.maximize(model.addIntegral(ub=3.5))
if os.fork() == 0:
    signal.alarm(200)
    print(scml_gpu.solve_exact(*complete(16)).optimal, flush=True)
    os._exit(0)
os.wait()
"""
    assert finish(start("-c", HARD + script))[0] == "True\n"


@needs_posix
def test_ctrl_c_does_not_wait_for_highs():
    script = """
import os, signal, threading
from scml_gpu.bounds.program import Program
def solve_integers(program, solve_integers=Program.solve_integers):
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    solve_integers(program)
Program.solve_integers = solve_integers
scml_gpu.solve_exact(*complete(45))  # would take days
"""
    assert finish(start("-c", HARD + script))[1].endswith("KeyboardInterrupt\n")


@pytest.mark.parametrize("early", ["", "import scml_gpu.solver"])
def test_threads_in_a_thread_that_outlives_the_main_one(early):
    script = f"""
import threading
{early}
def work():
    threading.main_thread().join()
    import numpy as np, scml_gpu
    edges = np.random.default_rng(0).integers(20_000, size=(100_000, 2))
    print(scml_gpu.solve(edges, edges[:, 0] % 3 - 1, threads=2).cut < 0)
threading.Thread(target=work).start()
"""
    out, err = finish(start("-c", script))
    assert out == "True\n", err


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"cpu.max": "50000 100000", "memory.max": "6400"}),
        (
            "0::/job/step/task",
            {"job/cpu.max": "1 1", "job/memory.max": "6400", "job/step/memory.max": "max"},
        ),
        (
            "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
            {
                "memory/memory.limit_in_bytes": "6400",
                "cpu/cpu.cfs_quota_us": "9",
                "cpu/cpu.cfs_period_us": "9",
            },
        ),
    ],
)
def test_the_limits_of_a_cgroup(tmp_path, monkeypatch, membership, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    monkeypatch.setattr(machine, "allowed_cores", lambda: set(range(64)))
    assert (machine.available_cores(), machine.memory_bytes()) == (1, 6400)
    with pytest.raises(InputError, match="limit of 100 that this machine's memory sets"):
        solve([(0, 100)], [-1])


def test_version(cli):
    assert cli("--version")[:2] == (0, f"scml-gpu {metadata.version('scml-gpu')}\n")


def test_the_helper_compiles_the_very_kernels_that_a_solve_needs(tmp_path):
    code = """
import threading, numpy, scml_gpu
from scml_kernels.background import BackgroundCompiler
BackgroundCompiler.start()
[thread.join() for thread in threading.enumerate() if thread.name == "scml-gpu helper"]
rng = numpy.random.default_rng(0)
scml_gpu.solve(rng.integers(50, size=(90, 2)), rng.normal(size=90), threads=1)
from scml_kernels.host import fm, propagation
for kernel in (fm.fm_pass, propagation.sweep, propagation.shuffle_nodes):
    assert kernel.stats.cache_hits and not kernel.stats.cache_misses
"""
    assert finish(start("-c", code + "print('hit')", NUMBA_CACHE_DIR=str(tmp_path)))[0] == "hit\n"
