"""The search on a graph that has regions, in one process."""

import hashlib
import math
import signal
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from factories import assert_valid, cut_of, grid_graph, level_cut, random_graph
from scml_gpu import Graph, evolve, presets, solve
from scml_gpu.graph.public import as_signed
from scml_gpu.memetic import checkpoint, region_island, room
from scml_gpu.memetic.regions import Board, Patch, choose_region_edges, cross, find_nodes_around
from scml_gpu.memetic.rival import RegionSearch
from scml_gpu.multilevel.cycle import make_connected, partition_crossover
from scml_gpu.presets import Regions
from scml_kernels.backend import SERIAL
from scml_kernels.level import Index
from scml_kernels.stencil import Stencil

SIDE = 100
IMAGE, REAL_IMAGE = grid_graph(SIDE, noise=120), grid_graph(SIDE, real=True, noise=120)


@pytest.fixture(autouse=True)
def numbers(monkeypatch):
    """Let small images have regions, and list the numbers of those that are bred."""
    monkeypatch.setattr(Regions, "EDGES", 2000)
    monkeypatch.setattr(presets, "SMALL_EDGES", 12)
    for name in ("default", "strong"):
        monkeypatch.setitem(presets.PRESETS, name, replace(presets.PRESETS[name], small_edges=1000))
    breed, numbers = region_island.breed_region, []
    monkeypatch.setattr(
        region_island, "breed_region", lambda *given: numbers.append(given[3]) or breed(*given)
    )
    return numbers


def renumbered(edges, weights):
    return np.random.default_rng(0).permutation(edges.max() + 1)[edges], weights


def make_board(level, seed=0):
    labels = np.random.default_rng(seed).integers(4, size=level.n_nodes, dtype=Index)
    return Board(level, make_connected(SERIAL, level, labels))


def test_only_a_graph_with_compact_balls_has_regions():
    def choose(*graph):
        return choose_region_edges(as_signed(*graph).level)

    edges, weights = IMAGE
    assert choose(*IMAGE) == choose(*renumbered(*IMAGE)) == choose(SIDE**2 - 1 - edges, weights)
    assert Regions.EDGES <= choose(*IMAGE) <= 2 * Regions.EDGES
    assert choose(*random_graph(0, n=10_000, m=40_000)) is None
    assert choose(*grid_graph(30)) is None  # a region would be most of it
    assert choose(np.arange(80_000).reshape(-1, 2), np.ones(40_000)) is None  # it is in crumbs


def make_image_with_long_edges():
    pixels = np.arange(300**2).reshape(300, 300)
    pairs = [(each[:-step], each[step:]) for each in (pixels, pixels.T) for step in (1, 7)]
    edges = np.concatenate([np.stack(pair, axis=-1).reshape(-1, 2) for pair in pairs])
    return pixels, as_signed(edges, np.random.default_rng(0).integers(1, 99, len(edges))).level


def test_only_regions_of_the_largest_size_may_leak_more(monkeypatch):
    _, level = make_image_with_long_edges()
    size = 4 * Regions.EDGES  # from which about a fifth of the arcs leave
    monkeypatch.setattr(Regions, "MOST_SHARE", (size + 1) / level.n_edges)
    assert choose_region_edges(level) is None
    monkeypatch.setattr(Regions, "MOST_EDGES", size)
    assert choose_region_edges(level) == size
    assert choose_region_edges(as_signed(*random_graph(0, n=100_000, m=400_000)).level) is None


def test_threads_take_no_more_regions_at_once_than_fit_the_memory(monkeypatch):
    counts, workers = [], region_island.Workers
    monkeypatch.setattr(region_island, "Workers", lambda n: counts.append(n) or workers(n))
    region_bytes = room.REGION_BYTES_AN_EDGE * choose_region_edges(as_signed(*IMAGE).level)
    for regions_that_fit in (100, 4, 0):
        monkeypatch.setattr(room, "memory_bytes", lambda n=regions_that_fit: n * region_bytes)
        evolve(*IMAGE, generations=2, threads=3)
    assert counts == [3, 2, 1]


