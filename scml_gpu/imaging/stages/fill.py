"""A seeded watershed of bounded reach, in which the segments take over the unassigned voxels."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.blockwise.executor import TaskContext
from scml_gpu.imaging.blockwise.label_volume import LabelVolume, read_box
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.blockwise.store import Records
from scml_gpu.imaging.options import SegmentOptions
from scml_gpu.imaging.prediction.affinities import PredictedAffinities
from scml_gpu.imaging.prediction.source import Source
from scml_gpu.imaging.stages.markers import read_markers
from scml_gpu.imaging.stages.records import FILL, BlockGroups, FilledTile, Segments
from scml_gpu.imaging.stages.size_filter import small_below
from scml_kernels.array.morphology import filter_box
from scml_kernels.backend import Backend, to_host
from scml_kernels.level import Array, Labels
from scml_kernels.voxels import FIRST_LABEL, MAX_AFFINITY, Affinities, Shape

# A border that cuts through clear interior was drawn on whole cells, as a staircase. So the voxels
# this near to it are filled anew, first at these shares of the way from beta to 1.
RELEASED_REACH = 3
INTERIOR_ROUNDS = (0.99, 0.97, 0.92, 0.75, 0.4)
MOVABLE_FROM = 8  # times the least size; a smaller segment might not survive its borders moving
# Then at these shares of beta. They fall slowly, so that two segments meet at a boundary's crest.
BOUNDARY_ROUNDS = (*np.geomspace(1, 1 / 64, 22), *[0] * 8)
# Labels seldom travel further than this, and the whole reach would triple the work on a tile.
MOST_HALO = 16
BACKGROUND_RADIUS = 1  # a gap of up to twice this is a boundary between objects, and is filled
NEVER = MAX_AFFINITY + 1


class FillPlan(NamedTuple):
    rounds: Sequence[Shape] = ()  # the lowest affinity that each crosses, along each axis
    released_reach: Shape = (0, 0, 0)
    released_from: int = NEVER  # the lowest affinity that makes a cut one through the interior
    movable_from: int = 0  # voxels
    markers: Source | None = None
    background_radius: Shape | None = None
    is_exact: bool = False  # segments must stay connected, so no tile may miss a voxel in reach

    @property
    def halo(self) -> list[int]:
        """How far from a tile a voxel can change its labels."""
        moves = [sum(limits[axis] != NEVER for limits in self.rounds) for axis in range(3)]
        prepared = np.maximum(self.released_reach, 2 * np.array(self.background_radius or 0))
        reach = np.where(moves, moves + prepared + 1, 0)
        return (reach if self.is_exact else np.minimum(reach, MOST_HALO)).tolist()


def plan_fill(
    affinities: PredictedAffinities, options: SegmentOptions, markers: Source | None
) -> FillPlan:
    """Borders stay where they are if segments must be connected, or nothing may be absorbed."""
    beta, blocking = affinities.beta, affinities.prediction.blocking
    moves_borders = not (options.split or affinities.keeps_all)
    probabilities = [beta + share * (1 - beta) for share in INTERIOR_ROUNDS if moves_borders]
    probabilities += [share * beta for share in BOUNDARY_ROUNDS]
    rounds = []
    for number, probability in enumerate(probabilities):
        limit = affinities.lowest_above(probability - 1e-9)
        # Along an axis on which voxels are thick, the fill moves that much more seldom.
        moves = [
            math.floor((number + 1) / size) > math.floor(number / size)
            for size in blocking.anisotropy
        ]
        rounds.append(tuple(limit if each else NEVER for each in moves))
    radius = blocking.in_voxels(BACKGROUND_RADIUS) if options.background else None
    if not moves_borders:
        return FillPlan(rounds, background_radius=radius, is_exact=True)
    reach = blocking.in_voxels(RELEASED_REACH)
    least_size = max(options.min_size or 0, small_below(blocking))
    return FillPlan(
        rounds, reach, affinities.rule.merge_threshold, MOVABLE_FROM * least_size, markers, radius
    )


def fill_unassigned(
    run: BlockwiseRun,
    segments: LabelVolume[Segments],
    blocks: Records[BlockGroups],
    plan: FillPlan,
) -> Records[FilledTile]:
    """Let the segments take over the unassigned voxels, a tile at a time."""
    return run.map_tiles(FILL, partial(_fill_tile, segments, blocks, plan), run.all_tiles)


def collect_labels(run: BlockwiseRun, segments: LabelVolume[Segments]) -> Records[FilledTile]:
    """Store segments that leave no voxel unassigned as if they had been filled."""
    return fill_unassigned(run, segments, {}, FillPlan())


def _fill_tile(
    segments: LabelVolume[Segments],
    blocks: Records[BlockGroups],
    plan: FillPlan,
    context: TaskContext,
    number: int,
) -> FilledTile:
    backend, tile = context.backend, context.blocking.tiles[number]
    wide = tile.grow(plan.halo, plan.halo) & context.blocking.image
    image = segments.read(context, wide)
    if plan.rounds:
        nearest = read_nearest(context, blocks, wide)
        if plan.background_radius:
            _mask_background(backend.xp, image, plan.background_radius)
        if plan.released_from != NEVER:
            _release_borders(backend, image, nearest, segments.lookup.sizes, plan, wide)
        backend.fill(image, nearest, plan.rounds)
    return list_labels(context, backend.xp.ascontiguousarray(image[tile.within(wide)]), tile)


def _mask_background(xp: Any, image: Labels, radius: Shape) -> None:
    """Mask each box of this radius that holds no segment, which is a morphological opening."""
    centres = filter_box(image < FIRST_LABEL, radius, xp.minimum)
    image *= ~filter_box(centres, radius, xp.maximum)


def _release_borders(
    backend: Backend, image: Labels, nearest: Affinities, sizes: Array, plan: FillPlan, box: Box
) -> None:
    """Unassign the voxels near borders through the interior, but no marked one."""
    is_movable = sizes >= plan.movable_from
    is_movable[:FIRST_LABEL] = False
    marker_image = read_markers(plan.markers, box) if plan.markers else np.zeros(0)
    marked = backend.to_device(np.flatnonzero(marker_image))
    kept = image.ravel()[marked]
    backend.release_borders(
        image, nearest, backend.to_device(is_movable), plan.released_from, plan.released_reach
    )
    image.ravel()[marked] = kept


def read_nearest(context: TaskContext, blocks: Mapping[int, BlockGroups], box: Box) -> Affinities:
    """Return the nearest affinities within a box, as the blocks have stored them."""
    nearest = read_box(context, lambda number: blocks[number].nearest, box)
    nearest[0, 0] = nearest[1, :, 0] = nearest[2, :, :, 0] = 0  # they lead out of the box
    return nearest


def list_labels(context: TaskContext, image: Labels, box: Box) -> FilledTile:
    """Make the record of a tile's labels, with the first voxel of each."""
    corners = context.backend.find_corners(image)
    labels, firsts = np.unique(to_host(image.ravel()[corners]), return_index=True)
    return FilledTile(
        image, labels, context.blocking.positions_in_image(box, to_host(corners)[firsts])
    )
