"""Filling a stencil's planes. The twin of array/planes.py: change both together."""

from typing import Any

from scml_kernels.cuda.clusters import CELLS
from scml_kernels.cuda.launching import on_items, on_pixels
from scml_kernels.level import Array, Edges, Weights
from scml_kernels.stencil import MISSED_SLOTS, Planes, Survey


def place_edges(
    xp: Any, planes: Planes, table: Array, edges: Edges, weights: Weights, direction: int
) -> tuple[int, set[int]]:
    totals = xp.zeros(MISSED_SLOTS + CELLS, xp.int64)
    given = xp.ascontiguousarray(edges), weights, direction, len(table) - 1, table
    filled = planes.n_nodes, planes.values, CELLS, totals
    on_items(xp, "planes.place_edges", len(edges), *given, *filled, weights=weights)
    totals = totals.tolist()  # waits
    return sum(totals[MISSED_SLOTS:]), set(totals[:MISSED_SLOTS]) - {0}


def survey(xp: Any, planes: Planes) -> Survey:
    is_attracted, totals = xp.empty(planes.n_nodes, xp.bool_), xp.zeros((2, CELLS), xp.int64)
    on_pixels(xp, "planes.survey", planes, is_attracted, CELLS, totals)
    return Survey(is_attracted, *totals.get().sum(axis=1).tolist())  # waits
