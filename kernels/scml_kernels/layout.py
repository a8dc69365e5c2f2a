"""What a stencil's planes tell of its image: its shape, a colouring, and a typical weight."""

import itertools
import math

import numpy as np

from scml_kernels.backend import Backend, to_host
from scml_kernels.level import Array
from scml_kernels.stencil import NO_PLANE, Colouring, Planes, Stencil, Stride, Survey
from scml_kernels.voxels import Shape, pitches

SAMPLES, DENSEST = 4096, 32  # a sample has at most so many places, and one in so many
OUTLIERS = 0.05  # the share of the weights that may be huge without raising the typical one


def tabulate_planes(planes: Planes) -> Array:
    """Return the plane of each shift. The last entry stands for all longer ones."""
    table = np.full(planes.shifts[0] + 2, NO_PLANE, np.uint8)
    table[list(planes.shifts)] = np.arange(len(planes.shifts))
    return table


def scatter(length: int) -> Array:
    """Return places that lie evenly over a length, and keep no pace with any period in it."""
    golden_ratio = (1 + math.sqrt(5)) / 2
    return (np.arange(min(SAMPLES, 1 + length // DENSEST)) * golden_ratio % 1 * length).astype(
        np.int64
    )


def lay_out(backend: Backend, planes: Planes, survey: Survey) -> Stencil:
    """Make a level of filled planes."""
    shape = _find_shape(backend, planes)
    colouring = _find_colouring(planes, shape, _find_offsets(backend, planes, shape))
    given = planes.n_nodes, planes.shifts, planes.weights, planes.arcs, *survey
    return Stencil(*given, shape, colouring, _find_typical_weight(planes))


def _find_shape(backend: Backend, planes: Planes) -> Shape:
    """A row ends where no edge to the next pixel goes on, and a section likewise."""
    found = [1]
    while len(found) < 3 and (last := found[-1]) in planes.shifts:
        periods = [shift for shift in planes.shifts if shift > last and shift % last == 0]
        strides = [Stride(planes.shifts.index(last), last, period) for period in periods]
        if all(leaks := backend.find_leaks(planes, strides)):
            break
        found.append(min(period for period, leak in zip(periods, leaks, strict=True) if not leak))
    sizes = [-(-high // low) for low, high in itertools.pairwise([*found, planes.n_nodes])]
    return (*[1] * (3 - len(sizes)), *sizes[::-1])


def _find_colouring(planes: Planes, shape: Shape, offsets: list[Shape]) -> Colouring:
    """Find the fewest colours, since each takes a pass over the memory.

    Colouring by the flat index is right for any edges. Other steps need edges that do not wrap
    around the image.
    """
    for count in itertools.count(2):
        if all(shift % count for shift in planes.shifts):
            break
        for z_step, y_step in itertools.product(range(count), repeat=2) if offsets else ():
            if all((x + y_step * y + z_step * z) % count for z, y, x in offsets):
                return Colouring(count, z_step, y_step)
    section, row, _ = pitches(shape)
    return Colouring(count, section % count, row % count)


def _find_offsets(backend: Backend, planes: Planes, shape: Shape) -> list[Shape]:
    """Return each shift as (z, y, x), or nothing if some edge wraps around the image."""
    depth, height, width = shape
    offsets: list[Shape] = []
    for shift in planes.shifts:
        rows, x = divmod(shift + width // 2, width)
        z, y = divmod(rows + height // 2, height) if depth > 1 else (0, rows + height // 2)
        offsets.append((z, y - height // 2, x - width // 2))
    strides = [Stride(plane, x, width) for plane, (_, _, x) in enumerate(offsets)]
    if depth > 1:
        strides += [Stride(at, y * width, height * width) for at, (_, y, _) in enumerate(offsets)]
    return [] if any(backend.find_leaks(planes, strides)) else offsets


def _find_typical_weight(planes: Planes) -> float:
    weights = planes.weights
    sample = to_host(weights[scatter(len(weights))])  # waits
    magnitudes = np.sort(np.abs(sample[sample != 0].astype(np.int64)))
    if len(magnitudes) == 0:
        return 1.0
    return float(np.minimum(magnitudes, magnitudes[int((1 - OUTLIERS) * len(magnitudes))]).mean())
