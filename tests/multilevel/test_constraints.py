"""Markers and lifted edges."""

import json
from itertools import combinations

import numpy as np
import pytest
from elf.segmentation import features, lifted_multicut
from scipy import ndimage, sparse
from skimage import data

from factories import (
    cells,
    cut_of,
    grid_graph,
    noisy_affinities,
    partitions,
    random_graph,
    same_partition,
)
from scml_gpu import Graph, InputError, edge_cut, elf_lifted_solver, evolve, imaging, solve
from scml_gpu.imaging.stages.markers import divide_by_markers

OFFSETS = [(-1, 0, 0), (0, -1, 0), (0, 0, -1)]


def obeys(labels, markers):
    return same_partition(labels[markers > 0], markers[markers > 0])


def is_connected(labels, edges, markers=None):
    if markers is not None:
        firsts = [
            np.flatnonzero(markers == each)[0] if each else at for at, each in enumerate(markers)
        ]
        edges = np.concatenate([edges, np.stack([firsts, np.arange(len(labels))], 1)])
    inside = edges[labels[edges[:, 0]] == labels[edges[:, 1]]]
    links = sparse.coo_array((np.ones(len(inside)), tuple(inside.T)), shape=(len(labels),) * 2)
    return sparse.csgraph.connected_components(links, directed=False)[0] == len(set(labels))


def steering(seed, n, m):
    rng = np.random.default_rng(seed)
    markers = rng.integers(1, 2 + n // 8, n) * (rng.random(n) < 0.4) if seed % 3 else None
    return markers, (
        rng.integers(n, size=(m, 2)),
        rng.normal(0.3, 1.5, m).round(2),
    ) if seed % 3 != 1 else None


def check(result, edges, weights, markers, lifted):
    assert markers is None or obeys(result.labels, markers)
    assert is_connected(result.labels, edges, markers)
    assert result.cut == pytest.approx(
        cut_of(edges, weights, result.labels) + (cut_of(*lifted, result.labels) if lifted else 0)
    )
    assert result.cut == pytest.approx(
        edge_cut(Graph.from_edges(edges, weights), result.labels, lifted=lifted)
    )
    assert result.lower_bound <= result.cut + 1e-9 and result.n_clusters == len(set(result.labels))


def edges_of(ids):
    return np.concatenate(
        [np.stack([each[1:].ravel(), each[:-1].ravel()], 1) for each in (ids, ids.T)]
    )


def test_against_brute_force():
    misses = 0
    for seed in range(45):
        (edges, weights), (markers, lifted) = random_graph(seed, n=7, m=10), steering(seed, 7, 6)
        cuts = {
            tuple(p): cut_of(edges, weights, p) + (cut_of(*lifted, p) if lifted else 0)
            for p in partitions(7)
        }
        best = next(
            cuts[tuple(p)]
            for p in map(np.array, sorted(cuts, key=cuts.get))
            if (markers is None or obeys(p, markers)) and is_connected(p, edges, markers)
        )
        for result in (
            solve(edges, weights, markers=markers, lifted=lifted),
            evolve(edges, weights, markers=markers, lifted=lifted, generations=30),
        ):
            check(result, edges, weights, markers, lifted)
            assert result.cut >= best - 1e-9 and (
                not result.optimal or result.cut == pytest.approx(best)
            )
        misses += result.cut > best + 1e-9
    assert misses <= 1


@pytest.mark.parametrize("preset", ["default", "strong", "paper"])
@pytest.mark.parametrize("seed", range(3))
def test_all_back_ends_agree(large_path, cupy, seed, preset):
    (edges, weights), (markers, lifted) = random_graph(seed, n=200, m=600), steering(seed, 200, 500)
    settings = {
        "markers": markers,
        "lifted": lifted,
        "preset": preset,
        "initial": np.arange(200) % 4,
    }
    first, *others = (
        solve(edges, weights, device=device, threads=3, **settings)
        for device in ("cpu", "numpy", "gpu")
    )
    check(first, edges, weights, markers, lifted)
    assert all((other.labels == first.labels).all() for other in others)


@pytest.mark.parametrize("m", [400, 4000])
@pytest.mark.parametrize("seed", range(3))
def test_every_operator_keeps_the_rules_and_a_checkpoint_knows_them(large_path, tmp_path, seed, m):
    (edges, weights), (markers, lifted) = random_graph(seed, n=100, m=m), steering(seed, 100, 300)
    settings = {"markers": markers, "lifted": lifted, "checkpoint": tmp_path}
    result = evolve(edges, weights, generations=40, **settings)
    check(result, edges, weights, markers, lifted)
    for labels in np.load(tmp_path / "checkpoint.npz")["labels"]:
        assert is_connected(labels, edges, markers) and (markers is None or obeys(labels, markers))
    assert evolve(edges, weights, generations=0, **settings).cut <= result.cut + 1e-9
    with pytest.raises(InputError, match="other markers or lifted edges"):
        evolve(edges, weights, generations=0, checkpoint=tmp_path)


def test_many_markers_in_one_object_are_cut_out_and_do_not_tile_it(large_path):
    ids = np.arange(60 * 60).reshape(60, 60)
    edges, markers = edges_of(ids), np.zeros_like(ids)
    markers[5::10, 5::10] = np.arange(1, 37).reshape(6, 6)
    assert solve(edges, np.ones(len(edges)), markers=markers.ravel()).cut == 35 * 4


@pytest.mark.parametrize("thickness", [1, 3])
def test_lifted_edges_build_a_bridge_through_a_wall(thickness):
    columns = np.tile(np.arange(20 + thickness), 12)
    ids, is_wall = (
        np.arange(len(columns)).reshape(12, -1),
        abs(columns - 9.5 - thickness / 2) < thickness / 2,
    )
    edges = edges_of(ids)
    weights = np.where(np.equal(*is_wall[edges].T), 5.0, -5.0)
    across = np.stack([ids[:, 8], ids[:, -9]], 1)
    lifted = across, np.full(12, 4.0)
    result = solve(edges, weights, lifted=lifted)
    check(result, edges, weights, None, lifted)
    assert result.cut < -120 + 48 and np.equal(*result.labels[across].T).all()


def test_nothing_to_steer_by_changes_no_label():
    graph = random_graph(1, n=300, m=1200)
    assert (
        solve(*graph, markers=np.zeros(300, int), lifted=([], [])).labels == solve(*graph).labels
    ).all()


def test_an_edge_of_weight_zero_still_connects():
    assert solve([(0, 1), (1, 2), (2, 3)], [0, 1, -1], lifted=([(0, 2)], [5])).labels.tolist() == [
        0,
        0,
        0,
        1,
    ]


def test_new_markers_keep_what_they_do_not_touch():
    edges, weights = grid_graph(60)
    before, markers = solve(edges, weights, preset="strong").labels, np.zeros(edges.max() + 1, int)
    markers[[62, 66]] = 1, 2
    after = solve(edges, weights, markers=markers, initial=before, seed=5).labels
    assert obeys(after, markers) and same_partition(after[1200:], before[1200:])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"markers": [1, 2]}, "each of the 4 nodes"),
        ({"markers": [0, -1, 0, 0]}, "from 0"),
        ({"markers": [0, 0.5, 0, 0]}, "whole numbers"),
        ({"markers": [1, 0, 2, 0]}, "markers 1 and 2 differ, but edges of infinite"),
        ({"markers": [7, 0, 0, 7]}, "marker 7 puts nodes 2 and 3"),
        ({"lifted": ([(0, 4)], [1])}, r"lifted: edges\[0, 1\] is 4"),
        ({"lifted": [(0, 1, 2)]}, "a pair"),
        ({"lifted": ([(0, 2)], [1]), "bound": True}, "bound is not supported with lifted"),
    ],
)
def test_bad_steering_is_named(settings, message):
    for solver in (solve, evolve):
        with pytest.raises(InputError, match=message):
            solver([(0, 1), (1, 2), (2, 3)], [np.inf, np.inf, -np.inf], **settings)