def test_long_edges_make_the_regions_larger_and_leave_few_holes(monkeypatch):
    pixels, level = make_image_with_long_edges()
    assert choose_region_edges(level) >= 4 * Regions.EDGES

    def measure_rim():
        is_inside = np.isin(pixels, find_nodes_around(level, pixels[150, 150], 30_000))
        return np.diff(is_inside).sum() / is_inside.sum()

    smooth = measure_rim()
    monkeypatch.setattr("scml_kernels.host.regions.smooth_hops", lambda _, __, hops, ___: -hops)
    assert smooth < 0.7 * measure_rim()


def test_a_region_has_the_cuts_of_the_graph_and_a_stencil_gives_that_of_rows():
    stencil, rng = as_signed(*IMAGE).level, np.random.default_rng(0)
    assert isinstance(stencil, Stencil)
    rows = SERIAL.expand(stencil)
    for centre in (0, 5050, SIDE**2 - 1):
        first, second = (
            make_board(each).cut_out(find_nodes_around(each, centre, 2000))
            for each in (stencil, rows)
        )
        assert all(map(np.array_equal, first.level[:4], second.level[:4]))
        board, labels = make_board(stencil), first.names.copy()
        labels[: len(first.nodes)] = board.labels[first.nodes] = rng.choice(
            labels, len(first.nodes)
        )
        change = level_cut(first.level, labels) - level_cut(first.level, first.names)
        assert cut_of(*IMAGE, board.labels) - board.cut == change


@pytest.mark.parametrize("graph", [IMAGE, renumbered(*IMAGE)], ids=["stencil", "rows"])
def test_any_patches_leave_the_cut_true_and_no_higher(graph):
    level, rng = as_signed(*graph).level, np.random.default_rng(0)
    board = make_board(level)
    cuts = [board.cut]
    for _ in range(10):
        nodes = [rng.choice(SIDE**2, 2000, replace=False).astype(Index) for _ in range(3)]
        board.merge([Patch(0, each, board.labels[np.roll(each, 1)]) for each in nodes])
        cuts.append(cut_of(*graph, board.labels))
        assert board.cut == cuts[-1] <= cuts[-2]
    first, second = (make_board(level, seed) for seed in (1, 2))
    pair = [make_connected(SERIAL, level, each.labels) for each in (first, second)]
    assert cross(level, *pair).cut == partition_crossover(SERIAL.to_rows(level), *pair).cut


@pytest.mark.parametrize("graph", [IMAGE, REAL_IMAGE, renumbered(*REAL_IMAGE)])
def test_regions_beat_strong_and_repeat_on_any_threads(graph, numbers):
    first, second = (evolve(*graph, generations=20, threads=each, seed=1) for each in (1, 3))
    assert sorted(numbers) == sorted(2 * list(range(20)))
    assert_valid(first, *graph)
    assert (first.labels == second.labels).all()
    cuts, strong = [cut for _, cut in first.history], solve(*graph, preset="strong", seed=1).cut
    assert strong in cuts[:-2] and cuts == sorted(set(cuts), reverse=True) and cuts[-1] == first.cut


def test_a_rival_gains_more_than_annealing_the_board(monkeypatch):
    with_rivals = evolve(*IMAGE, generations=40).cut

    def leave_alone(search):
        level = search.fine.level
        return make_connected(SERIAL, level, np.arange(level.n_nodes, dtype=Index))

    monkeypatch.setattr(RegionSearch, "make_rival", leave_alone)
    assert with_rivals < evolve(*IMAGE, generations=40).cut


def test_a_stencil_is_never_expanded(monkeypatch, tmp_path):
    monkeypatch.setattr(SERIAL, "expand", None)
    initial = np.arange(SIDE**2) % 3
    assert evolve(*IMAGE, generations=2, threads=1, checkpoint=tmp_path, initial=initial).cut < 0


def test_a_region_takes_memory_for_itself_and_a_few_bytes_a_node():
    peaks = []
    for side in (100, 100, 500):  # the first compiles
        board = make_board(as_signed(*grid_graph(side)).level)
        tracemalloc.start()
        board.merge([region_island.breed_region(board, 2000, 0, 0, None)])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 5 * 500**2


def test_markers_hold(numbers):
    markers = np.zeros(SIDE**2, int)
    markers[::97] = 1 + np.arange(len(markers[::97])) % 9
    result = evolve(*REAL_IMAGE, generations=20, markers=markers)
    pairs = set(zip(markers[::97], result.labels[::97], strict=True))
    assert numbers and len(pairs) == len({label for _, label in pairs}) == 9
    assert result.cut == pytest.approx(cut_of(*REAL_IMAGE, result.labels))
    assert result.cut < solve(*REAL_IMAGE, preset="strong", markers=markers).cut


