"""The finest level of an image's graph, which needs no rows since a few offsets describe it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from scml_kernels.level import Array, Level, Mask, Weights
from scml_kernels.voxels import Shape, pitches

# Within these bounds, all that a pixel sums fits 32 bits, and so do the contacts of FOLDED pixels.
MOST_PLANES, WEIGHT_BITS, FOLDED = 32, 22, 256
NO_PLANE = 255  # in a table from shifts to planes
MISSED_SLOTS = 61  # in which placing edges notes the shifts that have no plane
LUCK_BITS = 8  # of the random share of the heat that a move may lose
MULTIPLIER = 0x2C1B3C6D  # odd, so that multiplying by it permutes the 32-bit numbers


class Colouring(NamedTuple):
    """Pixel (z, y, x) has the colour (x + y_step * y + z_step * z) % n_colours."""

    n_colours: int
    z_step: int
    y_step: int


class Stride(NamedTuple):
    """A guess that a plane's edges go this far within rows, or sections, of `period` pixels."""

    plane: int
    length: int
    period: int

    @property
    def rim(self) -> tuple[int, int]:
        """The range of places in a period from which such an edge would leave it."""
        return (self.period - self.length, self.period) if self.length >= 0 else (0, -self.length)


class Survey(NamedTuple):
    is_attracted: Mask  # whether a pixel has a positive edge
    n_edges: int
    repulsion: int


@dataclass(frozen=True, eq=False)
class Planes:
    """The edge from pixel p to p + shifts[c] weighs `values[c, p]`, which is 0 if there is none.

    Each edge is two *arcs*. Arc a of pixel p leads to p + arcs[a, 0], and weighs
    `weights[p + arcs[a, 1]]`. An arc that leaves the image reads a zero, since shifts descend, the
    end of each plane is empty, and so is a margin before the first.
    """

    n_nodes: int
    shifts: tuple[int, ...]
    weights: Weights  # int8, int16 or int32
    arcs: Array

    @classmethod
    def allocate(cls, xp: Any, n: int, shifts: Sequence[int], dtype: type) -> "Planes":
        """Make planes without edges, for different shifts from 1 to n."""
        ordered = sorted(shifts, reverse=True)
        starts = [ordered[0] + n * plane for plane in range(len(ordered))]
        rows = [[(s, start), (-s, start - s)] for s, start in zip(ordered, starts, strict=True)]
        arcs = np.array(rows, np.int64).reshape(-1, 2)
        return cls(n, tuple(ordered), xp.zeros(starts[-1] + n, dtype), xp.asarray(arcs))

    @property
    def values(self) -> Weights:
        return self.weights[self.shifts[0] :].reshape(len(self.shifts), self.n_nodes)


@dataclass(frozen=True, eq=False)
class Stencil(Planes):
    """A level as planes. Labels mean what they do on a `Level`, and its nodes are *pixels*."""

    is_attracted: Mask
    n_edges: int
    repulsion: int
    shape: Shape  # three axes, which may hold more pixels than there are; any shape is valid
    colouring: Colouring  # no edge joins two pixels of one colour, so those can move at once
    typical_weight: float

    is_lifted: ClassVar[bool] = False
    pinned: ClassVar[Array] = Level._field_defaults["pinned"]

    @property
    def nearest_places(self) -> tuple[int, ...]:
        """Where the weights to the pixel before lie along each axis, as in `arcs`, or -1."""
        n, margin = self.n_nodes, self.shifts[0]
        places = {shift: margin + n * plane - shift for plane, shift in enumerate(self.shifts)}
        return tuple(places.get(pitch, -1) for pitch in pitches(self.shape))

    def map_arrays(self, move: Callable[[Array], Array]) -> "Stencil":
        weights, arcs, is_attracted = map(move, (self.weights, self.arcs, self.is_attracted))
        return replace(self, weights=weights, arcs=arcs, is_attracted=is_attracted)


AnyLevel = Level | Stencil
