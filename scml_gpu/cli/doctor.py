import platform
import subprocess
import sys
from argparse import Namespace
from importlib import metadata
from typing import Any

import numpy as np

from scml_gpu.cli.gpu_check import check_gpu, describe_card, format_table
from scml_gpu.cli.report import report
from scml_gpu.cli.warming import compile_all
from scml_gpu.errors import DeviceError, install_hint
from scml_gpu.graph import Graph
from scml_gpu.runtime.arrays import import_cupy
from scml_gpu.runtime.devices import gpu_count
from scml_gpu.runtime.machine import available_cores
from scml_gpu.solver import solve

LIBRARIES = ("scml-gpu", "numpy", "numba", "scipy", "pyarrow", "mpi4py", "highspy", "scikit-image")
SIDE = 340  # of the test grid, which must be large enough for the back ends to matter


def run(options: Namespace) -> int:
    return _run_on_gpu(options) if options.gpu else _run_everywhere(options)


def _run_on_gpu(options: Namespace) -> int:
    facts: dict[str, Any] = {"versions": _list_versions()} | check_gpu()
    if options.json:
        report(facts, as_json=True)
    else:
        table = format_table(facts.pop("cases"))
        print("```text")  # so that all of it can be pasted into a report
        report(facts, as_json=False)
        print(f"```\n\n{table}")
    return 0 if facts["labels_agree"] else 1


def _list_versions() -> list[str]:
    return [f"Python {platform.python_version()}", *map(_version, LIBRARIES)]


def _run_everywhere(options: Namespace) -> int:
    devices = ["cpu", "numpy"]
    try:
        gpus = [f"{describe_card(n)}, CuPy {import_cupy().__version__}" for n in range(gpu_count())]
        devices.append("gpu")
    except DeviceError as error:
        gpus = [str(error)]

    compile_all()
    edges, weights = _noisy_grid()
    results, solved = [], []
    for device in devices:
        try:
            results.append(solve(edges, weights, device=device))
            solved.append(f"{device}: cut {results[-1].cut:,.0f} in {results[-1].seconds:.2f} s")
        except DeviceError as error:
            solved.append(f"{device}: {error}")
    agree = len(results) == len(devices) and len({r.labels.tobytes() for r in results}) == 1
    graph = Graph.from_edges(edges, weights)
    facts = {
        "versions": _list_versions(),
        "threads": available_cores(),
        "gpu": gpus,
        "mpi": _describe_mpi(),
        "nodes": graph.n_nodes,
        "edges": graph.n_edges,
        "cut": results[0].cut,
        "clusters": results[0].n_clusters,
        "seconds": results[0].seconds,
        "device": results[0].device,
        "solved": solved,
        "labels_agree": agree,
    }
    report(facts, options.json)
    return 0 if agree else 1


def _noisy_grid() -> tuple[np.ndarray, np.ndarray]:
    nodes = np.arange(SIDE * SIDE - SIDE - 1)
    edges = np.concatenate([np.stack([nodes, nodes + step], 1) for step in (1, SIDE, SIDE + 1)])
    return edges, np.random.default_rng(0).integers(-100, 120, len(edges))


def _version(library: str) -> str:
    try:
        return f"{library} {metadata.version(library)}"
    except metadata.PackageNotFoundError:
        return f"{library} is not installed"


def _describe_mpi() -> str:
    # In a process of its own, since a broken MPI aborts whoever starts it.
    script = "from mpi4py import MPI; print(MPI.Get_library_version().splitlines()[0])"
    try:
        done = subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, timeout=60
        )
    except subprocess.TimeoutExpired:
        return "starting MPI did not finish within a minute"
    if done.returncode == 0:
        return " ".join(done.stdout.strip("\0\n").split())
    if "No module named" in done.stderr:
        return f"mpi4py is not installed; for islands, {install_hint('mpi')}"
    return "mpi4py cannot start MPI: load your cluster's MPI module, or `pip install mpich`"
