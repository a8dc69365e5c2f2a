"""Other people's solvers. Each takes (n, edges, weights), prepares, and returns the solve."""

import numpy as np
from scipy import sparse


def _authors_graph(n, edges, weights):
    from chszlablib import Graph

    # It truncates weights to integers.
    whole = weights if (weights == np.rint(weights)).all() else np.rint(1000 * weights)
    upper = sparse.csr_array((whole.astype(np.int64), tuple(edges.T)), shape=(n, n))
    matrix = upper + upper.T
    matrix.sort_indices()
    return Graph.from_csr(matrix.indptr, matrix.indices, edge_weights=matrix.data)


def authors(n, edges, weights):
    from chszlablib import Decomposition

    graph = _authors_graph(n, edges, weights)
    return lambda seed=0: Decomposition.correlation_clustering(graph, seed=seed).assignment


def authors_memetic(n, edges, weights):
    from chszlablib import Decomposition

    graph, solve = (
        _authors_graph(n, edges, weights),
        Decomposition.evolutionary_correlation_clustering,
    )
    return lambda seconds: solve(graph, seed=0, time_limit=seconds).assignment


def gaec(n, edges, weights, kernighan_lin=False):
    from bioimage_cpp.graph import UndirectedGraph, multicut

    graph, costs = UndirectedGraph.from_edges(n, edges.astype(np.uint64)), weights.astype(float)
    solver = multicut.KernighanLinMulticut if kernighan_lin else multicut.GreedyAdditiveMulticut
    return lambda: solver().optimize(multicut.MulticutObjective(graph, costs))


def gaec_klj(n, edges, weights):
    return gaec(n, edges, weights, kernighan_lin=True)
