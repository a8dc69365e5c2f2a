"""Synchronous label propagation. The twin of array/propagation.py: change both together."""

from typing import Any

from scml_kernels.cuda.launching import on_items, on_level, on_rows, optional
from scml_kernels.cuda.segments import Rows, sums_within_rows
from scml_kernels.level import Array, Index, Labels, Level, Mask


def move(
    xp: Any, level: Level, labels: Labels, active: Mask, barriers: Labels, salt: int, wake: bool
) -> tuple[Array, Array]:
    """The connections lie where their arcs do, so the host need not wait to learn their number."""
    n, offsets, arcs, barred = level.n_nodes, level.offsets, len(level.targets), optional(barriers)
    margins, seen, bests = xp.zeros(n, xp.int64), xp.empty(arcs, Index), xp.empty(n, Index)
    emitted = margins, seen, bests
    on_level(xp, "propagation.emit_connections", level, labels, active, barred, *emitted)
    rows = Rows(offsets, seen, level.weights, level.has_short_rows)
    _, *connections = sums_within_rows(xp, rows, skips=margins)
    rated = margins, *connections, level.touching, salt
    on_rows(xp, "propagation.choose_connections", offsets, arcs, *rated, bests)

    gains, proposals, moved = margins, xp.empty(n, Index), bests  # each is done with by then
    penalties, next_active = xp.empty(n, xp.int64), xp.empty(n, xp.bool_)
    results = gains, proposals, penalties, next_active
    on_items(xp, "propagation.propose", n, offsets, labels, *connections, bests, *results)
    moves = labels, proposals, gains
    on_level(xp, "propagation.sum_penalties", level, *moves, barred, salt, penalties)
    on_level(xp, "propagation.filter", level, *moves, penalties, wake, moved, next_active)
    return moved, next_active
