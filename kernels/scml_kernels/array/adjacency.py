"""The summed costs of the edges between labels. The twin of cpu/adjacency.py."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from scml_kernels.array.segments import LOW, sum_by_key
from scml_kernels.level import Array, Index, Weights
from scml_kernels.voxels import UNASSIGNED, Affinities, CrossingEdges


def sum_crossing_edges(
    xp: Any,
    here: Array,
    there: Array,
    affinities: Affinities,
    costs: Weights,
    bounds: Sequence[int],
) -> CrossingEdges:
    """Sum the costs of the edges from `here` to `there` by their pair of segments.

    The edges from bounds[k] up to bounds[k + 1] are those of one offset, and have costs[k].
    """
    links = xp.concatenate(
        [costs[at][affinities[a:b]] for at, (a, b) in enumerate(pairwise(bounds))]
    )
    low, high = xp.minimum(here, there), xp.maximum(here, there)
    kept = xp.flatnonzero((low > UNASSIGNED) & (low != high))  # waits
    repulsion = int(xp.minimum(links[kept], 0).sum(dtype=xp.int64))  # waits
    keys, sums = sum_by_key(xp, low[kept].astype(xp.int64) << 32 | high[kept], links[kept])
    kept = xp.flatnonzero(sums)  # waits
    edges = xp.stack([keys[kept] >> 32, keys[kept] & LOW], axis=1).astype(Index)
    return CrossingEdges(edges, sums[kept], repulsion)
