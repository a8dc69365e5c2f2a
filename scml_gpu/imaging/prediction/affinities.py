"""The uint8 affinities of each block's voxels, and their costs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from scml_gpu.imaging.blockwise.blocking import Blocking, Box
from scml_gpu.imaging.blockwise.executor import TaskContext
from scml_gpu.imaging.prediction.calibration import (
    FLAT,
    Heights,
    calibrate,
    measure_blurred_heights,
    measure_heights,
)
from scml_gpu.imaging.prediction.costs import edge_costs
from scml_gpu.imaging.prediction.offsets import Channel
from scml_gpu.imaging.prediction.statistics import Loaded, Prediction
from scml_kernels.array.morphology import filter_box
from scml_kernels.backend import Backend
from scml_kernels.level import Array, Weights
from scml_kernels.voxels import (
    KEPT,
    MAX_AFFINITY,
    UNASSIGNED,
    Affinities,
    MergeRule,
    Shape,
    Window,
    pitches,
)

NEAREST = ((-1, 0, 0), (0, -1, 0), (0, 0, -1))
WALL_REACH = 32  # pixels; a wider gap is no wall
# What an edge across a wall counts, in a plane and among cubic voxels. In a volume, the walls
# around a thin neck outnumber its edges, and with more would cut it.
WALL_WEIGHTS = 0.8, 0.3
THICK_FROM = 3  # times the least side of a voxel
MERGE_THRESHOLD = 0.8  # of the way from beta to 1


class BlockAffinities(NamedTuple):
    values: Affinities  # by offset
    status: Array  # of each voxel


class Walls(NamedTuple):
    """The edges across walls, by axis."""

    costs: Weights  # by the weakest affinity on the way
    reach: Shape  # in voxels; a wider gap is no wall


# It reads a block or a batch of them, and returns None if all of that is masked.
BlockReader = Callable[[Box], BlockAffinities | None]


class AffinitySource(Protocol):
    """What blocks are clustered by. The first three offsets are NEAREST."""

    @property
    def offsets(self) -> Sequence[Shape]:
        """One for each plane of a block's affinities."""

    @property
    def costs(self) -> Weights:
        """int32, by offset and affinity."""

    @property
    def walls(self) -> Walls | None:
        """The edges across walls, if there are any."""

    @property
    def rule(self) -> MergeRule:
        """The thresholds by which voxels join to fragments."""

    def open_tile(self, context: TaskContext, tile: Box) -> BlockReader:
        """Load what a tile needs, and return the function that reads its blocks."""


