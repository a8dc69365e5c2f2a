"""Contraction and projection. The twin of array/contraction.py: change both together."""

from typing import Any

from scml_kernels.cuda.building import build_from_sums
from scml_kernels.cuda.clusters import renumber
from scml_kernels.cuda.launching import count_chunks, on_items, on_level
from scml_kernels.cuda.segments import allocate_rows, allocate_sizes, sums_within_rows
from scml_kernels.level import Array, Index, Labels, Level


def contract(xp: Any, level: Level, labels: Labels, prune: bool = True) -> tuple[Level, Array]:
    sizes = allocate_sizes(xp, level.n_nodes)
    clusters = renumber(xp, labels, 2 * level.n_nodes, count=sizes[-1][-1:])
    starts = xp.empty(count_chunks(level.offsets, len(level.targets)), Index)
    on_level(xp, "contraction.count_crossing", level, clusters, *sizes, starts)
    rows, k = allocate_rows(xp, sizes[-1], level.weights.dtype)
    placed = rows.offsets, starts, rows.columns, rows.values
    on_level(xp, "contraction.place_crossing", level, clusters, *placed)
    sums = sums_within_rows(xp, rows._replace(offsets=rows.offsets[: k + 1]))
    del sizes, starts, rows, placed
    coarse, names = build_from_sums(xp, k, sums, prune)
    return coarse, project(xp, names, clusters)


def project(xp: Any, labels: Labels, mapping: Labels) -> Array:
    fine = xp.empty(len(mapping), Index)
    on_items(xp, "contraction.look_up", len(mapping), len(labels), labels, mapping, fine)
    return fine
