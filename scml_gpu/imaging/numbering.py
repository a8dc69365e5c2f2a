"""The finished labels: what no flood reached is settled, and all count by first voxel."""

from functools import partial
from typing import NamedTuple

import numpy as np

from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.debris import debris_below, first_voxels, flood
from scml_gpu.imaging.patchwork import Patchwork
from scml_gpu.imaging.pieces import pieces_of
from scml_gpu.imaging.work import Record, Site, Work
from scml_kernels.backend import to_host
from scml_kernels.level import Array, Index
from scml_kernels.voxels import KEPT, LOOSE, Joining

NEVER = np.iinfo(np.int64).max


class Numbered(NamedTuple):
    images: list[Patchwork]  # their sum is the label image
    highest: int


def numbered(work: Work, kept: Patchwork, joining: Joining, min_size: int | None) -> Numbered:
    """A wide area without objects, such as a background, is out of the flood's reach.

    Each piece of it is a segment, or if it is small, joins one that it touches.
    """
    tiles = [number for number in work.all_tiles if LOOSE in work.load("flood", "labels", number)]
    images, count = [Patchwork("flood", "write-labels")], len(work.load(kept.labels, "sizes"))
    if tiles:
        rest = pieces_of(work, _read_loose, joining, tiles, None, "rest-")
        work.each_tile("rest-shores", partial(_shores_of_tile, rest), tiles)
        images.append(rest._replace(labels="write-rest"))

    work.site.store.release(kept.tiles)

    def numbers() -> Record:
        sizes = work.load(rest.labels, "sizes") if tiles else np.zeros(0)
        firsts, owners = np.full(count + len(sizes), NEVER), np.zeros(len(sizes), np.int64)
        for number in work.all_tiles:
            np.minimum.at(
                firsts, *(work.load("flood", key, number) for key in ("labels", "firsts"))
            )
        shores = [
            [work.load("rest-shores", key, number) for key in ("labels", "shores", "firsts")]
            for number in tiles
        ]
        for pieces, touched, _ in shores:
            np.maximum.at(owners, pieces, touched)
        joins = (sizes < max(min_size or 0, debris_below(work))) & (owners > LOOSE)
        owners = np.where(joins, owners, count + np.arange(len(sizes)))
        owners[: LOOSE + 1] = 0
        for pieces, _, places in shores:
            np.minimum.at(firsts, owners[pieces], places)
        firsts[: LOOSE + 1] = NEVER
        order, table = (
            np.argsort(firsts)[: np.count_nonzero(firsts < NEVER)],
            np.zeros(len(firsts), Index),
        )
        table[order] = np.arange(1, len(order) + 1)
        spans = np.tile([0, count], (len(work.all_tiles), 1))
        return {
            "table": table[:count],
            "spans": spans,
            "rest": table[owners],
            "count": np.array([len(order)]),
        }

    def rest_numbers() -> Record:
        table = work.load("write-labels", "rest")[work.load(rest.labels, "table")]
        return {"table": table, "spans": work.load(rest.labels, "spans")}

    work.once("write-labels", numbers)
    if tiles:
        work.once("write-rest", rest_numbers)
    return Numbered(images, int(work.load("write-labels", "count")[0]))


def _read_loose(site: Site, box: Box) -> Array:
    xp, part = site.backend.xp, box & site.layout.image
    marks = xp.zeros(box.shape, xp.uint8)
    marks[part.within(box)] = site.gather("flood", "image", part) == LOOSE
    return marks * KEPT


def _shores_of_tile(rest: Patchwork, site: Site, number: int) -> Record:
    """The pieces in a tile, their first voxels, and the highest segment that each one touches."""
    tile, xp = site.layout.tiles[number], site.backend.xp
    wide = tile.grown((1, 1, 1), (1, 1, 1)) & site.layout.image
    pieces, image = rest.read(site, tile), site.gather("flood", "image", wide)
    flood(site, image, wide, [(1, 1, 1)])
    record, image = first_voxels(site, pieces, tile), image[tile.within(wide)]
    shore = xp.flatnonzero((pieces > LOOSE) & (image > LOOSE))  # waits
    places = xp.searchsorted(xp.asarray(record["labels"]), pieces.ravel()[shore])
    touched = xp.zeros(len(record["labels"]), Index)
    xp.maximum.at(touched, places, image.ravel()[shore])
    return record | {"shores": to_host(touched)}
