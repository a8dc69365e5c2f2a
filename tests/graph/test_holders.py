"""Graphs, labels and lifted edges as other libraries hold them."""

import ml_dtypes
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from factories import lattice
from scml_gpu import Graph, InputError, edge_cut, evolve, imaging, lower_bound, solve, solve_exact

pytestmark = pytest.mark.filterwarnings("error", "ignore:no edge repels", "ignore:Sparse")

EDGES, WEIGHTS = [(0, 1), (1, 2), (0, 2), (2, 3)], [2.0, -3.0, 1.0, 4.0]
NAMED = Graph.from_edges([("x", "y"), ("y", "z"), ("x", "z"), ("z", "q")], WEIGHTS, relabel=True)
FROM_ONE = Graph.from_edges([(1, 2), (2, 3), (3, 4)], [3, 1, 2], relabel=True)
LIBRARIES = [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch]


def clusters(result):
    ids = result.node_ids
    return {frozenset(ids[result.labels == label].tolist()) for label in result.labels}


@pytest.mark.parametrize("holder", [dict, pd.Series])
def test_labels_and_markers_go_by_id(holder):
    labels = holder({"x": 1, "y": 1, "z": 2, "q": 2})
    assert edge_cut(NAMED, labels) == -2
    assert solve(NAMED, initial=labels).history[0][1] == -2
    assert evolve(NAMED, initial=labels, markers=labels, generations=1).cut == -2
    apart = solve(NAMED, markers=holder({"z": 1, "q": 2}))
    assert clusters(apart) == {frozenset("xy"), frozenset("z"), frozenset("q")}
    assert edge_cut(FROM_ONE, holder({4: "a", 3: "b", 2: "b", 1: "b"})) == 2
    for wrong, cause in [({"x": 1}, "node q has no label"), (dict(labels, w=1), "'w' is not in")]:
        with pytest.raises(InputError, match=cause):
            edge_cut(NAMED, holder(wrong))


def test_a_series_without_ids_goes_by_position():
    assert edge_cut(NAMED, pd.Series([0, 1, 1, 0])) == -2  # q, x, y, z
    with pytest.warns(UserWarning, match="position"):
        assert edge_cut(FROM_ONE, pd.Series([0, 1, 1, 1])) == 3
    with pytest.raises(InputError, match="'x' is listed twice"):
        edge_cut(NAMED, pd.Series([0, 1, 1, 0], list("xxyz")))


def test_lifted_edges_go_by_id():
    for ends in ([("x", "y")], np.array([["x", "y"]]), pl.DataFrame({"a": ["x"], "b": ["y"]})):
        assert edge_cut(NAMED, {"x": 0, "y": 1, "z": 1, "q": 1}, lifted=(ends, [-9])) == -6
    apart = solve(FROM_ONE, lifted=Graph.from_edges([(1, 2)], [-9], relabel=True))
    assert clusters(apart) == {frozenset([1]), frozenset([2, 3, 4])}
    grid = nx.grid_2d_graph(1, 3)
    assert solve(grid, [1, 2], lifted=([((0, 0), (0, 2))], [-9])).cut == -8
    with pytest.raises(InputError, match="lifted: node 'w' is not in the graph"):
        solve(NAMED, lifted=([("x", "w")], [1]))


def test_bare_integers_are_positions():
    with pytest.warns(UserWarning, match="position"):
        assert solve(FROM_ONE, lifted=([(1, 2)], [-9])).labels.tolist() == [0, 0, 1, 1]
    assert solve(nx.path_graph(3), [1, 2], lifted=([(0, 2)], [-9])).cut == -8


