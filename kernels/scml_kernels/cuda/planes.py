"""Filling a stencil's planes. The twin of array/planes.py: change both together."""

from typing import Any

import numpy as np

from scml_kernels.cuda import segments
from scml_kernels.cuda.clusters import CELLS
from scml_kernels.cuda.launching import on_items, on_pixels
from scml_kernels.level import Array, Edges, Index, Level, Weights
from scml_kernels.stencil import MISSED_SLOTS, Planes, Stride, Survey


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


def find_leaks(xp: Any, planes: Planes, strides: list[Stride]) -> list[bool]:
    if not strides:
        return []
    rims = xp.asarray(np.array([(each.plane, each.period, *each.rim) for each in strides], Index))
    leaks, values = xp.zeros(len(strides), xp.bool_), planes.values
    on_items(
        xp, "planes.find_leaks", planes.n_nodes, values, len(rims), rims, leaks, weights=values
    )
    return leaks.tolist()  # waits, once for all


def expand(xp: Any, planes: Planes) -> Level:
    degrees = xp.zeros(planes.n_nodes + 1, Index)
    on_pixels(xp, "planes.count_pixel_arcs", planes, degrees)
    offsets = xp.cumsum(degrees, dtype=Index)
    arcs = int(offsets[-1])  # waits
    rows = offsets, xp.empty(arcs, Index), xp.empty(arcs, xp.int32)
    on_pixels(xp, "planes.place_pixel_arcs", planes, *rows)
    return Level(*rows, has_short_rows=len(planes.arcs) <= segments.SHORT_ROW)
