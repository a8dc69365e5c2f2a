"""The best move of one node, for the sequential kernels."""

import numpy as np

from scml_kernels.jit import inline
from scml_kernels.level import Array, Index, Level
from scml_kernels.primitives.branchless import UNBEATEN, choose, stronger
from scml_kernels.primitives.hashing import scramble


@inline
def joinable(level: Level, tie: int) -> int:
    """Zero if it is made of lifted edges alone."""
    return choose(tie & level.touching != 0, tie, 0)


@inline
def best_move(
    level: Level, labels: Array, blocks: Array, ties: Array, node: Array, salt: int
) -> tuple[Array, int]:
    """The other cluster with the strongest positive tie, else the node's home, and the gain.

    The node's own label comes back if it has nowhere to go. `ties` is all zeros before and after.
    """
    offsets, targets, weights = level[:3]
    own, home = labels[node], Index(len(labels) + node)
    if len(level.pinned) and level.pinned[node]:
        return own, 0
    for arc in range(offsets[node], offsets[node + 1]):
        if len(blocks) == 0 or blocks[targets[arc]] == blocks[node]:
            ties[labels[targets[arc]]] += weights[arc]
    own_tie, home_tie = ties[own], ties[home]
    ties[own] = 0
    best = (0, UNBEATEN, np.int64(home))
    for arc in range(offsets[node], offsets[node + 1]):
        label = labels[targets[arc]]
        best = stronger(best, joinable(level, ties[label]), scramble(label, salt), label)
        ties[label] = 0
    return Index(best[2]), choose(best[0] > 0, best[0], home_tie) - own_tie
