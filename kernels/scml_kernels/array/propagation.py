"""Synchronous label propagation. The twin of cpu/propagation.py: change both together."""

from typing import Any

from scml_kernels.array.segments import (
    LOW,
    Rows,
    barred_to_zero,
    joinable,
    slices,
    strongest,
    sum_by_key,
)
from scml_kernels.level import Array, Index, Level
from scml_kernels.primitives.hashing import scramble


def move(
    xp: Any, level: Level, labels: Array, active: Array, blocks: Array, salt: int, wake: bool
) -> tuple[Array, Array]:
    """One round: active nodes propose their best move, and a filter keeps the cut from rising.

    Returns the new labels and the nodes to try next: those turned down and, if `wake`, those
    that a neighbour's move may have unsettled.
    """
    n = level.n_nodes
    unsettled = xp.zeros(n, xp.bool_)
    for rows in slices(xp, level, xp.flatnonzero(active)):  # waits
        unsettled[rows.nodes] = _margins(xp, rows, labels) <= 0
    wishes, gains = labels.copy(), xp.zeros(n, xp.int64)
    for rows in slices(xp, level, xp.flatnonzero(unsettled)):  # waits
        wishes[rows.nodes], gains[rows.nodes] = _propose(xp, level, rows, labels, blocks, salt)

    moved, refused, woken = wishes.copy(), xp.zeros(n, xp.bool_), xp.zeros(n + 1, xp.bool_)
    for rows in slices(xp, level, xp.flatnonzero(wishes != labels)):  # waits
        charges = _charges(xp, rows, labels, wishes, gains, blocks, salt)
        stays = (charges > 0) & (charges >= gains[rows.nodes])
        refused[rows.nodes] = stays
        moved[rows.nodes] = xp.where(stays, labels[rows.nodes], wishes[rows.nodes])
        if wake:
            upset = (wishes[rows.targets] == rows.spread(wishes)) != (rows.weights > 0)
            # The spare last entry takes the other writes, which saves waiting for a mask.
            woken[xp.where(upset & ~stays[rows.owners], rows.targets, n)] = True
    return moved, refused | woken[:n]


def _margins(xp: Any, rows: Rows, labels: Array) -> Array:
    """How much more each node's cluster holds it than all others together pull. Needs no sort."""
    inside = labels[rows.targets] == rows.spread(labels)
    return rows.sums(xp, xp.where(inside, rows.weights, -xp.maximum(rows.weights, 0)))


def _propose(
    xp: Any, level: Level, rows: Rows, labels: Array, blocks: Array, salt: int
) -> tuple[Array, Array]:
    own, homes = labels[rows.nodes], rows.nodes + len(labels)
    weights, seen = barred_to_zero(xp, rows, blocks), labels[rows.targets]
    keys, ties = sum_by_key(xp, rows.owners << 32 | seen, weights)
    candidates = keys & LOW
    ranks = scramble.py_func(candidates, salt)
    best, best_ties = strongest(xp, homes, keys >> 32, joinable(xp, level, ties), ranks, candidates)

    inside = seen == own[rows.owners]
    own_ties = rows.sums(xp, xp.where(inside, weights, 0))
    home_ties = rows.sums(xp, xp.where(seen == homes[rows.owners], weights, 0))
    has_company = rows.sums(xp, inside & (weights != 0)) > 0
    gains = xp.where(best_ties > 0, best_ties, home_ties) - own_ties
    wanted = (gains >= 0) & ((best_ties > 0) | has_company)
    return xp.where(wanted, best, own).astype(Index), gains


def _charges(
    xp: Any, rows: Rows, labels: Array, wishes: Array, gains: Array, blocks: Array, salt: int
) -> Array:
    """What each mover loses if all its neighbours of greater (gain, rank) move too."""
    own, wish = rows.spread(labels), rows.spread(wishes)
    its_own, its_wish = labels[rows.targets], wishes[rows.targets]
    overlap = (wish == its_wish).astype(xp.int32) + (own == its_own)
    overlap -= (wish == its_own).astype(xp.int32) + (own == its_wish)
    losses = xp.maximum(-overlap * barred_to_zero(xp, rows, blocks), 0)
    ranks = scramble.py_func(rows.nodes, salt)[rows.owners]
    outranks = scramble.py_func(rows.targets.astype(xp.int64), salt) > ranks
    return rows.sums(xp, xp.where(gains[rows.targets] + outranks > rows.spread(gains), losses, 0))
