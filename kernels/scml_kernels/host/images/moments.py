"""How alike two images of affinities are, when one of them is shifted."""

import numpy as np

from scml_kernels.jit import kernel, read_only
from scml_kernels.level import Array
from scml_kernels.voxels import Affinities, Shape, Window

RUN = 1 << 16  # pairs, whose products fit 32 bits


def sum_moments(
    first: Affinities, second: Affinities, shift: Shape, sections: Array, window: Window
) -> Array:
    """Pair each voxel a of the first image with the voxel b that lies so far away in the second.

    The a lie in a window of some sections. Return a row for each section, with the sums of 1, a, b,
    a², b² and ab over its pairs. Those with a 0 are masked, and left out.
    """
    sums, (rows, columns) = np.zeros((len(sections), 6), np.int64), window
    places = np.array([*shift, rows.start, rows.stop, columns.start, columns.stop], np.int64)
    _sum_moments(read_only(first), read_only(second), places, sections.astype(np.int64), sums)
    return sums


@kernel
def _sum_moments(
    first: Affinities, second: Affinities, places: Array, sections: Array, sums: Array
) -> None:
    dz, dy, dx, top, bottom, left, right = places
    for number, z in enumerate(sections):
        for y in range(top, bottom):
            for start in range(left, right, RUN):
                own = first[z, y, start : min(start + RUN, right)]
                other = second[z + dz, y + dy, start + dx :]
                count = sum_a = sum_b = sum_aa = sum_bb = sum_ab = np.uint32(0)
                for x in range(len(own)):
                    is_known = np.uint8((own[x] > 0) & (other[x] > 0))
                    a, b = np.uint32(own[x] * is_known), np.uint32(other[x] * is_known)
                    count = np.uint32(count + is_known)
                    sum_a, sum_b = np.uint32(sum_a + a), np.uint32(sum_b + b)
                    sum_aa, sum_bb = np.uint32(sum_aa + a * a), np.uint32(sum_bb + b * b)
                    sum_ab = np.uint32(sum_ab + a * b)
                for at, each in enumerate((count, sum_a, sum_b, sum_aa, sum_bb, sum_ab)):
                    sums[number, at] += each
