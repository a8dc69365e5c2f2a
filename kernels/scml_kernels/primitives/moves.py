"""The best move of one node, for the sequential kernels."""

import numpy as np

from scml_kernels.jit import inline
from scml_kernels.level import Array, Index, Level
from scml_kernels.primitives.branchless import UNBEATEN, choose, stronger
from scml_kernels.primitives.hashing import scramble


@inline
def best_move(
    level: Level, labels: Array, blocks: Array, ties: Array, node: Array, salt: int
) -> tuple[Array, int]:
    """The other cluster with the strongest positive tie, else the node's home, and the gain.

    The node's own label comes back if it has nowhere to go. `ties` is all zeros before and after.
    """
    offsets, targets, weights = level
    own, home = labels[node], Index(len(labels) + node)
    for arc in range(offsets[node], offsets[node + 1]):
        if len(blocks) == 0 or blocks[targets[arc]] == blocks[node]:
            ties[labels[targets[arc]]] += weights[arc]
    own_tie, home_tie = ties[own], ties[home]
    ties[own] = 0
    best = (0, UNBEATEN, np.int64(home))
    for arc in range(offsets[node], offsets[node + 1]):
        label = labels[targets[arc]]
        best = stronger(best, ties[label], scramble(label, salt), label)
        ties[label] = 0
    return Index(best[2]), choose(best[0] > 0, best[0], home_tie) - own_tie
