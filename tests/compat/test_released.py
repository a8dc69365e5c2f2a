"""Programs and pickles made with a release keep working. Each release has its files in stored/."""

import json
import pickle
import subprocess
import sys

import corpus
import interface
import numpy as np
import pytest

from factories import ROOT, contents
from scml_gpu import solve

STORED = ROOT / "tests" / "stored"
RELEASES = [json.loads(path.read_text()) for path in sorted(STORED.glob("interface-*.json"))]
# With 0, each voxel of a wall was a segment.
CORRECTED_DEFAULTS = {
    f"scml_gpu.imaging.segment_{kind}": {"min_size"} for kind in ("affinities", "boundaries")
}


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_arguments(release):
    today = interface.names()
    for name, parameters in release["names"].items():
        changed = {key: was for key, was in parameters.items() if today[name][key] != was}
        assert set(changed) <= CORRECTED_DEFAULTS.get(name, set()), name
        assert all(today[name][key][0] == changed[key][0] for key in changed), name
        added = [default for key, (_, default) in today[name].items() if key not in parameters]
        assert "<class 'inspect._empty'>" not in added, name


@pytest.mark.parametrize("release", RELEASES)
def test_flags(release):
    assert set(release["flags"]) <= set(interface.flags())


def test_json_fields(tmp_path, monkeypatch):
    monkeypatch.setattr("scml_gpu.cli.doctor.SIDE", 20)
    today = interface.json_fields(tmp_path)
    assert RELEASES
    for release in RELEASES:
        for call, fields in release["json"].items():
            assert set(fields) <= set(today[call]), call


# What a release misread, and how.
MISREAD = {
    "graphs/lpmp-max-cut.txt": "as a multicut problem",
    "graphs/lpmp-node-count.txt": "without the declared nodes",
    "graphs/match-weight-first.csv": "with the weights as nodes",
}
MISREAD_BY_FIRST = {
    "tables/signs_plain.csv": "as a list of edges",
    "a matrix of signs": "as a list of edges",
    "tables/splink_weight_first.csv": "with the weights as nodes",
    "tables/units_row.csv": "with the units as an edge",
}


@pytest.mark.parametrize("path", sorted(STORED.glob("readings-*.json")), ids=lambda path: path.stem)
def test_what_a_release_read_rightly_is_read_the_same(path, tmp_path):
    then, today = json.loads(path.read_text()), corpus.read_all(tmp_path)
    assert set(then) == set(today)
    changed = {name for name, reading in then.items() if reading not in (None, today[name])}
    assert changed <= {*MISREAD, *(MISREAD_BY_FIRST if "7fe4ebe" in path.stem else ())}


@pytest.mark.parametrize("path", sorted(STORED.glob("pickles-*.pkl")), ids=lambda path: path.stem)
def test_pickles_load_and_pickle_again(path):
    stored = pickle.loads(path.read_bytes())
    for named, whole, pixels, result in (stored, pickle.loads(pickle.dumps(stored))):
        weights = {("a", "b"): 2.5, ("b", "c"): -3.1, ("a", "c"): 1.0}
        assert contents(named) == (["a", "b", "c"], weights)
        assert contents(whole) == ([0, 1, 2, 3], {(0, 1): 2, (1, 2): -3})
        assert contents(pixels)[1] == pytest.approx({(0, 1): np.log(999)}, abs=1e-4)
        assert result.cut == solve(named).cut == pytest.approx(-2.1)
        assert result.finite_cut == result.cut
        assert result.node_ids.tolist() == ([0, 1, 2] if "7fe4ebe" in path.stem else list("abc"))
        assert result.labels.tolist() == [0, 0, 1] and result.history[-1][1] == result.cut


def test_nothing_but_the_widget_needs_napari_or_qt():
    code = """
import importlib, pkgutil, sys, scml_gpu
for module in pkgutil.walk_packages(scml_gpu.__path__, "scml_gpu."):
    if not module.name.endswith(("__main__", ".widget", ".controls", ".background")):
        importlib.import_module(module.name)
assert "scml_gpu.napari.reader" in sys.modules
assert not {"napari", "qtpy", "superqt", "PyQt6"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
