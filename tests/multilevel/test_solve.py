import multiprocessing
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from factories import (
    assert_valid,
    brute_force,
    cut_of,
    grid_graph,
    planted_graph,
    random_graph,
    same_partition,
)
from scml_gpu import Graph, edge_cut, solve
from scml_kernels.backend import fused

each_preset = pytest.mark.parametrize("preset", ["default", "strong", "paper"])


@each_preset
def test_small_graphs_mostly_reach_the_optimum_and_never_pass_it(preset):
    hits = 0
    for seed in range(40):
        edges, weights = random_graph(seed, n=8, m=20)
        result, optimum = solve(edges, weights, preset=preset), brute_force(edges, weights)
        assert result.lower_bound - 1e-9 <= optimum <= result.cut + 1e-9
        hits += result.cut <= optimum + 1e-9
    assert hits >= 38


@each_preset
def test_back_ends_and_thread_counts_agree(preset, large_path):
    for seed in range(6):
        edges, weights = random_graph(seed, n=300, m=1200)
        results = [
            solve(edges, weights, preset=preset, seed=seed, device=device, threads=threads)
            for device, threads in [("cpu", 1), ("cpu", 2), ("cpu", 7), ("numpy", 1)]
        ]
        assert_valid(results[0], edges, weights)
        assert all(
            (r.labels == results[0].labels).all() and r.cut == results[0].cut for r in results
        )
        assert [result.device for result in results] == ["cpu", "cpu", "cpu", "numpy"]


def test_the_order_of_edges_does_not_matter(large_path):
    edges, weights = random_graph(4, n=300, m=1200)
    assert (solve(edges, weights).labels == solve(edges[::-1, ::-1], weights[::-1]).labels).all()


def test_seeds_differ():
    graph = Graph.from_edges(*random_graph(2, n=300, m=1200))
    assert len({solve(graph, seed=seed).labels.tobytes() for seed in (0, 1, -1, 2**40)}) == 4


@each_preset
def test_planted_clusters_are_found_and_proven(preset, large_path):
    edges, weights, truth = planted_graph(0, degree=40)
    result = solve(edges, weights, preset=preset)
    assert same_partition(result.labels, truth)
    assert result.optimal and result.z_value == 0
    assert result.lower_bound == result.cut == weights[weights < 0].sum()


@each_preset
@pytest.mark.parametrize("path", ["small", "large"])
def test_never_worse_than_initial(preset, path, request):
    if path == "large":
        request.getfixturevalue("large_path")
    for seed in range(4):
        edges, weights = random_graph(seed, n=100, m=600)
        good = min((solve(edges, weights, seed=s) for s in range(1, 9)), key=lambda r: r.cut)
        result = solve(edges, weights, preset=preset, initial=1000 - 7 * good.labels)
        assert_valid(result, edges, weights)
        assert result.cut <= good.cut


def test_figures_of_a_frustrated_triangle():
    result = solve([(0, 1), (1, 2), (0, 2)], [2, -4, 1])
    assert (result.cut, result.lower_bound, result.z_value) == (-3, -4, 0.25)
    assert not result.optimal and result.seconds > 0


def test_edge_cut_takes_any_labels():
    edges, weights = random_graph(1)
    labels = np.random.default_rng(0).choice(["x", "y", "z"], 60)
    expected = cut_of(edges, weights, labels)
    assert edge_cut(Graph.from_edges(edges, weights), labels) == pytest.approx(expected)


def test_progress_goes_to_standard_error(capsys):
    solve(*random_graph(0), progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "100%" in err and "cut" in err


def threaded_labels(seed):
    return solve(*random_graph(2, n=300, m=1200), seed=seed, threads=2).labels.tolist()


def test_calls_from_several_threads(large_path):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(threaded_labels, range(8))) == list(map(threaded_labels, range(8)))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_calls_after_fork(large_path):
    expected = threaded_labels(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(threaded_labels, (0,)).get(120) == expected


def test_ctrl_c_reaches_the_caller():
    script = """
import numpy as np, scml_gpu
rng = np.random.default_rng(0)
graph = scml_gpu.Graph.from_edges(rng.integers(10**5, size=(10**6, 2)), rng.normal(size=10**6))
scml_gpu.solve(graph, threads=2)
try:
    print(flush=True)
    while True:
        scml_gpu.solve(graph, threads=2)
except KeyboardInterrupt:
    raise SystemExit(42)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.2)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 42
        finally:
            process.kill()


@pytest.mark.parametrize("is_large", [False, True])
def test_strong_is_never_worse_than_the_default(request, is_large):
    if is_large:
        request.getfixturevalue("large_path")
    gains = []
    for seed in range(12):
        graph = grid_graph(10 + seed) if seed % 2 else random_graph(seed)
        gains.append(solve(*graph, seed=seed).cut - solve(*graph, seed=seed, preset="strong").cut)
    assert min(gains) >= 0 and max(gains) > 0


def test_a_few_nodes_reach_the_optimum_whatever_their_density():
    for seed in range(60):
        edges, weights = random_graph(seed, n=9, m=10 + seed)
        assert solve(edges, weights).cut == pytest.approx(brute_force(edges, weights))


def test_many_threads_build_the_same_graph(large_path):
    for n in (1, 70, 5000):
        edges, weights = random_graph(1, n=n, m=30_000, real=False)
        one, many = (fused(count).build(n, edges.astype("u4"), weights) for count in (1, 64))
        assert all(map(np.array_equal, one.rows, many.rows))
