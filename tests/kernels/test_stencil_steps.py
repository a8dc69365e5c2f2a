"""The steps on a stencil: alike on every back end, and true to the same graph in rows."""

import numpy as np
import pytest

from factories import level_cut, matrix_of, stencil_graph
from scml_gpu.graph.grids import find_grid
from scml_kernels.backend import SERIAL, segmented, to_host
from scml_kernels.cpu import contacts
from scml_kernels.level import Index

# Shapes, offsets, and the largest weight.
GRIDS = {
    "line": ((150,), [(1,), (3,)], 9),
    "photo": ((19, 23), [(0, 1), (1, 0), (0, 4), (4, 0), (1, -1)], 100),
    "volume": ((9, 6, 7), [(0, 0, 1), (0, 1, 0), (1, 0, 0), (0, 0, 3), (2, -1, 1)], 2**21 - 1),
    "diagonals": ((12, 14), [(1, 1), (1, -1)], 1),
}
each_grid = pytest.mark.parametrize("name", GRIDS)


@pytest.fixture
def backend(each_backend, monkeypatch):
    monkeypatch.setattr(contacts, "TASK", 64)
    return each_backend


def both_forms(backend, name):
    n, edges, weights = stencil_graph(*GRIDS[name])
    edges = edges.astype(Index)
    stencil = find_grid(backend, n, *map(backend.to_device, (edges, weights))).stencil
    return stencil, SERIAL.build(n, edges, weights)


def anneal(backend, stencil):
    """Yield the labels and the active pixels after each step."""
    labels, active = backend.join_calm_pixels(stencil, 4, 1)
    yield to_host(labels).copy(), to_host(active).copy()
    backend.move_pixels(stencil, labels, active, 2**32 - 5, 0, False)
    yield to_host(labels).copy(), to_host(active).copy()
    heat = 1 + int(stencil.typical_weight)
    active = backend.find_unsettled(stencil, labels, heat)
    for salt, each in enumerate((heat, heat, 0, 0)):
        backend.move_pixels(stencil, labels, active, salt, each, True)
        yield to_host(labels).copy(), to_host(active).copy()


@each_grid
def test_the_planes_hold_the_graph_and_tell_its_shape(backend, name):
    stencil, rows = both_forms(backend, name)
    matrix = matrix_of(rows)
    assert (matrix_of(backend.to_rows(stencil)) == matrix).all()
    assert (stencil.n_edges, stencil.repulsion) == (rows.n_edges, SERIAL.repulsion(rows))
    assert (to_host(stencil.is_attracted) == (matrix > 0).any(axis=1)).all()
    shape = GRIDS[name][0] if name != "diagonals" else (rows.n_nodes,)
    assert stencil.shape == (1, 1, *shape)[-3:]
    count, z_step, y_step = stencil.colouring
    z, y, x = np.indices(stencil.shape).reshape(3, -1)
    colours = (x + y_step * y + z_step * z) % count
    assert not matrix[colours[:, None] == colours].any()


@each_grid
def test_all_back_ends_move_the_pixels_alike(backend, name):
    expected = anneal(segmented(np), both_forms(segmented(np), name)[0])
    for ours, theirs in zip(anneal(backend, both_forms(backend, name)[0]), expected, strict=True):
        assert all(map(np.array_equal, ours, theirs))


@each_grid
def test_cold_moves_lower_the_cut_until_no_single_move_can(name):
    stencil, rows = both_forms(SERIAL, name)
    labels = np.random.default_rng(0).integers(4, size=rows.n_nodes).astype(Index)
    active, cuts = SERIAL.find_unsettled(stencil, labels, 0), [level_cut(rows, labels)]
    while active.any():
        SERIAL.move_pixels(stencil, labels, active, len(cuts), 0, True)
        cuts.append(level_cut(rows, labels))
    assert cuts == sorted(cuts, reverse=True) and cuts[-1] < cuts[0]
    connections = matrix_of(rows) @ (labels[:, None] == np.arange(2 * rows.n_nodes))
    holds = connections[np.arange(rows.n_nodes), labels]
    assert (connections.max(axis=1) == holds)[stencil.is_attracted].mean() > 0.97


def test_calm_pixels_join_within_their_cells_only():
    n, edges, _ = stencil_graph((8, 12), [(0, 1), (1, 0)], 1, share=1)
    weights = np.where((edges == 0).any(axis=1), 2, 9).astype(np.int32)
    stencil = find_grid(SERIAL, n, edges.astype(Index), weights).stencil
    rows, columns = np.indices((8, 12)).reshape(2, -1)
    corners = rows // 4 * 48 + columns // 4 * 4
    assert (SERIAL.join_calm_pixels(stencil, 4, 1)[0] == corners).all()
    assert np.flatnonzero(SERIAL.join_calm_pixels(stencil, 4, 3)[1]).tolist() == [0, 1, 12]


@each_grid
def test_clusters_are_those_of_the_rows(backend, name):
    stencil, rows = both_forms(backend, name)
    rng, move = np.random.default_rng(0), backend.to_device
    runs = np.repeat(rng.integers(3, size=rows.n_nodes), 5)[: rows.n_nodes].astype(Index)
    for others in (SERIAL.nothing, rng.integers(2, size=rows.n_nodes).astype(Index)):
        labels = SERIAL.split(rows, runs, others)
        assert (to_host(backend.split(stencil, move(runs), move(others))) == labels).all()
        assert backend.cut(stencil, move(labels)) == level_cut(rows, labels)
        cores = backend.find_cores(stencil, move(labels), 3)
        assert (to_host(cores) == SERIAL.find_cores(rows, labels, 3)).all()
        for groups in (labels, to_host(cores)):
            (coarse, mapping), expected = (
                backend.contract(stencil, move(groups.copy())),
                SERIAL.contract(rows, groups),
            )
            assert (to_host(mapping) == expected[1]).all()
            assert (matrix_of(coarse) == matrix_of(expected[0])).all()


def test_a_long_contact_does_not_overflow(backend):
    n, edges, _ = stencil_graph((2, 3000), [(0, 1), (1, 0)], 1, share=1)
    weights = np.full(len(edges), 2**21 - 1, np.int32)
    stencil = find_grid(backend, n, *map(backend.to_device, (edges.astype(Index), weights))).stencil
    coarse, _ = backend.contract(stencil, backend.to_device(np.arange(n, dtype=Index) // 3000))
    assert matrix_of(coarse)[0, 1] == 3000 * (2**21 - 1)