def test_the_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "g": "a b 2\nb c 3\nc d -1\n",
        "m": "node,marker\na,left\nc,right\nb,\n",
        "x": "d b 4\n",
        "y": "d e 1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for command in (["solve"], ["evolve", "--generations", 2]):
        assert (
            json.loads(
                cli(*command, "g", "--markers", "m", "--lifted", "x", "-o", "l.csv", "--json")[1]
            )["cut"]
            == 2
        )
        assert (tmp_path / "l.csv").read_text() == "node,cluster\na,0\nb,1\nc,1\nd,1\n"
    (tmp_path / "l.txt").write_text("0\n0\n0\n1\n")
    assert json.loads(cli("evaluate", "g", "l.txt", "--lifted", "x", "--json")[1])["cut"] == 3
    assert "y: node 'e' is not in the graph" in cli("solve", "g", "--lifted", "y")[2]
    walls, markers = cells()[1], np.zeros((40, 48), np.uint8)
    markers[0, 0] = markers[-1, -1] = 5
    np.save("b.npy", walls), np.save("m.npy", markers)
    assert cli("segment", "b.npy", "--markers", "m.npy", "-o", "l.npy")[0] == 0 and obeys(
        np.load("l.npy"), markers
    )


def test_elf_takes_the_lifted_solver():
    truth, superpixels = cells((8, 30, 36))[0], cells((8, 30, 36), 40)[0]
    superpixels = np.unique(truth * 100 + superpixels, return_inverse=True)[1].astype(np.uint32)
    rag, cell = features.compute_rag(superpixels), np.zeros(superpixels.max() + 1)
    cell[superpixels] = truth
    far = np.array(
        sorted(set(combinations(range(len(cell)), 2)) - set(map(tuple, rag.uv_ids().tolist()))),
        np.uint64,
    )
    costs, lifted_costs = (
        np.where(np.equal(*cell[each].T), 1.0, -1.0) for each in (rag.uv_ids(), far)
    )
    for labels in (
        elf_lifted_solver(rag, costs, far, lifted_costs, time_limit=100, n_threads=2),
        lifted_multicut.blockwise_lifted_multicut(
            rag, costs, far, lifted_costs, superpixels, elf_lifted_solver, (8, 16, 16), 2
        ),
    ):
        assert same_partition(labels, cell)


