"""What is done to plain edge lists and labels, on the host."""

import numpy as np

from scml_kernels.backend import SERIAL
from scml_kernels.level import Array, Edges, Index, Labels


def sum_repeated_edges(edges: Edges, *values: Array) -> tuple[Array, ...]:
    """Return each pair of different ends once, lower end first, with the sums of its values."""
    keys = edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1)
    keys, groups = np.unique(keys, return_inverse=True)
    low, high = keys >> 32, keys & 0xFFFFFFFF
    sums = [np.bincount(groups, each, len(keys)).astype(each.dtype)[low != high] for each in values]
    return np.stack([low, high], axis=1)[low != high], *sums


def find_components(n_nodes: int, edges: Edges) -> Labels:
    """Number the connected components in order of first node."""
    level = SERIAL.build(n_nodes, edges.astype(Index, copy=False), np.ones(len(edges), np.int64))
    return SERIAL.split(level, np.zeros(n_nodes, Index), SERIAL.nothing)


def find_leaders(labels: Array) -> Labels:
    """Return, for each node, the first node that has its label."""
    _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[numbers].astype(Index)
