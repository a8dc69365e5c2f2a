"""One edge across each wall. The twin of array/walls.py: change both together."""

import math

import numpy as np

from scml_kernels.cpu.threads import ThreadPool
from scml_kernels.jit import kernel, read_only
from scml_kernels.level import Array, Index, Labels
from scml_kernels.primitives.strips import At, list_flagged
from scml_kernels.voxels import UNASSIGNED, Affinities, Crossings, Window, pitches


def cross_walls(
    pool: ThreadPool, image: Labels, nearest: Affinities, axis: int, window: Window, reach: int
) -> Crossings:
    ranges = [range(each.start, each.stop, each.step) for each in window]
    room = math.prod(map(len, ranges))  # of which few pages are touched
    found = Crossings(np.empty(room, Index), np.empty(room, Index), np.empty(room, np.uint8))
    spans = np.array([(each.start, each.stop, each.step) for each in ranges])
    if len(ranges[2]) == (width := image.shape[2]) and ranges[1].step == 1:
        spans[1:] = (0, 1, 1), (ranges[1].start * width, ranges[1].stop * width, 1)  # one long row
    given = read_only(image).ravel(), read_only(nearest).ravel(), pitches(image.shape), axis
    count = _cross_walls(*given, spans, window[axis].step, reach, *found)
    return Crossings(*(each[:count] for each in found))


@kernel
def _cross_walls(
    labels: Labels,
    affinities: Affinities,
    sides: tuple[int, int, int],
    axis: int,
    spans: Array,
    period: int,
    reach: int,
    here: Labels,
    there: Labels,
    weakest: Affinities,
) -> int:
    """A vector pass flags the edges at which a run may end, so that the scalar pass sees few."""
    pitch, (left, right, stride) = sides[axis], spans[2]
    flags = np.zeros(right - left + 63 & -64, np.uint8)
    words, listed, count = flags.view(np.uint64), np.empty(len(flags) + 1, Index), 0
    for z in range(spans[0, 0], spans[0, 1], spans[0, 2]):
        for y in range(spans[1, 0], spans[1, 1], spans[1, 2]):
            first = z * sides[0] + y * sides[1] + left
            own, pulls, length = labels[first:], affinities[first:], right - left
            if period == 1:
                for at in range(At(max(pitch - first, 0)), At(length)):  # earlier edges leave
                    is_after_wall = labels[At(first - pitch + np.int64(at))] == UNASSIGNED
                    flags[at] = is_after_wall & (own[at] > UNASSIGNED) & (pulls[at] > 0)
            else:
                for at in range(0, length, stride):
                    flags[at] = pulls[at] > 0
            for number in range(list_flagged(words, listed)):
                end = first + np.int64(listed[number])
                start, low, edges = end - pitch, affinities[At(end)], 1
                while (
                    labels[At(end)] == UNASSIGNED and edges < period and end + pitch < len(labels)
                ):
                    end, edges = end + pitch, edges + 1
                    low = min(low, affinities[At(end)])
                while low > 0 and labels[At(start)] == UNASSIGNED and edges <= reach:
                    low, start, edges = min(low, affinities[At(start)]), start - pitch, edges + 1
                if low > 0 and 1 < edges <= reach:
                    here[count], there[count], weakest[count] = (
                        labels[At(start)],
                        labels[At(end)],
                        low,
                    )
                    count += 1
    return count