@pytest.mark.parametrize(
    "graph",
    [
        Graph.from_edges([(0, 1), (1, 2)], [0.0, 0.0]),
        Graph.from_edges([(0, 1), (1, 0), (1, 2)], [0.5, -0.5, 0]),
        Graph.from_matrix([[0, 1, 0], [-1, 0, 2], [0, -2, 0]]),
        sparse.coo_array(([0, 0], ([0, 2], [1, 1])), (3, 3)),
        pd.DataFrame({"u": [0, 1], "v": [1, 2], "w": [0, 0]}),
    ],
)
def test_an_edge_of_weight_zero_holds_a_cluster_together(graph):
    assert solve(graph, lifted=([(0, 2)], [5])).cut == 0
    assert evolve(graph, lifted=([(0, 2)], [5]), generations=1).cut == 0


def test_a_zero_that_only_fills_a_matrix_is_no_edge():
    blocks = sparse.bsr_array(np.diag([1, 0, 0], 1), blocksize=(4, 4))
    for matrix in (blocks, blocks.toarray()):
        assert solve(matrix, lifted=([(0, 2)], [5])).cut == 5


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_table_of_edges(library):
    square = {"Weight": WEIGHTS, "to": [11, 12, 12, 13], "from": [10, 11, 10, 12], "year": [7] * 4}
    result = solve(library(square))
    assert clusters(result) == {frozenset([10, 11]), frozenset([12, 13])}
    assert solve(library(square), n_nodes=15).labels.shape == (15,)
    named = {"u": ["x", "y"], "v": ["y", "z"], "p": [1, 1], "llr": [1.0, -2.0]}
    assert solve(library(named), "llr").cut == -2
    for table, cause in [
        (named, "several ways; name"),
        (square | {"to": [1, None, 2, 3]}, "row 2"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(library(table))


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("n", range(5))
def test_small_matrices(library, n):
    for matrix in (np.eye(n) - 1, np.ones((n, n)), np.zeros((n, n), int)):
        cut = np.triu(matrix, 1).clip(max=0).sum()
        for each in (matrix, library(dict(zip("abcd", matrix, strict=False)))):
            assert solve(each).labels.shape == (n,) and solve(each).cut == cut


def test_large_ids_of_two_types_keep_their_digits():
    ends = pl.DataFrame({"a": pl.Series([2**63 + 1], dtype=pl.UInt64), "b": [-1]})
    assert Graph.from_edges(ends, [1], relabel=True).node_ids.tolist() == [-1, 2**63 + 1]


def test_nodes_past_the_last_edge():
    graph = Graph.from_edges(EDGES, WEIGHTS)
    for given in (
        (EDGES, WEIGHTS),
        (graph,),
        (sparse.coo_array((WEIGHTS, tuple(np.array(EDGES).T)), (4, 4)),),
    ):
        assert solve(*given, n_nodes=6).labels.tolist() == [0, 0, 1, 1, 2, 3]
        assert evolve(*given, n_nodes=6, generations=1).node_ids.tolist() == list(range(6))
        assert solve_exact(*given, n_nodes=6).n_clusters == 4
        assert lower_bound(*given, n_nodes=6, time_limit=60) == -2
        with pytest.raises(InputError, match="n_nodes is only 3"):
            solve(*given, n_nodes=3)
    with pytest.raises(InputError, match="would have none"):
        solve(NAMED, n_nodes=5)


@pytest.mark.parametrize("never", [np.inf, 1e30, np.float32(1e30)])
def test_the_finite_cut_leaves_out_what_is_forbidden(never):
    edges, weights = [(0, 1), (1, 2), (0, 2), (2, 3)], [5, 1, -never, never]
    result = solve(edges, weights)
    assert result.cut == -never and result.finite_cut == 1
    assert solve(edges, weights, markers=[1, 2, 3, 0]).finite_cut == 6
    assert solve(EDGES, WEIGHTS).finite_cut == -2


def test_bfloat16():
    assert solve(EDGES, np.array(WEIGHTS, ml_dtypes.bfloat16)).cut == -2
    assert imaging.segment_boundaries((lattice() / 255).astype(ml_dtypes.bfloat16)).max() == 6
