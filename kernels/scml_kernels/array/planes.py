"""Filling a stencil's planes, and turning them into rows. The twin of cpu/planes.py."""

from typing import Any

import numpy as np

from scml_kernels.array.segments import running_sum
from scml_kernels.level import Array, Edges, Index, Level, Weights
from scml_kernels.stencil import MISSED_SLOTS, NO_PLANE, Planes, Stride, Survey

FIRST_ROWS = 64  # which nearly always refute a wrong guess


def round_weights(xp: Any, weights: Weights, factor: float, bits: int, dtype: type) -> Weights:
    """Scale float64 weights to integers whose magnitudes have this many bits. None becomes zero."""
    with np.errstate(over="ignore"):
        magnitudes = xp.clip(xp.rint(xp.abs(weights) * factor), 1, 2**bits - 1)
    return (magnitudes * xp.sign(weights)).astype(dtype)


def place_edges(
    xp: Any, planes: Planes, table: Array, edges: Edges, weights: Weights, direction: int
) -> tuple[int, set[int]]:
    """Write each edge into the plane that the table names for its shift, without summing repeats.

    Loops and zeros are left out, and with a direction of 1 or -1 so are the edges that lead the
    other way. Return how many were written, and at least one shift that has no plane, if any has
    none. The table's last entry stands for all longer shifts.
    """
    steps = edges[:, 1].astype(xp.int64) - edges[:, 0]
    taken = xp.flatnonzero((weights != 0) & (steps != 0) & (steps * direction >= 0))  # waits
    shifts = xp.abs(steps[taken])
    numbers = table[xp.minimum(shifts, len(table) - 1)]
    has_plane = numbers != NO_PLANE
    taken, missed = taken[has_plane], shifts[~has_plane][:MISSED_SLOTS]  # waits
    planes.values[numbers[has_plane], edges[taken].min(axis=1)] = weights[taken]
    return len(taken), set(missed.tolist())


def survey(xp: Any, planes: Planes) -> Survey:
    """Find the pixels that something attracts, count the edges, and sum the negative ones."""
    is_attracted = xp.zeros(planes.n_nodes, xp.bool_)
    for _, place in planes.arcs.tolist():  # waits
        is_attracted |= planes.weights[place : place + planes.n_nodes] > 0
    repulsion = xp.minimum(planes.weights, 0).sum(dtype=xp.int64)
    return Survey(is_attracted, int(xp.count_nonzero(planes.weights)), int(repulsion))  # waits


def find_leaks(_xp: Any, planes: Planes, strides: list[Stride]) -> list[bool]:
    """Say for each stride whether its plane has an edge that starts on the rim."""

    def leaks(stride: Stride) -> bool:
        plane, rim = planes.values[stride.plane], slice(*stride.rim)
        whole = len(plane) // stride.period * stride.period
        rims = plane[:whole].reshape(-1, stride.period)[:, rim]
        parts = rims[:FIRST_ROWS], rims[FIRST_ROWS:], plane[whole:][rim]
        return any(part.any() for part in parts)  # waits

    return list(map(leaks, strides))


def expand(xp: Any, planes: Planes) -> Level:
    """Return the same graph in compressed rows, which takes no sort."""
    n, arcs = planes.n_nodes, planes.arcs.tolist()  # waits
    degrees = xp.zeros(n, xp.int32)
    for _, place in arcs:
        degrees += planes.weights[place : place + n] != 0
    offsets = running_sum(xp, degrees)
    total = int(offsets[-1])  # waits
    # The spare last entry takes the writes of absent edges, which saves waiting for a mask.
    targets, weights = xp.empty(total + 1, Index), xp.empty(total + 1, xp.int32)
    cursors, nodes = offsets[:-1].copy(), xp.arange(n)
    for step, place in arcs:
        values = planes.weights[place : place + n]
        places = xp.where(values != 0, cursors, total)
        targets[places], weights[places] = (nodes + step).astype(Index), values
        cursors += values != 0
    return Level(offsets.astype(Index), targets[:total], weights[:total])
