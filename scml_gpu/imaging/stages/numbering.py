"""The final labels, which count from 1 in order of first voxel."""

from typing import NamedTuple

import numpy as np

from scml_gpu.imaging.blockwise.label_volume import LabelVolume, Lookup
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.blockwise.store import Records, in_order
from scml_gpu.imaging.stages.records import NUMBERING, UNREACHED_NUMBERING, FilledTile, Numbering
from scml_gpu.imaging.stages.size_filter import small_below
from scml_gpu.imaging.stages.unreached import Unreached
from scml_kernels.level import Array, Index
from scml_kernels.voxels import FIRST_LABEL, MASKED

NOWHERE = np.iinfo(np.int64).max


class FinalLabels(NamedTuple):
    volumes: list[LabelVolume]  # their sum is the label image
    highest: int


def number_segments(
    run: BlockwiseRun,
    filled: Records[FilledTile],
    label_count: int,
    unreached: Unreached | None = None,
    min_size: int | None = None,
) -> FinalLabels:
    """Number the segments, and the unreached areas that are not too small."""

    def number() -> Numbering:
        owners = _assign_unreached(unreached, label_count, min_size, small_below(run.blocking))
        return _number(filled, label_count, unreached, owners)

    numbering = run.once(NUMBERING, number)
    volumes: list[LabelVolume] = [LabelVolume(filled, numbering)]
    if unreached:
        tiles, components = unreached.components
        lookup = run.once(
            UNREACHED_NUMBERING,
            lambda: Lookup(numbering.unreached[components.table], components.spans),
        )
        volumes.append(LabelVolume(tiles, lookup))
    return FinalLabels(volumes, numbering.count.item())


def _number(
    filled: Records[FilledTile], label_count: int, unreached: Unreached | None, owners: Array
) -> Numbering:
    firsts = np.full(label_count + len(owners), NOWHERE)
    for tile in in_order(filled):
        np.minimum.at(firsts, tile.labels, tile.firsts)
    for neighbours in in_order(unreached.neighbours) if unreached else ():
        np.minimum.at(firsts, owners[neighbours.labels], neighbours.firsts)
    firsts[:FIRST_LABEL] = NOWHERE
    order = np.argsort(firsts)[: np.count_nonzero(firsts < NOWHERE)]
    table = np.zeros(len(firsts), Index)
    table[order] = np.arange(1, len(order) + 1)
    spans = np.tile([0, label_count], (len(filled), 1))
    return Numbering(
        table[:label_count], spans, unreached=table[owners], count=np.array([len(order)])
    )


def _assign_unreached(
    unreached: Unreached | None, label_count: int, min_size: int | None, usual_size: int
) -> Array:
    """Give each area a new label. A small one joins a segment that it touches, or else gets 0."""
    if unreached is None:
        return np.zeros(0, np.int64)
    sizes = unreached.components.lookup.sizes
    touched = np.zeros(len(sizes), np.int64)
    for tile in in_order(unreached.neighbours):
        np.maximum.at(touched, tile.labels, tile.touched)
    joins = (sizes < max(min_size or 0, usual_size)) & (touched >= FIRST_LABEL)
    owners = np.where(joins, touched, label_count + np.arange(len(sizes)))
    if sizes[MASKED]:  # or it is the whole image
        owners[~joins & (sizes < (usual_size if min_size is None else min_size))] = MASKED
    owners[:FIRST_LABEL] = MASKED
    return owners
