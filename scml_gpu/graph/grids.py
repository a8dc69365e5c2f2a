"""Recognising a list of edges as a grid, whose planes then take the place of rows.

A graph is a *grid* if the ends of its edges differ by only a few shifts, and if its edges fill
a fair share of one plane for each shift. That is so whatever their order and direction.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scml_gpu import presets
from scml_kernels.backend import Backend, to_host
from scml_kernels.layout import lay_out, scatter, tabulate_planes
from scml_kernels.level import CLASSES, LOWEST, Edges, Weights
from scml_kernels.stencil import MOST_PLANES, WEIGHT_BITS, Planes, Stencil

# One bit is spare in the widest type, since both directions of an edge may be summed.
PLANE_TYPES = ((7, np.int8), (15, np.int16), (WEIGHT_BITS - 1, np.int32))
# Rounding suits the weights if it leaves at most this share of them with this few bits.
COARSE_SHARE, COARSE_BITS = 0.02, 2
MOST_EXPONENT = 90  # beyond this, a weight may mean "never", and must outweigh all others together


class PlaneWeights(NamedTuple):
    values: Weights
    is_exact: bool  # whether they are the caller's own
    is_precise: bool  # whether they tell nearly all of the caller's apart


class Grid(NamedTuple):
    stencil: Stencil
    weights: PlaneWeights  # of the listed edges


def is_grid(n_nodes: int, n_edges: int, n_shifts: int) -> bool:
    return 0 < n_shifts <= MOST_PLANES and n_edges >= presets.LEAST_FILL * n_shifts * n_nodes


def find_grid(backend: Backend, n: int, edges: Edges, weights: Weights) -> Grid | None:
    """Return a valid edge list as a stencil, or None if it is no grid or repeats an arc.

    A sample proposes the shifts, so any other graph is turned down at once. Placing the edges then
    proves the guess, or names the shifts that it missed.
    """
    picks = scatter(len(edges))
    sample = to_host(edges[picks]).astype(np.int64)[to_host(weights[picks]) != 0]
    shifts = set(np.abs(sample[:, 1] - sample[:, 0]).tolist()) - {0} or {1}
    if not is_grid(n, len(edges), len(shifts)):
        return None
    narrow = _narrow(backend, weights)
    while is_grid(n, len(edges), len(shifts)):
        planes, placed, missed = _place(backend, n, shifts, edges, narrow.values, 0)
        if missed:
            shifts |= missed
            continue
        if (survey := backend.survey(planes)).n_edges < placed:
            if (both := _sum_directions(backend, n, shifts, edges, narrow.values)) is None:
                return None
            planes, survey = both, backend.survey(both)
        if is_grid(n, survey.n_edges, len(shifts)):
            return Grid(lay_out(backend, planes, survey), narrow)
        break
    return None


def _place(
    backend: Backend, n: int, shifts: set[int], edges: Edges, weights: Weights, direction: int
) -> tuple[Planes, int, set[int]]:
    planes = Planes.allocate(backend.xp, n, list(shifts), weights.dtype.type)
    table = backend.to_device(tabulate_planes(planes))
    return planes, *backend.place_edges(planes, table, edges, weights, direction)


def _sum_directions(
    backend: Backend, n: int, shifts: set[int], edges: Edges, weights: Weights
) -> Planes | None:
    """Place each direction apart and add them, unless one of them has repeats of its own."""
    sides = []
    for direction in (1, -1):
        planes, placed, _ = _place(backend, n, shifts, edges, weights, direction)
        if backend.survey(planes).n_edges < placed:
            return None
        sides.append(planes.weights)
    largest = max(map(abs, backend.find_range(weights)))
    dtype = weights.dtype if 2 * largest <= np.iinfo(weights.dtype).max else np.int32
    total = backend.convert(sides.pop(), dtype)
    total += sides.pop()
    return replace(planes, weights=total)


def _narrow(backend: Backend, weights: Weights) -> PlaneWeights:
    """Keep whole numbers that fit a plane, and round others to the narrowest type that suits."""
    counts, is_whole = backend.count_classes(weights) if weights.dtype.kind == "f" else (None, True)
    largest = max(map(abs, backend.find_range(weights))) if is_whole else np.inf
    for bits, dtype in PLANE_TYPES:
        if largest < 2**bits:
            return PlaneWeights(backend.convert(weights, dtype), True, True)
    if counts is None:
        weights = backend.convert(weights, np.float64)
        counts, _ = backend.count_classes(weights)
    top = int(np.flatnonzero(counts)[-1])  # the first class holds the zeros
    exponent = int(np.clip(top + LOWEST, -MOST_EXPONENT, MOST_EXPONENT))
    for bits, dtype in PLANE_TYPES[1:]:  # noqa: B007
        coarse = counts[1 : min(max(exponent - LOWEST - bits + COARSE_BITS, 0) + 1, CLASSES)].sum()
        if is_precise := exponent == top + LOWEST and coarse <= COARSE_SHARE * counts[1:].sum():
            break
    rounded = backend.round_weights(weights, 2.0 ** (bits - exponent), bits, dtype)
    return PlaneWeights(rounded, False, bool(is_precise))
