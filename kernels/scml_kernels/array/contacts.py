"""The summed costs of the links between labels. The twin of cpu/contacts.py."""

from typing import Any

from scml_kernels.array.building import build
from scml_kernels.array.segments import LOW, sum_by_key
from scml_kernels.level import Array, Index, Level
from scml_kernels.voxels import LOOSE, Fragments


def contacts(xp: Any, found: Fragments, codes: Array, shifts: list[int], costs: Array) -> Level:
    """The graph of the fragments, in which MASKED and LOOSE are nodes without edges.

    Voxel u is linked to u + shifts[k] at costs[k, codes[k, u]]. The code must be absent where
    the link would leave the image, and the magnitudes of all costs must sum to less than 2**31.
    """
    image = found.image.ravel()
    parts = [
        _summed(xp, image, xp.roll(image, -shift), codes[at].ravel(), costs[at])[:2]
        for at, shift in enumerate(shifts)
    ]
    edges, sums = (xp.concatenate(each) for each in zip(*parts, strict=True))
    return build(xp, len(found.sizes), edges, sums.astype(xp.int32))


def crossings(
    xp: Any, here: Array, there: Array, codes: Array, costs: Array
) -> tuple[Array, Array, int]:
    """The pairs of different labels past LOOSE whose links have a sum, and those sums.

    The lower label comes first. The last result is the sum of the negative ones of those links.
    """
    edges, sums, links = _summed(xp, here, there, codes, costs)
    return edges, sums, int(xp.minimum(links, 0).sum(dtype=xp.int64))  # waits


def _summed(xp: Any, here: Array, there: Array, codes: Array, costs: Array) -> tuple[Array, ...]:
    low, high = xp.minimum(here, there), xp.maximum(here, there)
    kept = xp.flatnonzero((low > LOOSE) & (low != high))  # waits
    links = costs[codes[kept]]
    keys, sums = sum_by_key(xp, low[kept].astype(xp.int64) << 32 | high[kept], links)
    kept = xp.flatnonzero(sums)  # waits
    edges = xp.stack([keys[kept] >> 32, keys[kept] & LOW], axis=1).astype(Index)
    return edges, sums[kept], links