@dataclass(frozen=True)
class PredictedAffinities:
    prediction: Prediction
    heights: Heights  # that the values were calibrated by
    probabilities: Array  # of belonging together, for each uint8 affinity
    beta: float
    nearest: Sequence[Channel | None]  # the channel of each axis's nearest neighbours
    others: Sequence[Channel]
    costs: Weights
    walls: Walls | None
    unit: float  # what 1 in the costs weighs
    keeps_all: bool  # even the voxels that no neighbour attracts

    @property
    def offsets(self) -> list[Shape]:
        """Those of a block's planes: the three nearest, and then the others."""
        return [*NEAREST, *(channel.offset for channel in self.others)]

    @property
    def far(self) -> list[Channel]:
        """The given channels that reach past the next voxel."""
        return [channel for channel in self.others if channel.is_long]

    @property
    def is_boundary_map(self) -> bool:
        """Whether the prediction has one value for each voxel, and no offsets."""
        return not self.prediction.values.has_channels

    @property
    def is_inverted(self) -> bool:
        """Whether the values have the opposite of their kind's usual polarity."""
        return self.prediction.is_inverted != self.is_boundary_map

    @property
    def rule(self) -> MergeRule:
        """The thresholds by which voxels join to fragments."""
        beta, above = self.beta, self.lowest_above
        return MergeRule(
            cell=self.prediction.blocking.cell,
            attracts=above(beta),
            merge_threshold=above(beta + MERGE_THRESHOLD * (1 - beta)),
            uncertain=(above(beta / 2), above((1 + beta) / 2) - 1),
            block=self.prediction.blocking.block,
        )

    def lowest_above(self, probability: float) -> int:
        """Return the lowest uint8 affinity that stands for more than this probability."""
        place = int(np.searchsorted(self.probabilities, probability, "right"))
        return min(max(place, 1), MAX_AFFINITY)

    @property
    def slant(self) -> Shape:
        """How far beside it a map's boundary may pass on its way to the next thick section.

        Without this, the slivers in which shifted objects overlap would attract them to each other.
        More than a pixel would part thin objects from their next section.
        """
        sizes = self.prediction.blocking.anisotropy
        if not self.is_boundary_map or max(sizes) < THICK_FROM:
            return 0, 0, 0
        return tuple(int(size < THICK_FROM) for size in sizes)

    def reach_of(self, box: Box) -> Box:
        """Return where the values lie that the affinities of a box follow from."""
        before = [
            0 if channel is None else max(int(sum(channel.offset) >= 0), slant)
            for channel, slant in zip(self.nearest, self.slant, strict=True)
        ]
        return box.grow(before, self.slant) & self.prediction.blocking.image

    def open_tile(self, context: TaskContext, tile: Box) -> BlockReader:
        """Load what a tile needs, and return the function that reads its blocks."""
        loaded = self.prediction.load(context.backend, self.reach_of(tile))
        return lambda block: self._read_block(context.backend, loaded, block)

    def _read_block(self, backend: Backend, loaded: Loaded, block: Box) -> BlockAffinities | None:
        if loaded.inside is not None and not loaded.inside[block.within(loaded.box)].any():  # waits
            return None
        xp, blocking, wide = backend.xp, self.prediction.blocking, self.reach_of(block)
        planes, inside = self.prediction.encode(backend, loaded, wide)
        own = block.within(wide)
        values = xp.zeros((len(self.offsets), *block.shape), xp.uint8)
        for axis, channel in enumerate(self.nearest):
            if channel is None:
                values[axis] = not any(self.nearest)  # so that the fill has somewhere to go
            else:
                nearest = _point_backwards(xp, planes[channel.number], channel.offset, axis, wide)
                if blocking.anisotropy[axis] >= THICK_FROM:
                    filter_box(nearest, self.slant, xp.minimum)
                values[axis] = nearest[own]
        for at, channel in enumerate(self.others, 3):
            steps = zip(block.low, channel.strides, strict=True)
            used = tuple(slice(-low % stride, None, stride) for low, stride in steps)
            values[at][used] = planes[channel.number][own][used]

        status = xp.full(block.shape, KEPT if self.keeps_all else UNASSIGNED, xp.uint8)
        if inside is not None:
            status *= inside[own]
            self._blur_edge_of_mask(xp, values, inside[own])
        return BlockAffinities(values, status)

    def _blur_edge_of_mask(self, xp: Any, values: Affinities, inside: Array) -> None:
        """An object may go on under the mask, so a sliver along it is uncertain."""
        unknown = min(self.rule.uncertain[0], self.rule.attracts - 1)
        for axis in range(3):
            before = _shift_along(xp, xp.ascontiguousarray(inside), axis)
            firsts = (*[slice(None)] * axis, slice(None, None, self.rule.block[axis]))
            before[firsts] = inside[firsts]  # so that a batch of blocks gives what each does alone
            values[axis] = xp.where(inside != before, unknown, values[axis] * inside)


def _along(axis: int, start: int, stop: int | None = None) -> Window:
    return (*[slice(None)] * axis, slice(start, stop))


def _shift_along(xp: Any, plane: Affinities, axis: int) -> Affinities:
    """What wraps around lands in the halo, or on edges that leave the image."""
    return xp.roll(plane, pitches(plane.shape)[axis])


