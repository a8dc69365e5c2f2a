"""Cuts and connected parts. The twin of array/clusters.py: change both together."""

from typing import Any

from scml_kernels.cuda.launching import fill_with_none, on_items, on_level, optional
from scml_kernels.level import Array, Index, Labels, Level

CELLS = 1024


def cut(xp: Any, level: Level, labels: Labels) -> int:
    totals = xp.zeros(CELLS, xp.int64)
    on_level(xp, "clusters.cut_of_rows", level, labels, CELLS, totals)
    return int(totals.get().sum())  # waits


def repulsion(xp: Any, level: Level) -> int:
    totals = xp.zeros(CELLS, xp.int64)
    on_level(xp, "clusters.repulsion_of_rows", level, CELLS, totals)
    return int(totals.get().sum()) // 2  # waits


def renumber(xp: Any, labels: Labels, bound: int, count: Array | None = None) -> Array:
    """The cell `count` gets the number of clusters, for a later wait to fetch."""
    firsts = fill_with_none(xp, bound)
    on_items(xp, "clusters.lower_firsts", len(labels), labels, firsts)
    return _number_roots(xp, "clusters.firsts_as_roots", len(labels), (labels, firsts), count)


def split(xp: Any, level: Level, labels: Labels, others: Labels) -> Array:
    parents = xp.arange(level.n_nodes, dtype=Index)
    on_level(xp, "clusters.unite_rows", level, level.touching, labels, optional(others), parents)
    return number_trees(xp, parents)


def number_trees(xp: Any, parents: Array) -> Labels:
    return _number_roots(xp, "clusters.find_roots", len(parents), (parents,), None)


def _number_roots(
    xp: Any, finding_roots: str, n: int, arguments: tuple[Array, ...], count: Array | None
) -> Array:
    roots, is_root = xp.empty(n, Index), xp.empty(n, xp.bool_)
    on_items(xp, finding_roots, n, *arguments, roots, is_root)
    on_items(xp, "clusters.number_roots", n, xp.cumsum(is_root, dtype=Index), roots, count)
    return roots
