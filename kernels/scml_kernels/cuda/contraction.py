"""Contraction and projection. The twin of array/contraction.py: change both together."""

from typing import Any

from scml_kernels.cuda.building import level_of
from scml_kernels.cuda.clusters import renumber
from scml_kernels.cuda.launching import on_items, on_level
from scml_kernels.cuda.segments import sums_by_key
from scml_kernels.level import Array, Index, Labels, Level


def contract(xp: Any, level: Level, labels: Labels, prune: bool = True) -> tuple[Level, Array]:
    n, count = level.n_nodes, xp.zeros(1, Index)
    clusters = renumber(xp, labels, 2 * n)
    keys, values = xp.empty(level.n_edges, xp.int64), xp.empty(level.n_edges, level.weights.dtype)
    on_level(xp, "contraction.emit_crossing", level, clusters, count, keys, values)
    m, last = xp.concatenate([count, clusters.max()[None] if n else count]).tolist()  # waits
    k = last + 1 if n else 0
    keys, sums = sums_by_key(xp, k, keys[:m], values[:m])
    del values
    if not prune or k == 0:
        return level_of(xp, k, keys, sums), clusters
    coarse, names = drop_finished(xp, k, keys, sums)
    return coarse, project(xp, names, clusters)


def drop_finished(xp: Any, k: int, keys: Array, sums: Array) -> tuple[Level, Labels]:
    """Return the level of the clusters that something attracts, and the node of each of all k."""
    live, names = xp.zeros(k, xp.bool_), xp.empty(k, Index)
    on_items(xp, "contraction.mark_attracted", len(keys), keys, sums, live)
    live_so_far = xp.cumsum(live, dtype=Index)
    on_items(xp, "contraction.name_live_first", k, live, live_so_far, names)
    return level_of(xp, k, keys, sums, names, live, live_so_far[-1:]), names


def project(xp: Any, labels: Labels, mapping: Labels) -> Array:
    fine = xp.empty(len(mapping), Index)
    on_items(xp, "contraction.look_up", len(mapping), len(labels), labels, mapping, fine)
    return fine
