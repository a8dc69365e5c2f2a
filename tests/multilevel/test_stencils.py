"""Grids are solved as stencils, and keep every promise that other graphs get."""

import pickle

import numpy as np
import pytest
from families import arrays_of, graph_of, mean_cut

from factories import OFFSETS, affinities_of, assert_valid, cells, contents, cut_of, stencil_graph
from scml_gpu import (
    Graph,
    InputError,
    edge_cut,
    evolve,
    imaging,
    presets,
    read_graph,
    solve,
    solve_exact,
    write_graph,
)
from scml_gpu.graph.public import as_signed
from scml_gpu.graph.signed import build_rows
from scml_gpu.multilevel import strategies
from scml_gpu.multilevel.pixels import find_fragments
from scml_gpu.runtime import limits
from scml_kernels import layout
from scml_kernels.backend import SERIAL
from scml_kernels.stencil import Stencil

SHAPE = 24, 31
N, EDGES, WHOLE = stencil_graph(SHAPE, [(0, 1), (1, 0), (0, 3), (3, -2)], 100)
REAL = WHOLE * np.random.default_rng(0).uniform(0.01, 0.02, len(WHOLE))
on_large_path = pytest.mark.usefixtures("large_path")


def is_stencil(*graph):
    return isinstance(as_signed(*graph).level, Stencil)


@on_large_path
@pytest.mark.parametrize("weights", [WHOLE, 1000 * WHOLE, REAL], ids=["int8", "int32", "real"])
@pytest.mark.parametrize("preset", ["default", "strong"])
def test_every_back_end_and_thread_count_gives_the_same_labels(cupy, weights, preset):
    expected = solve(EDGES, weights, preset=preset, device="cpu", threads=1)
    assert is_stencil(EDGES, weights)
    assert_valid(expected, EDGES, weights)
    for device, threads in [("cpu", 7), ("numpy", 1), ("gpu", 1)]:
        found = solve(EDGES, weights, preset=preset, device=device, threads=threads)
        assert (found.labels == expected.labels).all() and found.device == device


@on_large_path
@pytest.mark.parametrize("weights", [WHOLE, REAL], ids=["whole", "real"])
def test_a_grid_is_recognised_in_any_order_and_direction(weights):
    rng, expected = np.random.default_rng(0), solve(EDGES, weights)
    order, is_flipped = rng.permutation(len(EDGES)), rng.random((len(EDGES), 1)) < 0.5
    for edges, values, factor in [
        (np.where(is_flipped, EDGES[:, ::-1], EDGES)[order], weights[order], 1),
        (np.vstack([EDGES, [(5, 5), (0, 99)]]), np.append(weights, [1, 0]), 1),
        (np.vstack([EDGES, EDGES[:, ::-1]]), np.tile(weights, 2), 2),
    ]:
        graph = Graph.from_edges(edges, values)
        assert is_stencil(graph) and graph.n_edges == len(EDGES)
        assert contents(graph)[1] == dict(
            zip(map(tuple, EDGES.tolist()), factor * weights, strict=True)
        )
        result = solve(graph)
        assert_valid(result, edges, values)
        assert result.lower_bound == pytest.approx(factor * expected.lower_bound)
        assert factor == 2 or (result.labels == expected.labels).all()


@on_large_path
def test_the_cut_is_exact_in_float32_weights():
    narrow = REAL.astype(np.float32)
    result, wide = (solve(EDGES, each, bound=True) for each in (narrow, narrow.astype(float)))
    assert (result.labels == wide.labels).all() and result.cut == wide.cut
    assert_valid(result, EDGES, narrow.astype(float))


@on_large_path
def test_a_shift_that_the_sample_misses_is_found(monkeypatch):
    edges, weights = np.vstack([EDGES, [(3, 500)]]), np.append(WHOLE, 7)
    monkeypatch.setattr(layout, "SAMPLES", 2)
    assert as_signed(edges, weights).level.shifts == (497, 91, 31, 3, 1)


@on_large_path
def test_what_is_no_grid_or_suits_planes_badly_takes_rows():
    rng, some = np.random.default_rng(0), np.arange(len(EDGES)) % 50 == 0
    for edges, weights, is_grid in [
        (rng.permutation(N)[EDGES], WHOLE, False),
        (EDGES[::9], WHOLE[::9], False),
        (np.vstack([EDGES, EDGES[:5]]), np.append(WHOLE, WHOLE[:5]), False),
        (np.vstack([EDGES, EDGES[:, ::-1]]), np.append(REAL, -1.00001 * REAL[::-1]), True),
        (EDGES, np.where(some, -1e9, REAL), True),
        (EDGES, np.where(some, 10**12, WHOLE), True),
        (EDGES, np.where(some, REAL, -1e30), True),
    ]:
        assert not is_stencil(edges, weights) and as_signed(edges, weights).is_grid == is_grid
        assert_valid(solve(edges, weights), edges, weights)


