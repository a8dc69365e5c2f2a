"""Synchronous label propagation. The twin of array/propagation.py: change both together."""

import numpy as np

from scml_kernels.cpu.threads import Team, with_sums
from scml_kernels.jit import inline, kernel
from scml_kernels.level import Array, Index, Level
from scml_kernels.primitives.branchless import UNBEATEN, choose, stronger
from scml_kernels.primitives.hashing import scramble
from scml_kernels.primitives.moves import joinable
from scml_kernels.primitives.tally import take


def move(
    team: Team, level: Level, labels: Array, active: Array, blocks: Array, salt: int, wake: bool
) -> tuple[Array, Array]:
    n, rows = level.n_nodes, team.balanced(level.offsets)
    wishes, gains = np.empty(n, Index), np.empty(n, np.int64)
    moved, next_active = np.empty(n, Index), np.zeros(n, np.bool_)
    team.run(with_sums(_propose, 2 * n), rows, level, labels, active, blocks, salt, wishes, gains)
    team.run(_filter, rows, level, labels, wishes, gains, blocks, salt, wake, moved, next_active)
    return moved, next_active


@inline
def _is_settled(level: Level, labels: Array, node: Array) -> bool:
    """Whether its cluster holds the node more strongly than all others together pull."""
    offsets, targets, weights = level[:3]
    margin = 0
    for arc in range(offsets[node], offsets[node + 1]):
        weight = weights[arc]
        margin += choose(labels[targets[arc]] == labels[node], weight, -max(weight, 0))
    return margin > 0


@kernel
def _propose(
    ties: Array,
    level: Level,
    labels: Array,
    active: Array,
    blocks: Array,
    salt: int,
    wishes: Array,
    gains: Array,
    start: int,
    stop: int,
) -> None:
    offsets, targets, weights = level[:3]
    seen = np.empty(offsets[stop] - offsets[start], Index)  # few pages are touched
    for node in range(Index(start), Index(stop)):
        own, home = labels[node], Index(len(labels) + node)
        wishes[node] = own
        if not active[node] or (own != node and _is_settled(level, labels, node)):
            continue
        count = Index(0)
        for arc in range(offsets[node], offsets[node + 1]):
            if len(blocks) == 0 or blocks[targets[arc]] == blocks[node]:
                label = labels[targets[arc]]
                ties[label] += weights[arc]
                seen[count], count = label, Index(count + 1)
        best = (0, UNBEATEN, np.int64(home))
        own_tie, home_tie, has_company = ties[own], 0, False
        for at in range(count):
            label, tie = seen[at], take(ties, seen[at])
            has_company |= label == own
            home_tie += choose(label == home, tie, 0)
            best = stronger(best, joinable(level, tie), scramble(label, salt), label)
        best_tie, _, wish = best
        gain = (best_tie if best_tie > 0 else home_tie) - own_tie
        if gain >= 0 and (best_tie > 0 or has_company):
            wishes[node], gains[node] = wish, gain


@kernel
def _filter(
    level: Level,
    labels: Array,
    wishes: Array,
    gains: Array,
    blocks: Array,
    salt: int,
    wake: bool,
    moved: Array,
    next_active: Array,
    start: int,
    stop: int,
) -> None:
    offsets, targets, weights = level[:3]
    for node in range(Index(start), Index(stop)):
        own, wish = labels[node], wishes[node]
        moved[node] = own
        if wish == own:
            continue
        gain, rank, charge = gains[node], scramble(node, salt), 0
        for arc in range(offsets[node], offsets[node + 1]):
            other = targets[arc]
            if len(blocks) and blocks[other] != blocks[node]:
                continue
            its_own, its_wish = labels[other], wishes[other]
            overlap = (wish == its_wish) - (wish == its_own) - (own == its_wish) + (own == its_own)
            loss = -overlap * weights[arc]  # zero unless the other moves too
            if loss > 0:
                charge += choose(gains[other] + (scramble(other, salt) > rank) > gain, loss, 0)
        if charge > 0 and charge >= gain:
            next_active[node] = True
            continue
        moved[node] = wish
        if wake:
            for arc in range(offsets[node], offsets[node + 1]):
                other = targets[arc]
                if (wishes[other] == wish) != (weights[arc] > 0):
                    next_active[other] = True
