"""Islands on a graph with regions: real ranks on this machine, and a simulation of many more."""

import heapq
import itertools
import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
from matplotlib.figure import Figure

import scml_gpu
from bench.graphs import cases
from bench.measure import gain, header, row
from bench.paths import OUTPUT
from scml_gpu.graph.public import as_signed
from scml_gpu.memetic.region_island import breed_region
from scml_gpu.memetic.regions import Board, choose_region_edges
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.presets import Regions

RANKS, RANK_SECONDS = 8, 50
ISLANDS, REGION_SECONDS = (1, 8, 32, 128), 240  # the second is of all islands together


def run_ranks(path, seconds):
    """Return the report, the highest PSS of all ranks, and the highest USS of the first two."""
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(RANKS), sys.executable]
    command = ["-m", "scml_gpu", "evolve", path, "--time-limit", str(seconds), "--threads", "1"]
    job = psutil.Popen([*launcher, *command, "--device", "cpu", "--json"], stdout=subprocess.PIPE)
    peaks = np.zeros(3)
    while job.poll() is None:
        with suppress(psutil.Error, KeyError):  # they may be starting or ending
            ranks = {each.environ().get("PMI_RANK"): each for each in job.children(recursive=True)}
            held = [ranks[str(rank)].memory_full_info() for rank in range(RANKS)]
            peaks = np.maximum(peaks, [sum(each.pss for each in held), held[0].uss, held[1].uss])
        time.sleep(1)
    return json.loads(job.stdout.read()), peaks / 2**20


def measure_ranks(case, seconds):
    graph = case.graph()
    quick, strong = (scml_gpu.solve(graph, preset=each).cut for each in ("default", "strong"))
    with tempfile.TemporaryDirectory() as folder:
        scml_gpu.write_graph(graph, path := Path(folder, "graph.npz"))
        del graph
        report, megabytes = run_ranks(path, seconds)
    gains = (f"{gain(report['cut'], each):+.3f}%" for each in (quick, strong))
    memory = (f"{each:,.0f}" for each in megabytes)
    row(case.name, f"{report['seconds']:.0f}", f"{report['cut']:,.0f}", *gains, *memory)


def simulate(case, start, islands, seed):
    """Return the seconds after `strong` and the cut at each exchange.

    The regions are bred one after another and timed. Each island has a clock of its own, and sees
    the board as of the last exchange. Merging takes the time of all, and messages take none.
    """
    level = as_signed(case.graph()).level
    size, board = choose_region_edges(level), Board(level, start)
    Board(level, start._replace(labels=start.labels.copy())).merge(
        [breed_region(board, size, seed + 1, 0, None)]  # which loads the kernels
    )
    clocks, numbers, bred = [0.0] * islands, itertools.count(), []
    history, merging = [(0.0, board.cut)], 0.0
    for exchange in itertools.count(Regions.EXCHANGE_SECONDS, Regions.EXCHANGE_SECONDS):
        while clocks[0] < exchange:
            started = time.thread_time()
            patch = breed_region(board, size, seed, next(numbers), None)
            bred.append((end := clocks[0] + time.thread_time() - started, patch))
            heapq.heapreplace(clocks, end)
        started = time.thread_time()
        board.merge([patch for end, patch in bred if end <= exchange])
        merging += time.thread_time() - started
        bred = [(end, patch) for end, patch in bred if end > exchange]
        history.append((exchange + merging, board.cut))
        if history[-1][0] * islands >= REGION_SECONDS:
            return np.array(history)


def average(histories):
    """Return the seconds of the first history, and the mean cut of all at those times."""
    seconds = histories[0][:, 0]
    return seconds, np.mean([np.interp(seconds, *each.T) for each in histories], axis=0)


def compare_simulations(case, seeds, processes):
    """The graph must have whole weights."""
    graph = case.graph()
    quick = scml_gpu.solve(graph, device="cpu").cut
    strong = scml_gpu.solve(graph, preset="strong", device="cpu", threads=1)
    start = Clustering(strong.labels.astype(np.uint32), int(strong.cut))
    # The numbers of islands take turns, since a machine's speed drifts.
    jobs = [(islands, seed) for seed in range(seeds) for islands in ISLANDS]
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        histories = list(pool.map(partial(simulate, case, start), *zip(*jobs, strict=True)))
    means = [average(histories[at :: len(ISLANDS)]) for at in range(len(ISLANDS))]
    curves = [(strong.seconds + seconds, 100 * (cuts / quick - 1)) for seconds, cuts in means]
    header("Simulated islands", "Seconds", "Gain over `solve`", "One island needs", "Times as long")
    alone_seconds, alone_gains = curves[0]
    for islands, (seconds, gains) in zip(ISLANDS, curves, strict=True):
        # The last point that the run of one island has reached too.
        at = np.flatnonzero(gains <= alone_gains[-1])[-1]
        needed = alone_seconds[np.argmax(alone_gains >= gains[at])]
        times = f"{needed:.0f}", f"{needed / seconds[at]:.1f}"
        row(islands, f"{seconds[at]:.1f}", f"{gains[at]:+.3f}%", *times)
    print(f"\nOf those seconds, `strong` takes {strong.seconds:.1f} on one thread.")
    plot(case.name, curves, OUTPUT / "islands.png")


def plot(name, curves, path):
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for islands, curve in zip(ISLANDS, curves, strict=True):
        axes.step(*curve, where="post", label=f"{islands} island{'s' * (islands > 1)}")
    axes.set(xscale="log", xlabel="CPU seconds of each island", ylabel="gain over solve, in %")
    axes.set(title=f"Simulation on {name}, with equal CPU time in all")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend()
    figure.savefig(path, dpi=120)
    print(f"The plot is in {path}.")


def run(options):
    """With graphs named, only real ranks run."""
    gains, memory = ("Gain over `solve`", "Over `strong`"), ("MiB in all", "Rank 0", "Rank 1")
    header(f"{RANKS} ranks", "Seconds", "Cut", *gains, *memory)
    for case in cases(options.graphs or ["mosaic2m"]):
        measure_ranks(case, options.seconds or RANK_SECONDS)
    if not options.graphs:
        compare_simulations(cases(["mosaic2m"])[0], options.seeds, options.threads)
