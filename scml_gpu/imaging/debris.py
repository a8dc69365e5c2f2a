"""Step 5: walls and debris are flooded from the segments that stay, lowest boundary first."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.links import Predicted
from scml_gpu.imaging.patchwork import Patchwork
from scml_gpu.imaging.work import Record, Site, Work
from scml_kernels.backend import to_host
from scml_kernels.level import Array, Index
from scml_kernels.voxels import LOOSE, MASKED, TOP, Shape

DEBRIS_BELOW = {2: 30, 3: 100}  # voxels, by the number of axes, or ...
DEBRIS_SHARE = 1 / 8  # ... this share of the segment that a typical voxel lies in, if that is less
FIRM_SHARE = 0.75  # of a segment's voxels; if so many are beyond doubt, it is an object of any size
# For each round, the share of beta that a face must reach. A bounded reach keeps the flood local.
ROUNDS = (1, 1 / 2, 1 / 4, 1 / 8, *[0] * 8)


def without_debris(
    work: Work, segments: Patchwork, min_size: int | None, is_marked: bool
) -> Patchwork:
    """With the debris LOOSE. Its record also holds the "sizes" of the segments that stay."""

    def sifted() -> Record:
        sizes, firm, table, spans = (
            work.load(segments.labels, name) for name in ("sizes", "firm", "table", "spans")
        )
        stays = (
            _is_object(sizes, firm, debris_below(work)) if min_size is None else sizes >= min_size
        )
        stays[: LOOSE + 1] = True
        if is_marked:
            stays |= work.load(segments.labels, "marks") != 0
        numbers = np.where(stays, np.cumsum(stays, dtype=Index) - Index(1), LOOSE)
        return {"table": numbers[table], "spans": spans, "sizes": np.bincount(numbers, sizes)}

    work.once("segments-kept", sifted)
    return segments._replace(labels="segments-kept")


def debris_below(work: Work) -> int:
    return DEBRIS_BELOW[max(2, sum(size > 1 for size in work.site.layout.shape))]


def _is_object(sizes: Array, firm: Array, enough: int) -> Array:
    ordered = np.sort(sizes[LOOSE + 1 :])
    totals = np.cumsum(ordered)
    typical = ordered[np.searchsorted(totals, totals[-1] / 2)] if len(ordered) else 0
    return (sizes >= min(enough, DEBRIS_SHARE * typical)) | (firm >= FIRM_SHARE * sizes)


def rounds_of(links: Predicted) -> list[Shape]:
    """Along an axis on which voxels are thick, the flood moves that much more seldom."""
    thickness = links.prediction.layout.thickness
    return [
        tuple(
            links.code_from(share * links.beta - 1e-9)
            if math.floor((number + 1) / each) > math.floor(number / each)
            else TOP + 1
            for each in thickness
        )
        for number, share in enumerate(ROUNDS)
    ]


def flooded(work: Work, kept: Patchwork, rounds: Sequence[Shape]) -> None:
    """The stage "flood" then holds each tile's "image", its "labels" and their "firsts"."""
    work.each_tile("flood", partial(_flood_tile, kept, rounds), work.all_tiles)


def _flood_tile(kept: Patchwork, rounds: Sequence[Shape], site: Site, number: int) -> Record:
    tile = site.layout.tiles[number]
    reach = [sum(levels[axis] <= TOP for levels in rounds) for axis in range(3)]
    wide = tile.grown(reach, reach) & site.layout.image
    image = kept.read(site, wide)
    if rounds:
        flood(site, image, wide, rounds)
    image = site.backend.xp.ascontiguousarray(image[tile.within(wide)])
    return {"image": image} | first_voxels(site, image, tile)


def flood(site: Site, image: Array, box: Box, rounds: Sequence[Shape]) -> None:
    faces = site.gather("parts", "faces", box)
    faces[0, 0] = faces[1, :, 0] = faces[2, :, :, 0] = MASKED
    site.backend.flood(image, faces, rounds)


def first_voxels(site: Site, image: Array, box: Box) -> Record:
    corners = site.backend.corners(image)
    labels, firsts = np.unique(to_host(image.ravel()[corners]), return_index=True)
    return {"labels": labels, "firsts": site.layout.positions(box, to_host(corners)[firsts])}