def _point_backwards(xp: Any, plane: Affinities, offset: Shape, axis: int, box: Box) -> Affinities:
    """Turn a channel into each voxel's affinity to the one before it along this axis."""
    if offset[axis] > 0:
        plane = _shift_along(xp, plane, axis)
    elif offset[axis] == 0:  # a boundary map, in which an edge is as weak as its weaker voxel
        plane = xp.minimum(plane, _shift_along(xp, plane, axis))
    if box.low[axis] == 0:
        plane[_along(axis, 0, 1)] = 0
    return plane


def from_affinities(
    prediction: Prediction, channels: Sequence[Channel], beta: float, min_size: int | None
) -> PredictedAffinities:
    """Sort the channels into nearest and others, and calibrate them if none is long."""
    used = [channel for channel in channels if channel.weight > 0]
    nearest = [
        next((each for each in used if tuple(-abs(s) for s in each.offset) == offset), None)
        for offset in NEAREST
    ]
    others = [channel for channel in used if channel not in nearest]
    # Where nothing attracts, there is nothing to fill from.
    is_barren = prediction.is_sampled_whole and not (prediction.sample > beta * MAX_AFFINITY).any()
    keeps_all = (is_barren if min_size is None else min_size <= 1) or not any(nearest)
    heights, numbers = FLAT, [channel.number for channel in nearest if channel]
    if not any(channel.is_long for channel in others):
        heights = measure_blurred_heights(prediction.sample, prediction.patches, numbers, beta)
    return _weigh(prediction, heights, beta, nearest, others, keeps_all)


def from_boundaries(prediction: Prediction, beta: float) -> PredictedAffinities:
    """Calibrate a boundary map, whose one channel serves every axis."""
    own = Channel(number=0, offset=(0, 0, 0), strides=(1, 1, 1), weight=1.0)
    nearest = [own if size > 1 else None for size in prediction.blocking.image.shape]
    heights = measure_heights(prediction.sample)
    return _weigh(prediction, heights, beta, nearest, [], keeps_all=False)


def _weigh(
    prediction: Prediction,
    heights: Heights,
    beta: float,
    nearest: Sequence[Channel | None],
    others: Sequence[Channel],
    keeps_all: bool,
) -> PredictedAffinities:
    """Work out the costs of all edges."""
    blocking, probabilities = prediction.blocking, calibrate(heights)
    # From 0 in a plane to 1 among cubic voxels: the thicker the sections, the more each is a plane.
    depth = 1 / max(blocking.anisotropy) if min(blocking.image.shape) > 1 else 0
    wall_weight = np.interp(depth, (0, 1), WALL_WEIGHTS)
    weights = [channel.weight if channel else 0.0 for channel in (*nearest, *others)]
    if not any(channel.is_long for channel in others):
        for axis, size in enumerate(blocking.anisotropy):
            weights[axis] /= size  # by the area of the face between the voxels
    costs, unit = _tabulate_costs(blocking, probabilities, beta, weights)
    # Each takes the place of a nearest edge, which has no cost at a wall, so the sums still fit.
    wall_costs = np.rint(wall_weight * costs[:3]).astype(np.int32)
    reach = tuple(math.ceil(WALL_REACH / size) for size in blocking.anisotropy)
    walls = None if keeps_all else Walls(wall_costs, reach)
    return PredictedAffinities(
        prediction, heights, probabilities, beta, nearest, others, costs, walls, unit, keeps_all
    )


def _tabulate_costs(
    blocking: Blocking, probabilities: Array, beta: float, weights: Sequence[float]
) -> tuple[Weights, float]:
    """Tabulate them, since a GPU's logarithm may differ in a bit. A block's sum fits 31 bits."""
    costs = edge_costs(1 - probabilities, beta=beta)
    costs[:2] = 0, costs[0]  # since 0 means no edge, 1 stands for the lowest affinity
    voxels = max((blocking.image & Box((0, 0, 0), blocking.block)).size, 1 << 16)
    unit = voxels * np.abs(costs).max() * (sum(weights) or 1) / (0.9 * 2**31)
    return np.rint(np.outer(weights, costs) / unit).astype(np.int32), unit