TRUTH, WALLS = cells((19, 30, 41), 7)
SEGMENTERS = {
    "affinities": lambda **k: imaging.segment_affinities(
        noisy_affinities(TRUTH, OFFSETS), OFFSETS, split=True, min_size=300, **k
    ),
    "boundaries": lambda **k: imaging.segment_boundaries(WALLS, **k),
    "superpixels": lambda **k: imaging.segment_boundaries(
        WALLS, superpixels=cells(TRUTH.shape, 60)[0], min_size=500, **k
    ),
}


@pytest.mark.filterwarnings("ignore:the result is")
@pytest.mark.parametrize("name", SEGMENTERS)
@pytest.mark.parametrize("share", [0.001, 0.2])
def test_segmenters_obey_any_markers(small_blocks, cupy, name, share):
    rng = np.random.default_rng(0)
    markers = (
        rng.integers(1, 2 + 3000 * share, TRUTH.shape).astype(np.uint64)
        * 2**40
        * (rng.random(TRUTH.shape) < share)
    )
    labels = SEGMENTERS[name](markers=markers, device="cpu")
    assert obeys(labels, markers) and labels.min() == 1
    assert (SEGMENTERS[name](markers=markers, device="gpu") == labels).all()


def test_a_photograph_obeys_markers():
    markers = np.zeros((128, 128), int)
    markers[5:9, 40], markers[5:9, 80], markers[90, 40], markers[91, 40] = 1, 2, 1, 3
    assert obeys(imaging.segment_photo(data.astronaut()[::4, ::4], markers=markers), markers)


@pytest.mark.parametrize("side", [60, 700])
def test_two_dots_split_a_merge_and_a_stroke_joins(side):
    walls, markers, half = np.full((60, side), 0.02), np.zeros((60, side), int), side // 2
    walls[30], walls[:12, half], walls[18:, half] = 0.95, 0.95, 0.95
    walls[:30][walls[:30] > 0.5] = 0.6
    assert imaging.segment_boundaries(walls).max() == 3
    markers[14:16, half // 2], markers[14:16, half + half // 2] = 1, 2
    markers[45, half - 4 : half + 4] = 3
    labels = imaging.segment_boundaries(walls, markers=markers)
    inside = ndimage.maximum_filter(walls, 3) < 0.5
    inside[:30, half - 6 : half + 6] = False
    expected = np.where(np.arange(60)[:, None] > 30, 3, 1 + (np.arange(side) > half))
    assert same_partition(labels[inside], expected[inside])


def test_two_dots_divide_two_rooms_near_their_door_even_if_it_is_wide():
    rng, misplaced = np.random.default_rng(0), []
    for _ in range(30):
        height, half = rng.integers(24, 60, 2)
        walls, markers = (
            np.full((2 * height, 2 * half), 0.02),
            np.zeros((2 * height, 2 * half), int),
        )
        walls[height], walls[:, half] = 0.95, 0.95
        walls[:height, half], walls[height // 4 : 3 * height // 4, half] = 0.6, 0.02
        markers[height // 2, half // 2], markers[height // 2, 3 * half // 2] = 1, 2
        rooms = imaging.segment_boundaries(walls, markers=markers)[:height]
        misplaced.append(
            np.mean((rooms == rooms[height // 2, half // 2]) != (np.arange(2 * half) <= half))
        )
    assert np.mean(misplaced) < 0.1


@pytest.mark.parametrize("span", [0, 14])
def test_strong_never_cuts_higher_than_the_default_with_lifted_edges(span):
    for seed in range(230, 260):
        rng = np.random.default_rng(seed)
        edges = rng.integers(100, size=(800, 2))
        weights = np.round(rng.normal(0.1, 1, 800) * 10.0 ** rng.uniform(0, span, 800))
        far = rng.random(800) < 0.4
        options = {"lifted": (edges[far], weights[far]), "n_nodes": 100}
        default, strong = (
            solve(edges[~far], weights[~far], preset=name, **options).cut
            for name in ("default", "strong")
        )
        assert strong <= default, seed


def test_the_division_by_markers_is_the_same_in_any_order_of_the_edges():
    """Back ends list the edges between blocks in different orders."""
    edges, rng = grid_graph(12)[0].astype(np.uint32), np.random.default_rng(0)
    weights, marks = rng.choice([1, -1], len(edges)), np.zeros(144, np.uint64)
    marks[rng.choice(144, 9, replace=False)] = np.arange(1, 10)
    orders = [rng.permutation(len(edges)) for _ in range(5)]
    found = [divide_by_markers(np.zeros(144, int), marks, edges[at], weights[at]) for at in orders]
    assert (np.array(found) == found[0]).all()
