"""Graphs that come as matrices, and cells that name no node."""

import csv
import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.io

from factories import ROOT, contents
from scml_gpu import Graph, InputError, read_graph, solve
from scml_gpu.graph.public import as_signed
from scml_gpu.runtime import limits

INPUTS = ROOT / "tests" / "inputs" / "tables"
NAMES = ["ada", "ben c", "cy", "dée", "eli"]
FRAME = pd.DataFrame(
    np.corrcoef(np.random.default_rng(0).normal(size=(5, 9))).round(4), NAMES, NAMES
)
PAIRS = {(u, v): FRAME.iloc[u, v] for u in range(5) for v in range(u + 1, 5)}
LOWER = FRAME.where(np.tri(5, dtype=bool))


def by_position(graph):
    ids, weights = contents(graph)
    return {(ids.index(u), ids.index(v)): weight for (u, v), weight in weights.items()}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "g").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(tmp_path / "g", **options)

    return read


@pytest.mark.parametrize(
    "row",
    list(csv.DictReader((INPUTS / "expected.csv").read_text().splitlines())),
    ids=lambda row: row["file"],
)
def test_each_input_has_its_right_result(cli, row):
    status, out, err = cli("solve", INPUTS / row["file"], "--json")
    assert status == 0, err
    facts = [json.loads(out)[key] for key in ("nodes", "edges", "cut")]
    assert facts == pytest.approx(
        [float(row[key]) for key in ("nodes", "edges", "optimal_cut")], abs=1e-3
    )


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(),
        FRAME.to_csv(index=False),
        FRAME.to_csv(header=False, sep="\t"),
        FRAME.to_csv(sep=";", decimal=",", index_label="gene"),
        FRAME.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
        FRAME.to_csv(sep=" ", header=False, index=False, float_format="%.18e"),
        FRAME[NAMES[::-1]].to_csv(),
        FRAME.mask(np.eye(5, dtype=bool)).to_csv(na_rep="NA"),
        FRAME.mask(np.eye(5, dtype=bool)).to_csv(header=False, index=False),
        "Correlations of 2026\n\n" + LOWER.to_csv(),
        LOWER.T.fillna(0).to_csv(header=False, index=False),
        pd.DataFrame(FRAME.values).to_csv(),
        pd.DataFrame(FRAME.values).to_csv(index=False),
    ],
)
def test_matrices_in_text(read, text):
    graph = read(text)
    assert by_position(graph) == PAIRS and graph.node_ids.tolist() == (
        NAMES if "ada" in text else [*range(5)]
    )


def test_matrices_in_python():
    gappy = FRAME.mask(np.eye(5, dtype=bool))
    for matrix in (
        FRAME,
        FRAME[NAMES[::-1]],
        gappy,
        gappy.astype("Float64"),
        LOWER,
        FRAME.values,
        FRAME.values.tolist(),
    ):
        assert by_position(Graph.from_matrix(matrix)) == PAIRS
        assert solve(matrix).cut == solve(list(PAIRS), list(PAIRS.values())).cut
    assert Graph.from_matrix(FRAME).node_ids.tolist() == NAMES
    assert by_position(Graph.from_matrix(np.array([[5, 100], [100, 5]], np.int8))) == {(0, 1): 100}
    assert by_position(Graph.from_matrix(np.array([[0, 100], [99, 0]], np.int8))) == {(0, 1): 199}
    for matrix, message in [
        (FRAME.mask(FRAME.iloc[1, 3] == FRAME), r"matrix\['ben c', 'dée'\] is missing"),
        (FRAME.rename(columns={"cy": "zoe"}), "'cy' names a row or a column"),
        (FRAME.iloc[:4], "square"),
    ]:
        with pytest.raises(InputError, match=message):
            Graph.from_matrix(matrix)


def test_edges_are_not_taken_for_a_matrix(read):
    assert solve(np.array([[0, 1], [1, 2]]), [1, -1]).cut == -1
    for edges in ([(0, 1), (1, 2)], [(0, 1, 2.5), (1, 2, -3), (0, 2, 1)]):
        with pytest.raises(InputError, match="weights are missing"):
            solve(edges)
    assert by_position(read("0 1 2\n1 2 -3\n0 2 1\n")) == {(0, 1): 2, (1, 2): -3, (0, 2): 1}
    assert read("u,v,w,time\n0,1,2,7\n1,2,-3,7\n0,2,1,7\n2,3,1,7\n").n_edges == 4
    for text in ("0,1,2\n1,0,3\n2,3,0\n", "5 1 2 7\n3 5 -3 7\n6 2 5 7\n2 3 1 5\n"):
        with pytest.raises(InputError, match="--format matrix"):
            read(text)
    assert read(text, format="matrix").n_edges == 6 and read(text, format="edgelist").n_edges == 4
    assert by_position(read("0,1,-1\n1,0,-1\n-1,-1,0\n")) == {
        (0, 1): 1,
        (0, 2): -1,
        (1, 2): -1,
    }


