"""What the cycle, its strategies and the incumbent promise, each on its own."""

from dataclasses import replace

import numpy as np
import pytest

from factories import level_of, random_graph
from scml_gpu import presets, solve
from scml_gpu.graph.constraints import apply_constraints, validate_constraints
from scml_gpu.graph.public import as_signed
from scml_gpu.graph.signed import RealWeights
from scml_gpu.multilevel import passes, perturbation
from scml_gpu.multilevel.cycle import cycle, fusion_move, make_connected
from scml_gpu.multilevel.incumbent import Incumbent
from scml_gpu.multilevel.strategies import Coarsening, Sequential, Synchronous
from scml_gpu.presets import DEFAULT, SEARCH, Trait
from scml_kernels.backend import SERIAL
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Index

GRAPH = random_graph(2, n=200, m=900)
LEVEL = canonicalize(level_of(*GRAPH))


def clustering(level, labels):
    return make_connected(SERIAL, level, np.array(labels, Index))


class Spoiling(Sequential):
    def refine(self, level, labels, seed):
        return np.zeros_like(labels)


def test_a_fusion_move_goes_on_from_the_better_parent(monkeypatch):
    def note(*_, start, groups):
        starts.append(start)
        return poor

    good, poor = (clustering(LEVEL, each) for each in (solve(*GRAPH).labels, np.zeros(200)))
    starts = []
    monkeypatch.setattr("scml_gpu.multilevel.cycle.cycle", note)
    for parents in ((good, poor), (poor, good)):
        assert fusion_move(Sequential(DEFAULT), LEVEL, *parents, 0) is good
    assert len(starts) == 2 and all(start is good.labels for start in starts)


def test_a_lifted_cycle_that_loses_returns_what_it_was_given():
    graph, lifted = as_signed(*GRAPH), random_graph(4, n=200, m=100)
    level = apply_constraints(graph, validate_constraints(graph, None, lifted), SERIAL).level
    good = clustering(level, solve(*GRAPH, lifted=lifted).labels)
    assert cycle(Spoiling(DEFAULT), level, 0, start=good.labels).cut == good.cut


def test_the_coarsest_level_is_no_worse_than_its_start_greed_or_propagation():
    strategy, wins = Synchronous(DEFAULT, SERIAL, SEARCH, 0), 0
    for seed in range(30):
        level = canonicalize(level_of(*random_graph(seed, n=100, m=900)))
        ways = Coarsening.GREEDY, Coarsening.PROPAGATION
        greedy, propagated = (cycle(Sequential(DEFAULT, how), level, seed).cut for how in ways)
        found = SERIAL.cut(level, strategy.solve_coarsest(level, np.zeros(100, Index), seed))
        assert found <= min(greedy, propagated)
        wins += propagated < greedy
    assert wins


def test_a_level_that_hardly_shrinks_is_the_coarsest():
    strategy, coarse = Synchronous(DEFAULT, SERIAL, SEARCH, 0), level_of([(0, 94)], [1])
    assert strategy.is_coarsest(coarse, level_of([(0, 99)], [1]))
    assert not strategy.is_coarsest(coarse, LEVEL)


def test_tabu_search_keeps_a_better_start(monkeypatch):
    good = clustering(LEVEL, solve(*GRAPH, preset="strong").labels)
    monkeypatch.setattr(presets, "TABU_MOVES", 0)
    task = passes.Task(SERIAL, LEVEL, DEFAULT, Trait.SMALL, LEVEL.n_edges)
    fresh, kept = (passes.tabu_search(task, presets.TABU, best, 0).cut for best in (None, good))
    assert kept == good.cut < fresh


def test_annealing_cools_on_every_level(monkeypatch):
    schedules = []
    monkeypatch.setattr(perturbation, "anneal", lambda *given: schedules.append(given[3]))
    perturber = perturbation.Perturber(LEVEL, DEFAULT)
    perturber.anneal(clustering(LEVEL, solve(*GRAPH).labels), 0.5, 2, 27, 0)
    assert list(map(len, schedules)) == [27, 10, 4]
    for temperatures in schedules:
        expected = 0.5 * perturber.attraction * np.array([1, presets.COOLED])
        assert temperatures[[0, -1]] == pytest.approx(expected)


def test_a_gain_that_lies_only_in_rounding_is_not_taken():
    edges = np.array([(0, 1), (1, 2), (0, 2)], Index)
    real = RealWeights(edges, np.array([1.4, -3, 1.45]))
    graph = replace(as_signed(edges, [2, -3, 1]), real=real)
    incumbent = Incumbent(graph, 0, 1, False)
    for labels in ([0, 1, 0], [0, 0, 1]):
        incumbent.offer(clustering(graph.level, labels))
    assert incumbent.cut == pytest.approx(-1.6) and incumbent.best.labels.tolist() == [0, 1, 0]
