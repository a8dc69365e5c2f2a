"""From an edge list to compressed rows. The twin of array/building.py: change both together."""

from typing import Any

import numpy as np

from scml_kernels.cuda import segments
from scml_kernels.cuda.launching import launch, on_items
from scml_kernels.level import Array, Edges, Index, Labels, Level, Weights


def build(xp: Any, n: int, edges: Edges, weights: Weights) -> Level:
    sums = segments.sums_by_key(xp, n, list_keys(xp, edges), xp.ascontiguousarray(weights))
    return build_from_sums(xp, n, sums, prune=False)[0]


def list_keys(xp: Any, edges: Edges) -> Array:
    keys = xp.empty(len(edges), xp.int64)
    on_items(xp, "building.edges_to_keys", len(edges), xp.ascontiguousarray(edges), keys)
    return keys


def build_from_sums(xp: Any, k: int, sums: segments.Sums, prune: bool) -> tuple[Level, Labels]:
    """Build a level from each edge between k clusters given once, and return each one's node too.

    With `prune`, those that nothing attracts are left out. The weights get 32 bits if all fit them.
    """
    m, is_live = len(sums.sums), xp.zeros(k, xp.bool_) if prune else None
    on_items(xp, "building.mark_attracted", m * prune, *sums, is_live)
    counts = xp.zeros(2 * k + 4, Index)
    on_items(xp, "building.count_arcs", m, *sums, is_live, k, segments.SHORT_ROW, counts)
    so_far = xp.cumsum(counts.view(np.uint64)).view(Index)  # sums both halves of the pairs at once
    arcs, n_live, with_wide, with_long = so_far[-4:].tolist()  # waits

    n_nodes, names, cursors = n_live if prune else k, xp.empty(k, Index), counts
    offsets, targets = xp.empty(n_nodes + 1, Index), xp.empty(arcs, Index)
    launch(xp, "building.name_clusters", k + 1, k, so_far, prune, names, cursors, offsets)
    weights = xp.empty(arcs, xp.int32 if with_wide == arcs else xp.int64)
    placed = names, n_nodes, cursors, targets, weights
    on_items(xp, "building.place_arcs", m, *sums, *placed, weights=weights)
    return Level(offsets, targets, weights, has_short_rows=with_long == n_live), names
