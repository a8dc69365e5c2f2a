"""A generated graph of each family, in a size for the small path and in one for the large.

With the extra bench, `PYTHONPATH=.:tests python tests/multilevel/families.py` prints the table of
test_quality.py.
"""

from functools import cache

import numpy as np

from bench import generated, peers
from bench.pixel_graph import pixel_graph, square
from factories import cells, cut_of, noisy_affinities
from scml_gpu import Graph, imaging, solve
from scml_gpu.graph.public import as_signed

SLACK = 0.15  # percent of the cut that may be lost before a ceiling is hit
VOXEL_OFFSETS = [(-1, 0, 0), (0, -1, 0), (0, 0, -1), (-3, 0, 0), (0, -3, 0), (0, 0, -3)]


def make_volume(side):
    values = noisy_affinities(cells((side,) * 3, 12)[0], VOXEL_OFFSETS, noise=0.4)
    edges, costs = as_signed(imaging.affinity_graph(values, VOXEL_OFFSETS)).edge_list()
    return side**3, edges, np.rint(100 * costs).astype(np.int32)


def make_dense(n):
    """Twenty planted clusters in a complete graph, under noise that all but hides them."""
    rng, edges = np.random.default_rng(0), np.stack(np.triu_indices(n, 1), axis=1)
    is_inside = np.equal(*rng.integers(20, size=n)[edges].T)
    return n, edges, np.rint(rng.normal(np.where(is_inside, 50, -20), 100)).astype(np.int32)


MAKERS = {  # with the small size and the large
    "image": (lambda side: pixel_graph(square("astronaut", side)), 128, 288),
    "volume": (make_volume, 24, 40),
    "power law": (generated.power_law, 60_000, 330_000),
    "planted": (lambda n: generated.planted_inside(n, 16, 0.2), 8000, 42_000),
    "neighbours": (lambda n: generated.neighbours(n, 3, False), 12_000, 56_000),
    "dense": (make_dense, 300, 800),
}
PATHS = ("small", "large")


@cache
def arrays_of(family, path):
    make, *sizes = MAKERS[family]
    return make(sizes[PATHS.index(path)])


@cache
def graph_of(family, path):
    n, edges, weights = arrays_of(family, path)
    return Graph.from_edges(edges, weights, n_nodes=n)


def mean_cut(graph, preset="default", seeds=3):
    return np.mean([solve(graph, preset=preset, seed=seed).cut for seed in range(seeds)])


def gain(cut, reference):
    return 100 * (reference - cut) / abs(reference)


if __name__ == "__main__":
    for family in MAKERS:
        for path in PATHS:
            arrays = arrays_of(family, path)
            theirs = [cut_of(*arrays[1:], peers.authors(*arrays)(seed)) for seed in range(3)]
            reference, graph = round(np.mean(theirs)), graph_of(family, path)
            ours = mean_cut(graph), mean_cut(graph, "strong", 1)
            least = ", ".join(f"{gain(cut, reference) - SLACK:.2f}" for cut in ours)
            print(f'    ("{family}", "{path}"): ({reference:_}, {least}),')
