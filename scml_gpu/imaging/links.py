"""Step 1: the links of each block's voxels as codes, with long ones where there are none."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from scml_gpu.imaging.blocks import Box, Layout
from scml_gpu.imaging.calibration import calibrated
from scml_gpu.imaging.checks import check_beta
from scml_gpu.imaging.costs import edge_costs
from scml_gpu.imaging.offsets import Channel
from scml_gpu.imaging.prediction import Loaded, Prediction
from scml_gpu.imaging.work import Site
from scml_kernels.backend import Backend
from scml_kernels.level import Array
from scml_kernels.voxels import KEPT, LOOSE, TOP, Joining, Shape, pitches

FACES = ((-1, 0, 0), (0, -1, 0), (0, 0, -1))
# With nearest neighbours alone, a multicut gains little from cutting a thin wall.
DERIVED_LENGTHS = (3, 9)
SURE = 0.8  # of the way from beta to 1


class Linked(NamedTuple):
    codes: Array  # the faces, then the other links
    standing: Array


class Links(Protocol):
    """What blocks are clustered by. The first three offsets are FACES."""

    @property
    def offsets(self) -> Sequence[Shape]: ...

    @property
    def costs(self) -> Array: ...  # int32, by offset and code

    @property
    def joining(self) -> Joining: ...

    def reader(self, site: Site, tile: Box) -> Callable[[Box], Linked | None]:
        """Gives each block of the tile, or None for one in which all is masked."""
        ...


@dataclass(frozen=True)
class Predicted:
    prediction: Prediction
    affinities: Array  # what each code stands for
    beta: float
    faces: Sequence[Channel | None]
    given: Sequence[Channel]  # all others
    derived: Sequence[Shape]
    costs: Array
    unit: float  # what 1 in the costs weighs
    keeps_all: bool  # even the voxels that no face attracts

    @property
    def offsets(self) -> list[Shape]:
        return [*FACES, *(channel.offset for channel in self.given), *self.derived]

    @property
    def is_boundary_map(self) -> bool:
        return not self.prediction.values.has_channels

    @property
    def joining(self) -> Joining:
        sure = self.code_from(self.beta + SURE * (1 - self.beta))
        doubtful = self.code_from(self.beta / 2), self.code_from((1 + self.beta) / 2) - 1
        return Joining(self.prediction.layout.cell, self.code_from(self.beta), sure, doubtful)

    def code_from(self, affinity: float) -> int:
        """The lowest code above this affinity."""
        return min(max(int(np.searchsorted(self.affinities, affinity, "right")), 1), TOP)

    @property
    def halo(self) -> list[int]:
        """How far before a block its links need values."""
        lengths = [max([1, *(-offset[axis] for offset in self.derived)]) for axis in range(3)]
        return [
            0 if face is None else length - (sum(face.offset) < 0)
            for face, length in zip(self.faces, lengths, strict=True)
        ]

    def reader(self, site: Site, tile: Box) -> Callable[[Box], Linked | None]:
        loaded = self.prediction.load(site.backend, tile.grown(self.halo))
        return lambda block: self._linked(site.backend, loaded, block)

    def _linked(self, backend: Backend, loaded: Loaded, block: Box) -> Linked | None:
        if loaded.inside is not None and not loaded.inside[block.within(loaded.box)].any():  # waits
            return None
        wide, xp = block.grown(self.halo) & loaded.box, backend.xp
        planes, inside = self.prediction.codes(backend, loaded, wide)
        own, codes = block.within(wide), xp.zeros((len(self.offsets), *block.shape), xp.uint8)
        for axis, face in enumerate(self.faces):
            if face is None:
                codes[axis] = not any(self.faces)  # so that the flood has somewhere to go
                continue
            weakest, length = _face_plane(xp, planes[face.number], face.offset, axis, wide), 1
            codes[axis] = weakest[own]
            for at, offset in enumerate(self.derived, 3 + len(self.given)):
                while length < -offset[axis]:
                    step = min(length, -offset[axis] - length)
                    weakest = xp.minimum(weakest, _behind(xp, weakest, axis, step))
                    length += step
                if offset[axis]:
                    codes[at] = weakest[own]
        for at, channel in enumerate(self.given, 3):
            used = tuple(
                slice(-a % s, None, s) for a, s in zip(block.low, channel.strides, strict=True)
            )
            codes[at][used] = planes[channel.number][own][used]

        standing = xp.full(block.shape, KEPT if self.keeps_all else LOOSE, xp.uint8)
        if inside is not None:
            standing *= inside[own]
            # An object may go on under the mask, so a sliver along it is in doubt.
            unknown = min(self.joining.doubtful[0], self.joining.attracts - 1)
            for axis in range(3):
                is_known = inside[own].copy()
                is_known[_from(axis, 1)] &= inside[own][_from(axis, 0, -1)]
                codes[axis] = xp.where(is_known, codes[axis], unknown)
        return Linked(codes, standing)


def _from(axis: int, start: int, stop: int | None = None) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def _behind(xp: Any, plane: Array, axis: int, step: int) -> Array:
    """What wraps around lands in the halo, or on links that leave the image."""
    return xp.roll(plane, step * pitches(plane.shape)[axis])


def _face_plane(xp: Any, plane: Array, offset: Shape, axis: int, box: Box) -> Array:
    if offset[axis] >= 0:
        before = _behind(xp, plane, axis, 1)
        plane = before if offset[axis] else xp.minimum(plane, before)
    if box.low[axis] == 0:
        plane[_from(axis, 0, 1)] = 0
    return plane


def affinity_links(
    prediction: Prediction, channels: Sequence[Channel], beta: float, min_size: int | None
) -> Predicted:
    check_beta(beta)
    given = [channel for channel in channels if channel.weight > 0]
    faces = [
        next((each for each in given if tuple(-abs(s) for s in each.offset) == offset), None)
        for offset in FACES
    ]
    given = [channel for channel in given if channel not in faces]
    # Where nothing attracts there is nothing to flood from.
    is_barren = prediction.is_surveyed_whole and not (prediction.sample > beta * TOP).any()
    keeps_all = is_barren if min_size is None else min_size <= 1
    affinities = np.linspace(0, 1, TOP + 1)
    return _predicted(prediction, affinities, beta, faces, given, keeps_all or not any(faces))


def boundary_links(prediction: Prediction, beta: float) -> Predicted:
    """A face is as weak as the weaker of its two voxels, which the offset of zero stands for."""
    check_beta(beta)
    own = Channel(0, (0, 0, 0), (1, 1, 1), 1.0)
    faces = [own if size > 1 else None for size in prediction.layout.image.shape]
    return _predicted(prediction, calibrated(prediction.sample), beta, faces, [], False)


def _predicted(
    prediction: Prediction,
    affinities: Array,
    beta: float,
    faces: Sequence[Channel | None],
    given: Sequence[Channel],
    keeps_all: bool,
) -> Predicted:
    layout, derived = prediction.layout, {}
    weights = [face.weight if face else 0.0 for face in faces] + [each.weight for each in given]
    if all(max(map(abs, channel.offset)) == 1 for channel in given):
        for axis in (axis for axis, face in enumerate(faces) if face):
            weights[axis] /= layout.thickness[axis]  # by the area of the face
            for length in DERIVED_LENGTHS:
                if (steps := math.ceil(length / layout.thickness[axis])) > 1:
                    derived[tuple(steps * each for each in FACES[axis])] = weights[axis]
    costs, unit = _integer_costs(layout, affinities, beta, [*weights, *derived.values()])
    return Predicted(
        prediction, affinities, beta, faces, given, list(derived), costs, unit, keeps_all
    )


def _integer_costs(
    layout: Layout, affinities: Array, beta: float, weights: Sequence[float]
) -> tuple[Array, float]:
    """From a table, since a GPU's logarithm may differ in the last bit. A block's fit 31 bits."""
    costs = edge_costs(1 - affinities, beta=beta)
    costs[:2] = 0, costs[0]  # since the code 0 is absent, 1 stands for the lowest affinity
    links = max((layout.image & Box((0, 0, 0), layout.block)).size, 1 << 16)
    unit = links * np.abs(costs).max() * (sum(weights) or 1) / (0.9 * 2**31)
    return np.rint(np.outer(weights, costs) / unit).astype(np.int32), unit