def test_a_matrix_that_is_cut_off_is_no_list_of_edges(read):
    with pytest.raises(InputError, match="not square"):
        read("".join((INPUTS / "signs_plain.csv").read_text().splitlines(True)[:5]))


def test_ids_that_name_no_node(read):
    table = pd.DataFrame({"x": [0.5, 1.5], "y": [1, 2], "z": [2, 3]})
    for content in (table.to_csv(index=False), table.to_parquet()):
        with pytest.raises(InputError, match=r"fraction.*--columns"):
            read(content)
    rounded = pd.DataFrame(
        {"source": [2.0**60, 2.0**60 + 1], "target": [1.0, 2.0], "weight": [1, -1]}
    )
    with pytest.raises(InputError, match="lost digits"):
        read(rounded.to_parquet())
    for ids, message in [
        (rounded.values[:, :2], "lost digits"),
        ([("a", 2.0**53), ("a", "b")], "lost digits"),
        ([("a", None), ("a", "b")], "missing"),
        (pd.DataFrame({"u": [1, None], "v": [2, 3]}, dtype="Int64"), "missing"),
        (pd.DataFrame({"u": ["a", None], "v": ["b", "c"]}, dtype="string"), "missing"),
    ]:
        with pytest.raises(InputError, match=message):
            Graph.from_edges(ids, [1, -1], relabel=True)


@pytest.mark.parametrize(
    "units", ["-,-,-", "id,id,log odds", "[-],[-],[1]", ",,bits", "name,name,-"]
)
def test_a_row_of_units_is_no_edge(read, units):
    assert contents(read(f"source,target,weight\n{units}\na,b,-\nb,c,2\n")) == (
        ["a", "b", "c"],
        {("a", "b"): -1, ("b", "c"): 2},
    )


def test_one_name_in_two_normal_forms_is_one_node(read, cli, tmp_path):
    edges = [("Zo\u00eb", "a"), ("Zoe\u0308", "b")]
    assert Graph.from_edges(edges, [1, -1], relabel=True).n_nodes == 3
    assert read("Zo\u00eb a 1\nZoe\u0308 b -1\n").node_ids.tolist() == ["Zo\u00eb", "a", "b"]
    (tmp_path / "l.csv").write_text("node,cluster\nZoe\u0308,0\na,0\nb,1\n", "utf-8")
    assert json.loads(cli("evaluate", tmp_path / "g", tmp_path / "l.csv", "--json")[1])["cut"] == -1


@pytest.mark.parametrize("gap", ["NaN", "n/a", "#N/A", "#DIV/0!", "NA", "None"])
def test_a_missing_label_is_no_cluster(read, cli, tmp_path, gap):
    read("0 1 1\n1 2 -1\n")
    for text, line in [(f"node,cluster\n0,0\n1,{gap}\n2,1\n", 3), (f"0\n{gap}\n1\n", 2)]:
        (tmp_path / "l.csv").write_text(text)
        status, _, message = cli("evaluate", tmp_path / "g", tmp_path / "l.csv")
        assert status == 2 and f"line {line}: the label is missing" in message


def test_pajek_with_relations_in_each_line(read):
    text = (
        '*Vertices 3\n*Arcs :1 "likes"\n*Arcs\n1: 1 2\n2: 2 3 -2 c Red\n*Edges :3 "x"\n1 3 c Blue\n'
    )
    assert contents(read(text))[1] == {(1, 2): 1, (2, 3): -2, (1, 3): 1}


