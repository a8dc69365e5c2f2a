"""A label image that is never held whole: labels of each tile's own, and a table over them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.work import Site, Work
from scml_kernels.level import Array, Index
from scml_kernels.voxels import LOOSE, MASKED


class Patchwork(NamedTuple):
    tiles: str  # the stage whose records hold an "image"
    labels: str  # the stage whose record holds a "table", and the "spans" of the tiles in it

    def read(self, site: Site, box: Box) -> Array:
        """MASKED outside the image, and in tiles that have no span."""
        backend, store = site.backend, site.store
        canvas = backend.xp.zeros(box.shape, Index)
        table, spans = (store.load(self.labels, 0, name) for name in ("table", "spans"))
        for number in site.layout.tiles_over(box):
            start, stop = spans[number]
            if start < stop:
                image = backend.take(store.load(self.tiles, number, "image"))
                shift = site.layout.tiles[number].shift_into(box)
                backend.paint(backend.take(table[start:stop]), image, canvas, shift)
        return canvas


def spans_of(work: Work, stage: str, numbers: Iterable[int]) -> Array:
    """Where each tile's labels lie among those of all, going by their "sizes"."""
    counts = np.zeros(len(work.all_tiles), np.int64)
    for number in numbers:
        counts[number] = len(work.load(stage, "sizes", number))
    return np.stack([np.cumsum(counts) - counts, np.cumsum(counts)], axis=1)


def keep_special(table: Array, spans: Array) -> Array:
    """Let each tile's MASKED and LOOSE stand for themselves."""
    starts = spans[spans[:, 0] < spans[:, 1], 0]
    table[starts + MASKED], table[starts + LOOSE] = MASKED, LOOSE
    return table


def joined(work: Work, stage: str, name: str, numbers: Iterable[int]) -> Array:
    return np.concatenate([work.load(stage, name, number) for number in numbers])
