"""Test graphs, and answers that owe nothing to the code under test."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, sparse

from scml_gpu.graph.public import as_signed
from scml_kernels.backend import to_host
from scml_kernels.voxels import overlap

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SCML_GPU_DATA", ROOT.parent / "shared" / "data"))
OFFSETS = [(-1, 0), (0, 1), (3, -2), (0, -5)]
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the folder of real graphs is absent")
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such thing")


def random_graph(seed, n=60, m=240, real=None):
    """With loops, repeats and zeros; odd seeds have real weights, and every third has a hub."""
    rng = np.random.default_rng(seed)
    edges = rng.integers(n, size=(m, 2))
    if seed % 3 == 0:
        edges[: m // 4, 0] = 0
    edges[0] = 0, n - 1
    if seed % 2 if real is None else real:
        return edges, rng.normal(0.2, 1, m)
    return edges, rng.integers(-2, 4, m)


def grid_graph(side, real=False, noise=30):
    """Like an image: squares that attract within and repel across, under noise."""
    nodes = np.arange(side * side - 4 * side)
    edges = np.concatenate([np.stack([nodes, nodes + d], 1) for d in (1, side, 4, 4 * side)])
    squares = edges // side // 10 * side + edges % side // 10
    weights = np.where(squares[:, 0] == squares[:, 1], 50, -50)
    weights = weights + np.random.default_rng(0).normal(0, noise, len(edges))
    return edges, weights if real else weights.astype(np.int32)


def stencil_graph(shape, offsets, largest, share=0.9, seed=0):
    """A share of the edges that these offsets make in an image, with mostly positive weights."""
    rng, nodes = np.random.default_rng(seed), np.arange(np.prod(shape)).reshape(shape)
    pairs = [[nodes[window].ravel() for window in overlap(shape, shape, each)] for each in offsets]
    edges = np.concatenate([np.stack(pair, axis=1) for pair in pairs])
    edges = edges[rng.random(len(edges)) < share]
    signs = np.where(rng.random(len(edges)) < 0.25, -1, 1)
    return nodes.size, edges, (signs * rng.integers(1, largest + 1, len(edges))).astype(np.int32)


def planted_graph(seed, n=400, k=5, degree=12):
    """Edges that all agree with some labels, which are therefore optimal."""
    rng = np.random.default_rng(seed)
    truth, edges = rng.integers(k, size=n), rng.integers(n, size=(n * degree, 2))
    return edges, np.where(truth[edges[:, 0]] == truth[edges[:, 1]], 1, -1), truth


def level_of(edges, weights):
    return as_signed(edges, weights).expand()


def matrix_of(level):
    offsets, targets, weights = (to_host(part).astype(np.int64) for part in level[:3])
    return sparse.csr_array((weights, targets, offsets), shape=(level.n_nodes,) * 2).toarray()


def cut_of(edges, weights, labels):
    edges, labels = np.asarray(edges), np.asarray(labels)
    return np.asarray(weights)[labels[edges[:, 0]] != labels[edges[:, 1]]].sum()


def level_cut(level, labels):
    labels = to_host(labels)
    return int(np.triu(matrix_of(level))[labels[:, None] != labels].sum())


@cache
def partitions(n):
    rows = [[0]]
    for _ in range(n - 1):
        rows = [[*row, label] for row in rows for label in range(max(row) + 2)]
    return np.array(rows)


def brute_force(edges, weights):
    labels = partitions(int(edges.max()) + 1)
    return np.where(labels[:, edges[:, 0]] != labels[:, edges[:, 1]], weights, 0).sum(axis=1).min()


def same_partition(first, second):
    first, second = np.ravel(first), np.ravel(second)
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def assert_valid(result, edges, weights):
    """The promises that every result makes."""
    labels = to_host(result.labels)
    numbers, firsts = np.unique(labels, return_index=True)
    assert numbers.tolist() == list(range(result.n_clusters))
    assert (np.diff(firsts) > 0).all()
    inside = edges[labels[edges[:, 0]] == labels[edges[:, 1]]]
    links = sparse.coo_array((np.ones(len(inside)), tuple(inside.T)), shape=(len(labels),) * 2)
    assert sparse.csgraph.connected_components(links, directed=False)[0] == result.n_clusters
    assert result.cut == pytest.approx(cut_of(edges, weights, labels), rel=1e-12, abs=0)
    assert result.lower_bound <= result.cut == result.history[-1][1]
    times, cuts = zip(*result.history, strict=True)
    assert (np.diff(cuts) < 0).all() and (np.diff(times) >= 0).all()


def cells(shape=(40, 48), count=6):
    """A label image of random convex cells, and its boundary map."""
    rng = np.random.default_rng(count)
    pixels, centres = np.stack(np.indices(shape), -1), rng.random((count, len(shape))) * shape
    truth = np.linalg.norm(pixels[..., None, :] - centres, axis=-1).argmin(-1) + 1
    border = ndimage.maximum_filter(truth, 3) != ndimage.minimum_filter(truth, 3)
    return truth, np.where(border, 0.9, 0.1).astype(np.float32)


def lattice(shape=(16, 32, 48), side=16):
    """A uint8 boundary map of cubic cells, by default 1 × 2 × 3 of them."""
    is_wall = np.zeros(shape, bool)
    for places in np.indices(shape, sparse=True):
        is_wall |= (places % side == 0) & (places > 0)
    return np.where(is_wall, np.uint8(240), np.uint8(10))


def files_under(folder):
    """The content of each file, to show that nothing was changed or left."""
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def affinities_of(truth, offsets=OFFSETS):
    axes = tuple(range(truth.ndim))
    same = np.stack([truth == np.roll(truth, np.negative(offset), axes) for offset in offsets])
    return np.where(same, 0.9, 0.1)


def noisy_affinities(truth, offsets, seed=0, noise=0.25):
    """uint8, with blotches that leave debris."""
    clean = affinities_of(truth, offsets)
    blotches = ndimage.uniform_filter(np.random.default_rng(seed).normal(size=clean.shape), 2)
    return (255 * np.clip(clean + noise * blotches / blotches.std(), 0, 1)).astype(np.uint8)


def contents(graph):
    """The ids, and the weight between each pair of them."""
    edges, weights = as_signed(graph).edge_list()
    pairs = map(tuple, graph.node_ids[edges].tolist())
    return graph.node_ids.tolist(), dict(zip(pairs, weights.tolist(), strict=True))