def test_formats_that_are_not_read_are_named(read, tmp_path):
    scipy.io.savemat(tmp_path / "g.mat", {"a": FRAME.values})
    FRAME.reset_index().to_feather(tmp_path / "g.feather")
    for content, name in [
        ((tmp_path / "g.mat").read_bytes(), "MATLAB"),
        ((tmp_path / "g.feather").read_bytes(), "Feather"),
        ('<?xml version="1.0"?>\n<gexf version="1.2"></gexf>', "GEXF"),
        (pickle.dumps(PAIRS), "pickle"),
    ]:
        with pytest.raises(InputError, match=f"{name}.* not read"):
            read(content)


def test_only_compressed_archives_have_a_limit(cli, tmp_path, monkeypatch):
    assert cli("convert", INPUTS / "corr_named.csv", tmp_path / "g.npz")[0] == 0
    np.savez_compressed(tmp_path / "packed.npz", **np.load(tmp_path / "g.npz"))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    assert read_graph(tmp_path / "g.npz").n_edges == 15
    with pytest.raises(InputError, match="limit"):
        read_graph(tmp_path / "packed.npz")


def outcome_of(make):
    try:
        return contents(make())
    except InputError:
        return None


@pytest.mark.filterwarnings("ignore")
def test_a_square_table_is_one_graph_however_it_comes(read, tmp_path):
    rng, accepted = np.random.default_rng(0), 0
    for trial in range(150):
        table = rng.integers(-(trial % 2), 4, (3, 3))
        table = [table, table + table.T, np.triu(table)][trial % 3]
        if trial % 5 < 3:
            np.fill_diagonal(table, 0)
        frame = pd.DataFrame(table)
        np.save(tmp_path / "t.npy", table)
        ways = [
            partial(as_signed, table),
            partial(as_signed, frame),
            partial(read_graph, tmp_path / "t.npy"),
            partial(read, frame.to_csv(header=False, index=False)),
            partial(read, frame.to_csv()),
        ]
        graphs = [graph for graph in map(outcome_of, ways) if graph]
        assert all(graph == graphs[0] for graph in graphs), table
        accepted += len(graphs)
    assert accepted > 500


VOTES = pd.DataFrame(
    [[1, 1, -1], [1, -1, -1], [-1, -1, 1], [-1, 1, 1], [1, 1, 1]], NAMES, ["m1", "m2", "m3"]
)


@pytest.mark.parametrize("votes", [VOTES, VOTES * 1.0, VOTES.clip(0), VOTES[::2]])
def test_a_table_of_votes_is_no_list_of_edges(read, tmp_path, votes):
    np.save(tmp_path / "votes.npy", votes.values)
    for call in [
        partial(solve, votes),
        partial(read, votes.to_csv()),
        partial(read, votes.to_parquet()),
        *([partial(read_graph, tmp_path / "votes.npy")] if len(votes) > 3 else []),
        *([partial(read, votes.to_csv(header=False))] if votes.min(axis=None) < 0 else []),
    ]:
        with pytest.raises(InputError, match=r"votes|names a row or a column"):
            call()


def test_nodes_that_are_signs_can_be_asked_for(read):
    assert read(VOTES.to_csv(), columns=["m1", "m2", "m3"]).node_ids.tolist() == [-1, 1]
    assert read("source,target,weight\n-1,1,1\n1,0,-1\n").n_nodes == 3
    assert read("0 1 1\n1 0 1\n").n_nodes == 2
    assert read("-1 0 1\n0 1 -1\n-1 1 1\n1 -1 1\n").n_edges == 3


def test_a_line_of_counts_invents_no_node_0(read):
    text = "5 4\n1 2 1\n1 3 1\n2 3 -1\n3 4 -1\n"
    with pytest.warns(UserWarning, match="count from 1.*--format multicut"):
        assert read(text).node_ids.tolist() == [1, 2, 3, 4, 5]
    assert read(text, format="multicut").node_ids.tolist() == [0, 1, 2, 3, 4]
    assert read(text.replace("3 4", "3 0")).node_ids.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("at", range(5))
def test_a_quoted_name_keeps_its_line_break(read, at):
    names = {NAMES[at]: "two\n# lines"}
    frame = FRAME.rename(index=names, columns=names)
    assert contents(read(frame.to_csv())) == (list(frame), contents(Graph.from_matrix(frame))[1])
    edges = pd.DataFrame([(frame.index[u], frame.index[v], w) for (u, v), w in PAIRS.items()])
    for header in (False, ["source", "target", "edge\nweight"]):
        graph = read(edges.to_csv(index=False, header=header))
        assert graph.node_ids.tolist() == sorted(frame) and graph.n_edges == len(PAIRS)
