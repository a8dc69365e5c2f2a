"""The summed edges between labels. The twin of array/adjacency.py: change both together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scml_kernels.cuda.launching import on_items
from scml_kernels.cuda.segments import sums_by_radix_sort
from scml_kernels.level import Index, Labels, Weights
from scml_kernels.voxels import Affinities, CrossingEdges

STRETCH = 16  # edges; the sum of their costs fits 32 bits


def sum_crossing_edges(
    xp: Any,
    here: Labels,
    there: Labels,
    affinities: Affinities,
    costs: Weights,
    bounds: Sequence[int],
) -> CrossingEdges:
    m, totals = len(here), xp.zeros(2, xp.int64)
    keys, sums = xp.empty(m, xp.int64), xp.empty(m, xp.int32)
    given = here, there, affinities, costs, len(costs), xp.asarray(np.array(bounds, np.int64))
    on_items(xp, "adjacency.emit_runs", -(-m // STRETCH), STRETCH, m, *given, totals, keys, sums)
    count, repulsion = totals.tolist()  # waits
    keys, sums = sums_by_radix_sort(xp, keys[:count], sums[:count])
    kept = xp.flatnonzero(sums)  # waits
    return CrossingEdges(keys[kept].view(Index).reshape(-1, 2)[:, ::-1], sums[kept], repulsion)
