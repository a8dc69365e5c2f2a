"""Simulated annealing on a dense matrix, in loops that become vector instructions."""

import numpy as np

from scml_kernels.host.annealing import TOLERANCES
from scml_kernels.jit import inline, kernel
from scml_kernels.level import Array, Index
from scml_kernels.primitives.branchless import choose
from scml_kernels.primitives.hashing import scramble

NEVER = -(1 << 62)
LANES = 32  # rows are padded to a multiple, so that no loop has a remainder


@kernel
def tabulate_dense(matrix: Array, labels: Array, ties: Array) -> None:
    """Add to ties[label, node] the weight between the two."""
    for node in range(len(matrix)):
        row, weights = ties[Index(labels[node])], matrix[node]
        for other in range(len(weights)):
            row[other] += weights[other]


@kernel
def anneal_dense(
    matrix: Array, free: Array, labels: Array, ties: Array, temperatures: Array, salt: int
) -> None:
    """Like `anneal_few`, with matrix, labels and ties in the narrowest type that holds a tie.

    Few nodes move in a sweep. So it first finds what each would lose, all at once, and then visits
    only the `free` ones that were willing.
    """
    n = len(labels)
    held, best, willing = np.empty_like(labels), np.empty_like(labels), np.empty(n, Index)
    tosses, is_willing = np.empty(3 * n + 4096, np.float32), np.empty(n, np.bool_)
    for at in range(len(tosses)):
        tosses[at] = TOLERANCES[Index(scramble(scramble(at, salt), salt) >> 20)]
    for sweep in range(len(temperatures)):
        toss = scramble(sweep, salt)
        shifted, heat = tosses[toss * (len(tosses) - n) >> 32 :], np.float32(temperatures[sweep])
        _weigh(ties, labels, held, best)
        for node in range(n):
            loss = np.float32(held[node]) - np.float32(best[node])
            is_willing[node] = (loss <= heat * shifted[node]) & free[node]
        count = Index(0)
        for node in range(n):
            willing[count], count = node, Index(count + is_willing[node])
        for at in range(count):
            node = willing[at]
            own, wish, top = Index(labels[node]), 0, NEVER
            for label in range(Index(len(ties))):
                tie = choose(label == own, NEVER, ties[label, node])
                wish, top = choose(tie > top, label, wish), max(tie, top)
            if ties[own, node] - top <= heat * shifted[node]:
                labels[node] = wish
                _shift(ties[own], ties[Index(wish)], matrix[node])


@inline
def _weigh(ties: Array, labels: Array, held: Array, best: Array) -> None:
    """Each node's tie to its own label, and its strongest to another."""
    narrow, lowest = labels.dtype.type, np.iinfo(ties.dtype).min
    for node in range(len(labels)):
        held[node], best[node] = 0, lowest
    for number in range(len(ties)):
        row, label = ties[number], narrow(number)
        for node in range(len(labels)):
            tie, is_own = row[node], labels[node] == label
            held[node] += tie * is_own
            best[node] = max(best[node], narrow(lowest) if is_own else tie)


@inline
def _shift(source: Array, destination: Array, weights: Array) -> None:
    for other in range(len(weights)):
        source[other] -= weights[other]
        destination[other] += weights[other]
