"""Label files as pandas, R and spreadsheets save them."""

import csv
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from factories import same_partition
from scml_gpu import Graph, InputError
from scml_gpu.formats.labels import read_labels, read_markers
from scml_gpu.graph.public import as_signed

LABELS = [2, 2, 0, 0, 1]
IDS = {
    "from 0": [0, 1, 2, 3, 4],
    "from 1": [1, 2, 3, 4, 5],
    "with gaps": [3, 10, 11, 250, 100000],
    "names": ["ann", "bob b", "cy", "dée", "eli"],
}


def as_r_writes(frame, sep=",", corner=True):
    counted = frame.set_axis([str(at + 1) for at in range(len(frame))])
    quoted = {"quoting": csv.QUOTE_NONNUMERIC, "index_label": None if corner else False}
    return counted.to_csv(sep=sep, **quoted).replace("100000", "1e+05")


SAVERS = {
    "pandas": lambda table: table.to_csv(),
    "pandas, saved twice": lambda table: table.reset_index(names="Unnamed: 0").to_csv(),
    "pandas, other names": lambda table: table.set_axis(["gene", "group"], axis=1).to_csv(),
    "pandas, no names": lambda table: table.set_axis([0, 1], axis=1).to_csv(),
    "pandas, no names or index": lambda table: table.set_axis([0, 1], axis=1).to_csv(index=False),
    "pandas, no header": lambda table: table.to_csv(header=False),
    "pandas, shuffled": lambda table: table[::-1].set_axis(["gene", "group"], axis=1).to_csv(),
    "pandas, floats": lambda table: table.astype({"cluster": float}).to_csv(index=False),
    "a Series by id": lambda table: pd.Series(LABELS, list(table.node))[::-1].to_csv(),
    "a Series by position": lambda table: pd.Series(LABELS).to_csv(),
    "a Series without index": lambda table: pd.Series(LABELS).to_csv(index=False),
    "a named Series": lambda table: table.cluster.to_csv(),
    "write.csv": as_r_writes,
    "write.csv2": lambda table: as_r_writes(table, ";"),
    "write.table": lambda table: as_r_writes(table, " ", corner=False),
    "write.csv of a vector": lambda table: as_r_writes(pd.DataFrame({"x": LABELS})),
    "write.table of a vector": lambda table: as_r_writes(pd.DataFrame({"x": LABELS}), " ", False),
    "a sheet with a title": lambda table: (
        "\ufeffClusters, as of May;;\r\n;;\r\n" + table.to_csv(sep=";", index=False) + ";;\r\n"
    ),
    "a sheet with a margin": lambda table: "sep=;\n" + table.set_axis([""] * 5).to_csv(sep=";"),
    "a sheet with its own names": lambda table: (
        table[["cluster", "node"]].set_axis(["Cluster ID", "Node ID"], axis=1).to_csv(index=False)
    ),
    "a further column": lambda table: table.assign(p=0.5).to_csv(header=False, index=False),
}


def graph_with(ids):
    edges = list(pairwise(ids))
    return as_signed(Graph.from_edges(edges, [1, -1, 1, -1], relabel=True))


@pytest.mark.filterwarnings("ignore:the first line, 0")
@pytest.mark.parametrize("saver", SAVERS)
def test_however_they_were_saved_the_labels_are_the_same(tmp_path, saver):
    for kind, ids in IDS.items():
        text = SAVERS[saver](pd.DataFrame({"node": ids, "cluster": LABELS}))
        (tmp_path / "l.csv").write_bytes(text.encode())
        assert same_partition(read_labels(tmp_path / "l.csv", graph_with(ids)), LABELS), kind
        assert read_markers(tmp_path / "l.csv", graph_with(ids)).tolist() == LABELS, kind


def test_markers_may_leave_nodes_out_or_empty(tmp_path):
    table = pd.DataFrame({"gene": ["eli", "ann", "cy"], "kind": [7, 4, np.nan]})
    for text in (table.to_csv(), as_r_writes(table.astype(object).fillna("NA"))):
        (tmp_path / "m.csv").write_text(text)
        markers = read_markers(tmp_path / "m.csv", graph_with(IDS["names"]))
        assert markers.tolist() == [4, 0, 0, 0, 7]


@pytest.mark.parametrize(
    "text", ["1,0\n2,0\n3,1\n4,1\n5,1\n", "1\n0\n0\n1\n1\n2\n", ",x\n1,0\n2,1\n"]
)
def test_labels_of_another_graph_are_refused(tmp_path, text):
    (tmp_path / "l.csv").write_text(text)
    with pytest.raises(InputError):
        read_labels(tmp_path / "l.csv", graph_with(IDS["from 0"]))