@pytest.mark.parametrize("huge", [1e2, 1e4, 1e7, np.inf])
def test_a_few_huge_weights_do_not_round_the_others_away(huge):
    _, edges, weights = arrays_of("image", "large")
    labels = solve(edges, weights).labels
    held = np.flatnonzero(labels[edges[:, 0]] == labels[edges[:, 1]])[:9]
    real = weights / 100
    real[held] = huge
    assert solve(edges, real).cut == pytest.approx(cut_of(edges, weights, labels) / 100, rel=0.002)


@on_large_path
def test_all_that_a_graph_offers_works_on_a_stencil(tmp_path):
    graph, markers = Graph.from_edges(EDGES, REAL), np.r_[1, 2, np.zeros(N - 3, int), 1]
    result = solve(graph)
    assert edge_cut(graph, result.labels) == result.cut
    write_graph(graph, tmp_path / "g.csv")
    for copy in (pickle.loads(pickle.dumps(graph)), read_graph(tmp_path / "g.csv")):
        assert is_stencil(copy) and (solve(copy).labels == result.labels).all()
    assert len(solve(graph, n_nodes=N + 2).labels) == N + 2
    marked = solve(graph, markers=markers).labels
    assert marked[0] == marked[-1] != marked[1]
    assert solve(graph, lifted=([(0, 1)], [-99])).labels[:2].tolist() == [0, 1]
    assert solve(graph, preset="paper").cut < 0
    strong = solve(graph, preset="strong")
    assert evolve(graph, generations=6).cut <= strong.cut <= result.cut
    assert solve(graph, initial=strong.labels).cut <= strong.cut
    assert result.lower_bound < solve(graph, bound=True).lower_bound <= strong.cut


@on_large_path
def test_a_proof_rests_on_all_digits():
    edges = np.array([(u, u + step) for step in (1, 2) for u in range(9 - step)])
    weights = np.r_[1 + 1e-7 * np.arange(8), -3, np.ones(6) * 1e-2]
    graph = Graph.from_edges(edges[:, ::-1], weights)
    assert is_stencil(graph) and solve_exact(graph).cut == pytest.approx(-2, abs=1e-9)


@pytest.mark.parametrize("is_on_gpu", [False, True])
def test_an_images_graph_keeps_its_planes_with_strides_and_a_mask(request, cupy, is_on_gpu):
    values, mask = affinities_of(cells()[0], [*OFFSETS, (1, 0)]), np.indices((40, 48)).sum(0) > 20
    options = {"offsets": [*OFFSETS, (1, 0)], "strides": (2, 1), "mask": mask}
    in_rows = imaging.affinity_graph(values, **options)
    request.getfixturevalue("large_path")
    graph = imaging.affinity_graph(cupy.asarray(values) if is_on_gpu else values, **options)
    assert is_stencil(graph) and not is_stencil(in_rows) and contents(graph) == contents(in_rows)
    assert (as_signed(graph).gpu is not None) == is_on_gpu
    assert solve(graph).cut == pytest.approx(solve(in_rows).cut, rel=0.01)
    assert is_stencil(imaging.photo_graph(np.random.default_rng(0).random((20, 20, 3))))


def test_planes_have_a_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PLANE_CELLS", 4 * 40 * 48 - 1)
    with pytest.raises(InputError, match="past the limit"):
        imaging.affinity_graph(affinities_of(cells()[0]), OFFSETS)


@pytest.mark.parametrize(
    ("name", "off"), [("HEATS", (0,) * 6), ("FRAGMENT_ROUNDS", 0), ("CELL_SIDES", (64,) * 3)]
)
def test_the_cut_rises_without_a_mechanism_of_the_stencil(monkeypatch, name, off):
    graph = graph_of("image", "large")
    with_it = mean_cut(graph)
    monkeypatch.setattr(presets, name, off)
    assert with_it < mean_cut(graph)


def test_noise_is_cut_lower_than_in_rows():
    graph = as_signed(*stencil_graph((400, 400), [(0, 1), (1, 0)], 1, share=1)[1:])
    assert is_stencil(graph) and solve(graph).cut < solve(build_rows(graph, SERIAL)).cut


def test_near_its_bound_a_stencil_gets_one_cycle_and_far_from_it_a_finer_one_too(monkeypatch):
    def note(backend, stencil, calm_from, seed):
        calls.append(calm_from)
        return find_fragments(backend, stencil, calm_from, seed)

    calls = []
    monkeypatch.setattr(strategies, "find_fragments", note)
    solve(graph_of("image", "large")), solve(graph_of("volume", "large"))
    assert calls == [0.2, 0.2, np.inf]
