"""Filling a stencil's planes, and turning them into rows. The twin of array/planes.py."""

import numpy as np

from scml_kernels.cpu.scanning import accumulate_in_place, make_zeros
from scml_kernels.cpu.threads import Range, ThreadPool
from scml_kernels.jit import kernel, read_only
from scml_kernels.level import Array, Edges, Index, Level, Mask, Weights
from scml_kernels.primitives.strips import STRIP, At, Int
from scml_kernels.stencil import MISSED_SLOTS, NO_PLANE, Planes, Survey

ARCS_AN_ITEM = 8  # a vector pass gets through this many in the time that other tasks take for one


def split_pixels_evenly(pool: ThreadPool, planes: Planes, unit: int = 1) -> list[Range]:
    """Split the pixels into tasks that begin at multiples of the unit."""
    n, tasks = planes.n_nodes, pool.even(planes.n_nodes * len(planes.arcs) // ARCS_AN_ITEM)
    length = -(-n // (len(tasks) * unit)) * unit
    return [(start, min(start + length, n)) for start in range(0, n, length)]


def round_weights(
    pool: ThreadPool, weights: Weights, factor: float, bits: int, dtype: type
) -> Weights:
    rounded: Weights = np.empty(len(weights), dtype)
    pool.run(_round, pool.even(len(weights)), read_only(weights), factor, 2.0**bits - 1, rounded)
    return rounded


def place_edges(
    pool: ThreadPool, planes: Planes, table: Array, edges: Edges, weights: Weights, direction: int
) -> tuple[int, set[int]]:
    missed = np.zeros(MISSED_SLOTS, np.int64)
    given = read_only(edges).reshape(-1), read_only(weights), direction
    placed = pool.run(_place, pool.even(len(edges)), planes.values, table, *given, missed)
    return sum(placed), set(missed.tolist()) - {0}


def survey(pool: ThreadPool, planes: Planes) -> Survey:
    is_attracted, tasks = np.empty(planes.n_nodes, np.bool_), split_pixels_evenly(pool, planes)
    counts = pool.run(_survey, tasks, planes.weights, planes.arcs, is_attracted)
    return Survey(is_attracted, *map(sum, zip(*counts, strict=True)))


def expand(pool: ThreadPool, planes: Planes) -> Level:
    offsets, tasks = make_zeros(pool, planes.n_nodes + 1), pool.even(planes.n_nodes)
    pool.run(_count_arcs, tasks, planes.weights, planes.arcs, offsets[1:])
    accumulate_in_place(pool, offsets)
    level = Level(offsets, np.empty(offsets[-1], Index), np.empty(offsets[-1], np.int32))
    pool.run(_place_arcs, tasks, planes.weights, planes.arcs, level)
    return level


@kernel
def _round(
    weights: Weights, factor: float, top: float, rounded: Weights, start: int, stop: int
) -> None:
    for edge in range(At(start), At(stop)):
        magnitude = min(max(np.rint(abs(np.float64(weights[edge])) * factor), 1.0), top)
        rounded[edge] = Int(magnitude) * ((weights[edge] > 0) - (weights[edge] < 0))


@kernel
def _place(
    values: Weights,
    table: Array,
    ends: Array,
    weights: Weights,
    direction: int,
    missed: Array,
    start: int,
    stop: int,
) -> int:
    placed = 0
    for edge in range(At(start), At(stop)):
        first, second = ends[At(2) * edge], ends[At(2) * edge + At(1)]
        step = np.int64(second) - np.int64(first)
        if (weights[edge] != 0) & (step != 0) & (step * direction >= 0):
            plane = table[At(min(abs(step), len(table) - 1))]
            if plane == NO_PLANE:
                missed[At(abs(step)) % At(MISSED_SLOTS)] = abs(step)
            else:
                values[plane, min(first, second)] = weights[edge]
                placed += 1
    return placed


@kernel
def _survey(
    weights: Weights, arcs: Array, is_attracted: Mask, start: int, stop: int
) -> tuple[int, int]:
    n_edges = repulsion = 0
    for begin in range(start, stop, STRIP):
        flags = is_attracted[begin : min(begin + STRIP, stop)]
        for at in range(len(flags)):
            flags[at] = False
        for arc in range(0, len(arcs), 2):
            forth, back = weights[begin + arcs[arc, 1] :], weights[begin + arcs[arc + 1, 1] :]
            for at in range(len(flags)):
                flags[at] |= max(forth[at], back[at]) > 0
            for at in range(len(flags)):
                n_edges += forth[at] != 0
                repulsion += min(forth[at], 0)
    return n_edges, repulsion


@kernel
def _count_arcs(weights: Weights, arcs: Array, degrees: Array, start: int, stop: int) -> None:
    own = degrees[start:stop]
    for arc in range(len(arcs)):
        pulls = weights[start + arcs[arc, 1] :]
        for at in range(len(own)):
            own[at] += pulls[at] != 0


@kernel
def _place_arcs(weights: Weights, arcs: Array, level: Level, start: int, stop: int) -> None:
    for pixel in range(start, stop):
        place = level.offsets[pixel]
        for arc in range(len(arcs)):
            weight = weights[At(pixel + arcs[arc, 1])]
            if weight != 0:
                level.targets[place], level.weights[place] = pixel + arcs[arc, 0], weight
                place = Index(place + 1)
