"""Ceilings on the cut, so that a change which makes the solver worse is noticed."""

import numpy as np
import pytest
from families import arrays_of, gain, graph_of, mean_cut

from scml_gpu import Graph

NOTICED_LOSS = 0.3  # percent
# The mean cut of the authors' solver (chszlablib 0.5.27, three seeds), and the percentage by which
# the default and `strong` must at least beat it. families.py prints this table.
CEILINGS = {
    ("image", "small"): (-2_682_813, 0.14, 0.25),
    ("image", "large"): (-9_440_267, 0.14, 0.32),
    ("volume", "small"): (-4_281_025, 0.76, 0.80),
    ("volume", "large"): (-12_488_815, 1.68, 1.72),
    ("power law", "small"): (-1_253, 5.84, 6.71),
    ("power law", "large"): (-7_112, 5.76, 6.53),
    ("planted", "small"): (-9_078, -0.12, -0.12),
    ("planted", "large"): (-47_647, -0.18, -0.15),
    ("neighbours", "small"): (-893_773, 0.23, 0.33),
    ("neighbours", "large"): (-3_919_752, 0.12, 0.26),
    ("dense", "small"): (-879_886, -0.19, 1.10),
    ("dense", "large"): (-6_042_670, -4.34, -4.02),
}


@pytest.mark.parametrize(("preset", "seeds"), [("default", 3), ("strong", 1)])
@pytest.mark.parametrize(("family", "path"), CEILINGS)
def test_the_cut_stays_just_below_its_ceiling(family, path, preset, seeds):
    authors, *least_gains = CEILINGS[family, path]
    margin = gain(mean_cut(graph_of(family, path), preset, seeds), authors)
    margin -= least_gains[preset == "strong"]
    assert margin >= 0, "the solver has got worse"
    assert margin < NOTICED_LOSS, "the solver has got better, so lower the ceiling"


@pytest.mark.parametrize("family", ["volume", "planted", "neighbours"])
def test_renumbering_the_nodes_changes_the_cut_only_by_noise(family):
    n, edges, weights = arrays_of(family, "large")
    numberings = [
        edges,
        n + 255 - edges,
        edges + 256 * (edges >= n // 2),  # the isolated nodes are then in the middle
        *([np.random.default_rng(0).permutation(n + 256)[edges]] if family != "volume" else []),
    ]
    cuts = [mean_cut(Graph.from_edges(each, weights, n_nodes=n + 256)) for each in numberings]
    assert gain(min(cuts), max(cuts)) < 0.15
