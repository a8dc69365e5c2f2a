"""What the fill does not reach: the middle of a wide area without objects, or a mask's specks."""

from functools import partial
from typing import NamedTuple

from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.blockwise.executor import TaskContext
from scml_gpu.imaging.blockwise.label_volume import LabelVolume, read_box
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.blockwise.store import Records
from scml_gpu.imaging.stages import records
from scml_gpu.imaging.stages.components import EqualNeighbours, label_components
from scml_gpu.imaging.stages.fill import list_labels, read_nearest
from scml_gpu.imaging.stages.records import BlockGroups, FilledTile, UnreachedNeighbours
from scml_kernels.backend import to_host
from scml_kernels.level import Index, Labels
from scml_kernels.voxels import FIRST_LABEL, UNASSIGNED, MergeRule


class Unreached(NamedTuple):
    components: LabelVolume[records.SolvedSegments]
    neighbours: Records[UnreachedNeighbours]


def find_unreached(
    run: BlockwiseRun, filled: Records[FilledTile], blocks: Records[BlockGroups], rule: MergeRule
) -> Unreached | None:
    """Find the connected components of what is still unassigned, and the segments beside them."""
    tiles = [number for number in run.all_tiles if UNASSIGNED in filled[number].labels]
    if not tiles:
        return None
    equal = EqualNeighbours(partial(_read_unassigned, filled), blocks, rule)
    components = label_components(run, records.UNREACHED, equal, tiles)
    task = partial(_find_neighbours, components, filled, blocks)
    return Unreached(components, run.map_tiles(records.UNREACHED_NEIGHBOURS, task, tiles))


def _read_unassigned(filled: Records[FilledTile], context: TaskContext, box: Box) -> Labels:
    """Return FIRST_LABEL where a voxel is unassigned, and MASKED elsewhere."""
    xp, part = context.backend.xp, box & context.blocking.image
    labels = xp.zeros(box.shape, xp.uint8)
    labels[part.within(box)] = read_box(context, lambda at: filled[at].image, part) == UNASSIGNED
    return labels * FIRST_LABEL


def _find_neighbours(
    components: LabelVolume,
    filled: Records[FilledTile],
    blocks: Records[BlockGroups],
    context: TaskContext,
    number: int,
) -> UnreachedNeighbours:
    """Let the segments grow by one voxel, and see which components they then overlap."""
    xp, tile = context.backend.xp, context.blocking.tiles[number]
    wide = tile.grow((1, 1, 1), (1, 1, 1)) & context.blocking.image
    grown = read_box(context, lambda at: filled[at].image, wide)
    context.backend.fill(grown, read_nearest(context, blocks, wide), [(1, 1, 1)])
    grown = grown[tile.within(wide)]
    own = list_labels(context, components.read(context, tile), tile)
    overlap = xp.flatnonzero((own.image >= FIRST_LABEL) & (grown >= FIRST_LABEL))  # waits
    places = xp.searchsorted(xp.asarray(own.labels), own.image.ravel()[overlap])
    highest = xp.zeros(len(own.labels), Index)
    xp.maximum.at(highest, places, grown.ravel()[overlap])
    return UnreachedNeighbours(own.labels, own.firsts, to_host(highest))
