"""What a stencil's planes tell of its image: its shape, a colouring, and a typical weight."""

import itertools
import math

import numpy as np

from scml_kernels.backend import to_host
from scml_kernels.level import Array, Weights
from scml_kernels.stencil import NO_PLANE, Colouring, Planes, Stencil, Survey
from scml_kernels.voxels import Shape, pitches

FIRST_ROWS = 64  # which nearly always refute a wrong guess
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


def lay_out(planes: Planes, survey: Survey) -> Stencil:
    """Make a level of filled planes."""
    shape = _find_shape(planes)
    given = planes.n_nodes, planes.shifts, planes.weights, planes.arcs, *survey
    return Stencil(*given, shape, _find_colouring(planes, shape), _find_typical_weight(planes))


def _find_shape(planes: Planes) -> Shape:
    """A row ends where no edge to the next pixel goes on, and a section likewise."""
    found, by_shift = [1], dict(zip(planes.shifts, planes.values, strict=True))
    for shift in sorted(by_shift):
        last = found[-1]
        may_end = len(found) < 3 and last in by_shift and shift > last and shift % last == 0
        if may_end and not _leads_out(by_shift[last], shift, last):
            found.append(shift)
    sizes = [-(-high // low) for low, high in itertools.pairwise([*found, planes.n_nodes])]
    return (*[1] * (3 - len(sizes)), *sizes[::-1])


def _leads_out(plane: Weights, period: int, step: int) -> bool:
    """Return whether an edge starts where this step leaves a row or section of this length."""
    rim, whole = slice(period - step, period) if step >= 0 else slice(-step), len(plane) // period
    rims = plane[: whole * period].reshape(whole, period)[:, rim]
    parts = rims[:FIRST_ROWS], rims[FIRST_ROWS:], plane[whole * period :][rim]
    return any(part.size and to_host(part).any() for part in parts)  # waits


def _find_colouring(planes: Planes, shape: Shape) -> Colouring:
    """Find the fewest colours, since each takes a pass over the memory.

    Colouring by the flat index is right for any edges. Other steps need edges that do not wrap
    around the image.
    """
    offsets = [
        _find_offset(*each, shape) for each in zip(planes.values, planes.shifts, strict=True)
    ]
    for count in itertools.count(2):
        if all(shift % count for shift in planes.shifts):
            break
        for z_step, y_step in itertools.product(range(count), repeat=2) if all(offsets) else ():
            if all((x + y_step * y + z_step * z) % count for z, y, x in offsets):
                return Colouring(count, z_step, y_step)
    section, row, _ = pitches(shape)
    return Colouring(count, section % count, row % count)


def _find_offset(plane: Weights, shift: int, shape: Shape) -> Shape:
    """Return the shift as (z, y, x), or nothing if some of its edges wrap around the image."""
    depth, height, width = shape
    rows, x = divmod(shift + width // 2, width)
    z, y = divmod(rows + height // 2, height) if depth > 1 else (0, rows + height // 2)
    y, x = y - height // 2, x - width // 2
    wraps = _leads_out(plane, width, x) or (
        depth > 1 and _leads_out(plane, height * width, y * width)
    )
    return () if wraps else (z, y, x)


def _find_typical_weight(planes: Planes) -> float:
    weights = planes.weights
    sample = to_host(weights[scatter(len(weights))])  # waits
    magnitudes = np.sort(np.abs(sample[sample != 0].astype(np.int64)))
    if len(magnitudes) == 0:
        return 1.0
    return float(np.minimum(magnitudes, magnitudes[int((1 - OUTLIERS) * len(magnitudes))]).mean())