@pytest.mark.parametrize("given", [{"preset": "paper"}, {"lifted": ([(0, 5000)], [4])}])
def test_the_paper_and_lifted_edges_keep_their_populations(given, numbers):
    assert evolve(*IMAGE, generations=1, **given).cut <= solve(*IMAGE, **given).cut
    assert not numbers


def test_initial_labels_are_crossed_with_those_of_strong():
    other = solve(*IMAGE, preset="strong", seed=1)
    strong = evolve(*IMAGE, generations=0).cut
    assert evolve(*IMAGE, generations=0, initial=other.labels).cut < min(other.cut, strong)


def test_a_resumed_run_goes_on_to_other_regions_without_strong(tmp_path, numbers, monkeypatch):
    first = evolve(*IMAGE, generations=9, checkpoint=tmp_path, threads=1)
    monkeypatch.setattr(region_island.RegionIsland, "solve_afresh", None)
    assert evolve(*IMAGE, generations=9, checkpoint=tmp_path, threads=1).cut < first.cut
    assert numbers == list(range(18))


def test_ctrl_c_ends_a_timed_search_with_its_gains(monkeypatch, tmp_path):
    merge, merged = Board.merge, []

    def merge_until_interrupted(board, patches):
        merge(board, patches)
        merged.extend(patches)
        if len(merged) > 10 > len(merged) - len(patches) - 1:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Board, "merge", merge_until_interrupted)
    with pytest.raises(KeyboardInterrupt) as stop:
        evolve(*IMAGE, time_limit=math.inf, threads=2, checkpoint=tmp_path)
    saved = np.load(tmp_path / "checkpoint.npz")["labels"][0]
    assert stop.value.result.cut == cut_of(*IMAGE, saved) < solve(*IMAGE, preset="strong").cut


def test_a_programs_own_use_of_sigusr1_does_not_stop_the_search(monkeypatch, numbers):
    merge, heard = Board.merge, []
    monkeypatch.setattr(Board, "merge", lambda *a: signal.raise_signal(signal.SIGUSR1) or merge(*a))
    previous = signal.signal(signal.SIGUSR1, lambda *_: heard.append(True))
    try:
        evolve(*IMAGE, generations=17)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert len(heard) >= 3 and len(numbers) == 17


def test_the_bound_is_found_beside_the_regions(monkeypatch):
    monkeypatch.setattr("scml_gpu.memetic.island.default_seconds", lambda _: 0.5)
    plain, bounded = (evolve(*IMAGE, generations=2, bound=each) for each in (False, True))
    assert plain.lower_bound < bounded.lower_bound <= bounded.cut == plain.cut


def test_a_gpu_runs_strong_and_gives_the_same_labels(cupy):
    found = evolve(*map(cupy.asarray, IMAGE), generations=2)
    assert found.device == "gpu"
    assert (found.labels.get() == evolve(*IMAGE, generations=2, device="cpu").labels).all()


@pytest.mark.parametrize("weights", [IMAGE[1], REAL_IMAGE[1]], ids=["whole", "real"])
@pytest.mark.parametrize("form", ["stencil", "rows", "both directions"])
def test_the_fingerprint_by_parts_is_that_of_format_1(weights, form, monkeypatch):
    monkeypatch.setattr(checkpoint, "LEAST_PART_EDGES", 1000)
    edges = renumbered(*IMAGE)[0] if form == "rows" else IMAGE[0]
    given = edges, weights
    if form == "both directions":
        given, weights = (np.vstack([edges, edges[:, ::-1]]), np.tile(weights, 2)), 2 * weights
    keys = (edges.min(axis=1).astype("<i8") << 32 | edges.max(axis=1))[weights != 0]
    order = np.argsort(keys)
    parts = b"10000", keys[order].tobytes(), weights[weights != 0][order].astype("<f8").tobytes()
    graph = as_signed(Graph.from_edges(*given))
    assert checkpoint.fingerprint(graph) == hashlib.sha256(b"".join(parts)).hexdigest()
