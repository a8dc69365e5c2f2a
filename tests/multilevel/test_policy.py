"""Each trait chooses its row, each pass earns its place, and the log tells of both."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest
from families import arrays_of, graph_of, mean_cut

from factories import cells, level_of, random_graph
from scml_gpu import Graph, presets, solve
from scml_gpu.graph.public import as_signed
from scml_gpu.multilevel import passes
from scml_gpu.multilevel.strategies import Synchronous
from scml_gpu.multilevel.traits import find_traits
from scml_gpu.presets import DEFAULT, Pass, Trait
from scml_kernels.backend import SERIAL

PASS_LINE = r"(\w+): cut (\S+) -> (\S+) in \d+\.\d+ s"


def complete_graph(n, seed=0):
    edges = np.stack(np.triu_indices(n, 1), axis=1)
    return edges, np.random.default_rng(seed).integers(-100, 101, len(edges))


@pytest.fixture
def logged(caplog):
    """Solve, and return the traits, and each pass with the cuts before and after it."""

    def run(*graph, **options):
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "scml_gpu"):
            solve(*graph, **options)
        first, *others = caplog.messages
        return first.partition("traits: ")[2], [re.fullmatch(PASS_LINE, x).groups() for x in others]

    return run


@pytest.mark.parametrize(
    ("family", "path", "traits", "row"),
    [
        ("image", "large", "grid, stencil", "parallel_cycle"),
        ("neighbours", "large", "none", "parallel_cycle search_cores"),
        ("power law", "large", "hubs", "parallel_cycle search_cores"),
        ("dense", "large", "dense", "parallel_cycle search_cores"),
        ("dense", "small", "small, dense", "greedy_cycle propagation_cycle global_search"),
        ("image", "small", "small", "greedy_cycle propagation_cycle"),
    ],
)
def test_a_family_has_its_traits_and_gets_their_row(logged, family, path, traits, row):
    found, lines = logged(graph_of(family, path))
    assert (found, " ".join(dict.fromkeys(name for name, *_ in lines))) == (traits, row)


def test_where_traits_begin():
    def traits_of(edges, weights=None, **changes):
        level = level_of(edges, np.ones(len(edges)) if weights is None else weights)
        return find_traits(SERIAL, level, replace(DEFAULT, **changes))

    def ring(n, width):
        return np.array([(u, (u + step) % n) for u in range(n) for step in range(1, width + 1)])

    small, tiny = Trait.SMALL, Trait.SMALL | Trait.TINY
    assert [traits_of(ring(n, 1)) for n in (32, 33)] == [tiny, small]
    assert [traits_of(ring(128, width)) for width in (16, 15)] == [tiny | Trait.DENSE, small]
    assert [traits_of(ring(900, width)) for width in (50, 49)] == [small | Trait.DENSE, small]
    assert [small in traits_of(ring(99, 1), small_edges=m) for m in (99, 98)] == [True, False]
    star = np.stack([np.zeros(120, int), np.arange(1, 121)], axis=1)
    assert [Trait.HUBS in traits_of(star[:m], small_edges=0) for m in (120, 90)] == [True, False]


def test_a_grid_in_rows_is_still_a_grid(logged):
    graph = graph_of("image", "large")
    assert logged(graph, markers=np.arange(graph.n_nodes) == 7)[0] == "grid"


def test_a_marker_is_no_hub(logged):
    n, edges, weights = arrays_of("neighbours", "large")
    assert logged(edges, weights, markers=np.arange(n) % 200 == 0)[0] == "none"


def test_each_large_row_coarsens_in_its_own_way(monkeypatch):
    def note(self, *arguments):
        reaches.add(self.step.reaches)
        return cluster(self, *arguments)

    reaches, cluster = set(), Synchronous.cluster
    monkeypatch.setattr(Synchronous, "cluster", note)
    for family, expected in [("power law", {(4,)}), ("planted", {(2, 0), (0,)})]:
        reaches.clear()
        solve(graph_of(family, "large"))
        assert reaches == expected


def test_a_dense_graph_gains_from_its_row(monkeypatch):
    graph = Graph.from_edges(*complete_graph(800))
    dense = solve(graph).cut
    monkeypatch.setattr(presets, "DENSE_DEGREE", np.inf)
    monkeypatch.setattr(presets, "DENSE_SHARE", np.inf)
    assert dense < 1.03 * solve(graph).cut


@pytest.mark.parametrize(
    ("name", "preset", "family", "path"),
    [
        ("greedy_cycle", "default", "dense", "large"),
        ("propagation_cycle", "default", "image", "small"),
        ("global_search", "default", "power law", "small"),
        ("global_search", "default", "power law", "large"),
        ("global_search", "paper", "power law", "small"),
        ("search_cores", "default", "neighbours", "large"),
        ("parallel_cycle", "strong", "power law", "large"),
        ("parallel_cycle", "default", "volume", "large"),
        ("anneal", "strong", "image", "small"),
        ("anneal", "strong", "dense", "small"),
        ("anneal", "strong", "neighbours", "large"),
        ("noisy_greedy", "strong", "neighbours", "small"),
    ],
)
def test_the_cut_rises_without_a_pass(monkeypatch, name, preset, family, path):
    def only_if_first(task, step, best, seed):
        return best or function(task, step, best, seed)

    with_it, function = mean_cut(graph_of(family, path), preset, 2), passes.PASSES[name]
    monkeypatch.setitem(passes.PASSES, name, only_if_first)
    assert with_it < mean_cut(graph_of(family, path), preset, 2)


def test_tabu_search_cuts_complete_graphs_lower_than_cycles_do(monkeypatch):
    graphs = [complete_graph(60, seed) for seed in range(20)]
    by_tabu = sum(solve(*graph).cut for graph in graphs)
    monkeypatch.setattr(presets, "TINY_DENSE_NODES", 0)
    assert by_tabu < sum(solve(*graph).cut for graph in graphs)


def test_communities_move_as_wholes_where_much_is_in_doubt(monkeypatch):
    graph = graph_of("planted", "large")
    whole = mean_cut(graph)
    monkeypatch.setattr("scml_gpu.multilevel.search.DOUBTFUL_SHARE", 1)
    assert whole < mean_cut(graph)


def test_near_the_bound_later_passes_see_only_what_is_in_doubt(monkeypatch):
    def note(task, *arguments):
        sizes.append(task.level.n_nodes)
        return function(task, *arguments)

    n, edges, weights = arrays_of("image", "small")
    clear = np.equal(*(edges // 128 // 16).T) * 2 - 1  # stripes, which all edges agree with
    weights = np.where(np.arange(len(edges)) % 500, 100 * clear, -100 * clear)
    sizes, function = [], passes.PASSES["propagation_cycle"]
    monkeypatch.setitem(passes.PASSES, "propagation_cycle", note)
    solve(edges, weights)
    assert len(sizes) == 1 and sizes[0] < n / 10


def test_a_pass_is_repeated_only_while_it_gains(monkeypatch, logged):
    row = Pass("greedy_cycle"), Pass("global_search", most_runs=50)
    monkeypatch.setitem(presets.PRESETS, "default", replace(DEFAULT, table=((Trait.NONE, row),)))
    graph = Graph.from_edges(*random_graph(2, n=5000, m=40_000))
    gains = [float(before) - float(after) for _, before, after in logged(graph)[1][1:]]
    least = -presets.LEAST_GAIN * as_signed(graph).repulsion
    assert len(gains) > 1 and min(gains[:-1]) > least >= gains[-1] >= 0


def test_what_markers_force_to_be_cut_calls_for_no_search(logged):
    edges = np.stack([np.arange(99), np.arange(1, 100)], axis=1)
    weights = np.where(np.arange(99) % 10 == 5, -10, 10)
    markers = np.r_[1, 2, np.zeros(98, int)]
    names = [name for name, *_ in logged(edges, weights, markers=markers)[1]]
    assert "propagation_cycle" not in names and "global_search" not in names


def test_the_log_follows_the_cut_in_the_callers_weights(logged):
    graph = random_graph(1, n=300, m=1500)
    _, lines = logged(*graph, preset="strong")
    _, befores, afters = zip(*lines, strict=True)
    assert befores == ("none", *afters[:-1])
    assert float(afters[-1]) == pytest.approx(solve(*graph, preset="strong").cut)


@pytest.mark.parametrize(
    "line", ["solve g.txt", "evolve g.txt --generations 1", "segment b.npy -o l.npy"]
)
def test_verbose_prints_the_log(cli, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    np.savetxt("g.txt", np.column_stack(random_graph(2)), "%d")
    np.save("b.npy", cells()[1])
    status, out, errors = cli(*line.split(), "--verbose")
    assert status == 0 and "traits: " in errors and re.search(PASS_LINE, errors)
    assert "traits" not in out + cli(*line.split())[2]
