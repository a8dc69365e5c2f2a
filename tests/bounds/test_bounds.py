import csv
import itertools
import json
import math
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

from factories import DATA, ROOT, assert_valid, brute_force, cut_of, needs_data, random_graph
from scml_gpu import Graph, evolve, lower_bound, read_graph, solve, solve_exact
from scml_gpu.bounds import exact
from scml_gpu.multilevel.cycle import make_connected

SCALES = {
    "plain": lambda w: w,
    "tiny": lambda w: w * 1e-300,
    "huge": lambda w: w * 1e280,
    "past 53 bits": lambda w: np.rint(w * 8).astype(np.int64) * (2**48 + 1),
    "mixed": lambda w: w * 10.0 ** (np.arange(len(w)) % 7 - 3),
    "never cut": lambda w: np.r_[1e30, w[1:]],
}


@pytest.fixture
def poor_heuristic(monkeypatch):
    """So that the exact solver has to find the optimum, not only to confirm it."""

    def search(backend, level, *_, **__):
        yield make_connected(backend, level, np.arange(level.n_nodes, dtype=np.uint32) % 2), 1

    monkeypatch.setattr(exact, "search", search)


@pytest.mark.parametrize("scale", SCALES)
def test_the_bound_is_never_above_the_optimum(scale):
    for seed in range(15):
        edges, weights = random_graph(seed, n=8, m=24)
        weights = SCALES[scale](weights)
        bounds = [lower_bound(edges, weights, time_limit=limit) for limit in (0, 0.001, 0.05)]
        assert max(bounds) <= brute_force(edges, weights).item()


@pytest.mark.parametrize("scale", SCALES)
def test_the_exact_solver_matches_brute_force(scale):
    for seed in range(10):
        edges, weights = random_graph(seed, n=9, m=40)
        weights = SCALES[scale](weights)
        result = solve_exact(edges, weights)
        assert result.optimal and result.lower_bound == result.cut
        assert result.cut == pytest.approx(brute_force(edges, weights), rel=1e-9, abs=0)


def test_the_exact_solver_finds_what_the_heuristic_missed(poor_heuristic):
    for seed in range(30):
        edges, weights = random_graph(seed, n=9, m=12 + 2 * seed)
        two = np.vstack([edges, edges + 9, [(0, 9)]]), np.r_[weights, weights, -1]
        result = solve_exact(*two)
        assert_valid(result, *two)
        assert result.optimal and result.cut == pytest.approx(2 * brute_force(edges, weights) - 1)


def test_infinite_weights():
    edges, weights = random_graph(1, n=8, m=24)
    edges = np.vstack([edges, [(1, 2), (3, 4)]])
    result, firm = solve_exact(edges, np.r_[weights, np.inf, -np.inf]), np.r_[weights, 999, -999]
    assert result.optimal and cut_of(edges, firm, result.labels) == pytest.approx(
        brute_force(edges, firm)
    )
    assert lower_bound(edges, np.r_[weights, np.inf, -np.inf]) == -math.inf


def test_the_bound_reaches_that_of_the_linear_program():
    pairs = list(itertools.combinations(range(10), 2))
    weights, rows = np.random.default_rng(0).normal(size=len(pairs)), []
    for triple in itertools.combinations(range(10), 3):
        for signs in 2 * np.eye(3) - 1:
            rows.append(np.zeros(len(pairs)))
            rows[-1][[pairs.index(pair) for pair in itertools.combinations(triple, 2)]] = signs
    relaxed = linprog(weights, rows, np.zeros(len(rows)), bounds=(0, 1)).fun
    assert relaxed * 1.005 < lower_bound(pairs, weights, time_limit=math.inf) <= relaxed + 1e-9


def test_without_a_proof_nothing_is_called_optimal():
    graph = Graph.from_edges(*random_graph(1, n=300, m=6000))
    for limit in (0, 0.3):
        result = solve_exact(graph, time_limit=limit)
        assert not result.optimal and result.lower_bound < min(
            result.cut, evolve(graph, generations=5).cut
        )


def test_bound_fills_the_result_and_ends_evolve():
    triangle = [(0, 1), (1, 2), (0, 2)], [2, -3, 1]
    assert lower_bound(*triangle, time_limit=math.inf) == -2  # compiles outside any limit
    assert (solve(*triangle).lower_bound, solve(*triangle, bound=True).lower_bound) == (-3, -2)
    assert evolve(*triangle, time_limit=math.inf, bound=True).optimal
    assert evolve(triangle[0], [0.2, -0.3, 0.1], time_limit=math.inf, bound=True).optimal


def test_commands(cli, monkeypatch):
    graph = ROOT / "tests" / "inputs" / "clean.txt"
    assert "% of optimal" in cli("solve", graph, "--bound")[1]
    facts = json.loads(cli("exact", graph, "--json")[1])
    assert (facts["cut"], facts["optimal"], facts["gap"]) == (-4.5, True, 0)
    monkeypatch.setitem(sys.modules, "highspy", None)
    assert '".[exact]"' in cli("exact", graph)[2]


@needs_data
def test_the_bound_is_below_every_proven_optimum():
    for row in csv.DictReader((DATA / "references.csv").read_text().splitlines()):
        if row["proven"] == "1":
            bound = lower_bound(read_graph(DATA / row["source"]), time_limit=0.05)
            assert bound <= float(row["best_known"]) + 1e-4, row["name"]
