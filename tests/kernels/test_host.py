"""The sequential kernels."""

import numpy as np
import pytest

from factories import level_cut, level_of, matrix_of, random_graph, same_partition
from scml_kernels.backend import SERIAL
from scml_kernels.host.annealing import anneal
from scml_kernels.host.crossover import align_labels
from scml_kernels.host.fm import fm_pass
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.host.images.moments import sum_moments
from scml_kernels.host.ordering import canonicalize
from scml_kernels.host.propagation import shuffle_nodes, sweep
from scml_kernels.host.tabu import search_by_tabu
from scml_kernels.level import Index

each_seed = pytest.mark.parametrize("seed", range(10))


def case(seed):
    level = canonicalize(level_of(*random_graph(seed)))
    return level, np.random.default_rng(seed).integers(6, size=60).astype(Index)


@each_seed
def test_no_sweep_raises_the_cut(seed):
    level, labels = case(seed)
    cuts = [level_cut(level, labels)]
    for salt in range(5):
        sweep(level, labels, SERIAL.nothing, shuffle_nodes(60, salt), np.ones(60, bool), salt)
        cuts.append(level_cut(level, labels))
    assert cuts == sorted(cuts, reverse=True) and cuts[-1] < cuts[0]


@each_seed
def test_fm_rolls_back_to_exactly_the_gain_it_reports(seed):
    level, labels = case(seed)
    for salt in range(6):
        before, cut = labels.copy(), level_cut(level, labels)
        gain = fm_pass(level, labels, shuffle_nodes(60, salt), 15, salt)
        assert level_cut(level, labels) == cut - gain
        assert gain > 0 or (labels == before).all()


def test_fm_takes_a_loss_to_reach_a_gain():
    # Nodes 2 and 3 belong with 4 and 5, but neither gains by going first.
    edges = [(0, 1), (1, 2), (0, 3), (2, 3), (2, 4), (3, 5), (4, 5), (0, 4)]
    level = canonicalize(level_of(edges, [20, 1, 1, 5, 3, 3, 20, -30]))
    labels = np.array([0, 0, 0, 0, 4, 4], Index)
    assert fm_pass(level, labels, shuffle_nodes(6, 0), 15, 0) == 4
    assert labels.tolist() == [0, 0, 4, 4, 4, 4]


@each_seed
def test_greedy_contraction_matches_its_definition(seed):
    level = canonicalize(level_of(*random_graph(seed, m=100 + 150 * seed, real=True)))
    ties, labels = matrix_of(level), np.arange(60)
    while ties.max() > 0:
        kept, gone = np.unravel_index(ties.argmax(), ties.shape)
        ties[kept] += ties[gone]
        ties[:, kept] += ties[:, gone]
        ties[gone] = ties[:, gone] = ties[kept, kept] = 0
        labels[labels == gone] = kept
    assert same_partition(contract_greedily(level, SERIAL.nothing), labels)


@each_seed
def test_barred_edges_survive_sequential_coarsening(seed):
    level, blocks = case(seed)
    swept = np.arange(60, dtype=Index)
    sweep(level, swept, blocks, shuffle_nodes(60, seed), np.ones(60, bool), seed)
    for labels in (swept, contract_greedily(level, blocks)):
        assert len(set(zip(labels, blocks, strict=True))) == len(set(labels)) < 60


def test_shuffling_permutes():
    assert sorted(shuffle_nodes(500, 1)) == list(range(500)) != shuffle_nodes(500, 1).tolist()


def best_gains(ties, labels):
    """Each node's gain from its best move, and the label that it would take."""
    n = len(labels)
    connections = ties @ (labels[:, None] == np.arange(2 * n))
    holds = connections[np.arange(n), labels].copy()
    connections[np.arange(n), labels] = 0
    targets = np.where(connections.max(axis=1) > 0, connections.argmax(axis=1), n + np.arange(n))
    return connections.max(axis=1) - holds, targets


def test_sweeps_wake_the_nodes_that_a_move_unsettles():
    level = canonicalize(level_of([(0, 1), (1, 2), (2, 3)], [1, 2, 3]))
    labels, active = np.array([0, 0, 0, 3], Index), np.arange(4) == 2
    for salt in range(3):
        sweep(level, labels, SERIAL.nothing, np.arange(4, dtype=Index), active, salt)
    assert labels.tolist() == [3, 3, 3, 3]


@each_seed
def test_fm_always_makes_the_best_move_next(seed):
    level = canonicalize(level_of(*random_graph(seed, m=400, real=True)))
    ties, labels = matrix_of(level), np.random.default_rng(seed).integers(6, size=60).astype(Index)
    expected, is_free, total = labels.copy(), np.ones(60, bool), 0
    while True:
        gains, targets = best_gains(ties, expected)
        node = np.where(is_free, gains, -(2**62)).argmax()
        if gains[node] <= 0 or not is_free[node]:
            break
        expected[node], is_free[node], total = targets[node], False, total + gains[node]
    assert fm_pass(level, labels, shuffle_nodes(60, 0), 1, 0) == total
    assert same_partition(labels, expected)


def test_annealing_takes_losses_only_when_hot():
    level = canonicalize(level_of(*random_graph(2, n=200, m=900)))
    start = contract_greedily(level, SERIAL.nothing)
    changes = []
    for temperature in (0.0, 10.0):
        labels = start.copy()
        anneal(level, labels, np.full(200, -1), np.full(3, temperature), 0)
        changes.append(level_cut(level, labels) - level_cut(level, start))
    assert changes[0] <= 0 < changes[1]


def test_tabu_search_gains_from_more_moves():
    edges, rng = np.stack(np.triu_indices(50, 1), axis=1), np.random.default_rng(0)
    levels = [canonicalize(level_of(edges, rng.integers(-99, 100, len(edges)))) for _ in range(20)]
    few, many = (
        sum(level_cut(level, search_by_tabu(level, moves, 0)) for level in levels)
        for moves in (20, 2000)
    )
    assert many < 1.01 * few


def test_a_cluster_is_aligned_with_the_one_that_it_overlaps_most():
    first, second = np.array([[0, 0, 0, 1, 1, 1], [0, 1, 1, 2, 2, 2]], Index)
    parts = np.array([0, 1, 1, 2, 2, 2], Index)
    assert align_labels(first, second, parts).tolist() == [6, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("width", [20, 70_000])  # the second would overflow one run's sums
def test_moments_are_summed_over_the_unmasked_pairs_of_each_section(width):
    rng = np.random.default_rng(0)
    first, second = rng.choice(np.uint8([0, 3, *[255] * 198]), (2, 4, 5, width))
    a, b = first[1:3, :3, 2:].astype(int), second[:2, 2:, :-2].astype(int)
    expected = [(each * (a * b > 0)).sum(axis=(1, 2)) for each in (1, a, b, a * a, b * b, a * b)]
    found = sum_moments(first, second, (-1, 2, -2), np.array([1, 2]), np.s_[0:3, 2:width])
    assert (expected == found.T).all()
