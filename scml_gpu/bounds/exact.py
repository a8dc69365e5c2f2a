"""`solve_exact`."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from scml_gpu.bounds.bound import bound_by, cut_bound, repulsion_of
from scml_gpu.bounds.conflicts import Conflicts
from scml_gpu.bounds.program import Program
from scml_gpu.bounds.reduction import reduce
from scml_gpu.errors import require
from scml_gpu.graph.constraints import refuse_lifted
from scml_gpu.graph.operations import find_leaders
from scml_gpu.graph.public import as_signed
from scml_gpu.graph.signed import SignedGraph, build_rows
from scml_gpu.multilevel.cycle import make_connected
from scml_gpu.multilevel.incumbent import Incumbent
from scml_gpu.multilevel.options import validate_seconds, warn_if_nothing_repels
from scml_gpu.multilevel.search import search
from scml_gpu.presets import STRONG
from scml_gpu.result import Result
from scml_kernels.backend import SERIAL
from scml_kernels.level import Array, Index, Labels

# The heuristic and then a quick bound each get this share of the time, in case no proof follows.
PRELUDE_SHARE = 0.15
BOUND_SECONDS_PER_EDGE = 5e-6


def solve_exact(
    graph: Any, weights: Any = None, *, n_nodes: int | None = None, time_limit: float | None = None
) -> Result:
    """Find the lowest cut and prove it, or return the best clustering and bound in the time.

    Needs the extra `exact`. `Result.optimal` says whether the proof is complete.

    Parameters
    ----------
    graph, weights, n_nodes
        As for `solve`.
    time_limit : float, optional
        Seconds. Without one, a hard graph can take for ever.

    Returns
    -------
    Result
        The best clustering and the best bound.

    Examples
    --------
    >>> result = solve_exact([(0, 1), (1, 2), (0, 2)], [2, -3, 1])
    >>> result.cut, result.optimal
    (-2.0, True)
    """
    started, seconds = time.perf_counter(), validate_seconds(time_limit, math.inf)
    require("highspy", "exact")
    signed = as_signed(graph, weights, n_nodes)
    refuse_lifted(signed, "the exact solver")
    warn_if_nothing_repels(signed)
    gpu = signed.gpu
    signed = build_rows(signed.on_host(), SERIAL)  # a proof needs all digits of the weights
    level = signed.level
    incumbent = Incumbent(signed, started, None, False)
    for found, _ in search(SERIAL, level, STRONG, 0, measure_cut=signed.cut):
        incumbent.offer(found)
        if incumbent.is_optimal or incumbent.seconds > PRELUDE_SHARE * seconds:
            break
    if not incumbent.is_optimal:
        quick = min(PRELUDE_SHARE * seconds, BOUND_SECONDS_PER_EDGE * signed.n_edges)
        incumbent.bound = bound_by(signed, time.perf_counter() + quick, incumbent.cut)
    if not incumbent.is_optimal and incumbent.seconds < seconds:
        labels, bound, incumbent.is_proven = _prove(incumbent, started + seconds)
        incumbent.offer(make_connected(SERIAL, level, labels))
        incumbent.bound = max(incumbent.bound, bound)
    return incumbent.result("cpu", gpu)


def _prove(incumbent: Incumbent, deadline: float) -> tuple[Array, float, bool]:
    """The best labels, a bound on the cut, and whether the labels are proven optimal."""
    n, (edges, weights) = incumbent.graph.n_nodes, incumbent.graph.edge_list()
    floor = repulsion_of(weights)
    whole = weights.dtype.kind == "i" and np.abs(weights, dtype=np.float64).sum() < 2**53
    # Where "never" is violated nothing else matters, and the level's integers keep that order.
    if not np.isfinite(weights).all() or np.abs(weights).max() > 1e290:
        edges, weights = SignedGraph(incumbent.graph.level).edge_list()
        floor = -math.inf
    conflicts = Conflicts(n, edges, weights.astype(np.float64))
    known = np.abs(conflicts.weights[conflicts.violated(incumbent.best.labels)]).sum()
    # No better clustering violates an edge heavier than that, and sums with it would be coarse.
    conflicts.weights = np.clip(conflicts.weights, -2 * known, 2 * known)
    conflicts, mapping, fixed = reduce(conflicts, lambda: time.perf_counter() >= deadline)

    labels = np.empty(conflicts.n_nodes, np.int64)
    labels[mapping] = incumbent.best.labels
    components = conflicts.components(np.ones(len(conflicts.weights), np.bool_))
    labels = np.unique(labels * len(labels) + components, return_inverse=True)[1]
    programs, complete = [], True
    for nodes, part in _parts_in_conflict(conflicts, components, labels):
        if not (complete := time.perf_counter() < deadline):
            break
        programs.append((nodes, Program(part, labels[nodes], whole, deadline)))
        programs[-1][1].solve_relaxation()
    for nodes, program in programs:
        program.solve_integers()
        labels[nodes] = len(labels) + nodes[find_leaders(program.labels)]

    bound = cut_bound(floor, fixed + sum(program.bound for _, program in programs), whole)
    proven = complete and all(program.is_proven for _, program in programs)
    return labels[mapping].astype(Index), bound, proven


def _parts_in_conflict(
    conflicts: Conflicts, components: Array, labels: Labels
) -> Iterator[tuple[Array, Conflicts]]:
    """Each component of the positive edges in which the labels violate any, smallest first."""
    sides = components[conflicts.edges].T
    owners = np.where(sides[0] == sides[1], sides[0], len(components))
    by_component = [
        (np.argsort(keys, kind="stable"), np.sort(keys)) for keys in (components, owners)
    ]
    troubled, sizes = np.unique(owners[conflicts.violated(labels)]), np.bincount(components)
    for component in sorted(troubled, key=sizes.__getitem__):
        span = np.array([component, component + 1], components.dtype)
        nodes, edges = (order[slice(*np.searchsorted(keys, span))] for order, keys in by_component)
        local = np.searchsorted(nodes, conflicts.edges[edges])
        yield nodes, Conflicts(len(nodes), local, conflicts.weights[edges])
