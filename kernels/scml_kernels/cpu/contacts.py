"""The contraction of planes. The twin of array/contacts.py: change both together.

A *contact* is the summed weight of some edges between two labels. Tasks list the contacts of a few
pixels each. Those are sorted by their lower label and summed, and then written in both directions.
"""

import mmap
from collections.abc import Sequence

import numpy as np

from scml_kernels.cpu import values
from scml_kernels.cpu.contraction import name_live_first
from scml_kernels.cpu.scanning import accumulate_in_place, make_zeros
from scml_kernels.cpu.threads import ThreadPool
from scml_kernels.jit import inline, kernel
from scml_kernels.level import Array, Index, Labels, Level, Mask, Scalar, Weights
from scml_kernels.primitives.atomics import fetch_and_add
from scml_kernels.primitives.strips import At, Int, clip_to_image, list_flagged
from scml_kernels.primitives.tally import add, longest_row, new_tally, take
from scml_kernels.stencil import FOLDED
from scml_kernels.voxels import CrossingEdges, Shape

TASK = 1 << 16  # pixels, whose sums stay in the second cache
LAYERS = 4  # sections of a task, along which contacts are summed before they are listed
RUN_LIMIT = 1 << 30  # a contact below this can take one more sum without overflowing


def contract_planes(
    pool: ThreadPool,
    planes: Weights,
    shifts: Sequence[int],
    shape: Shape,
    labels: Labels,
    is_linked: Mask,
    n_labels: int,
    prune: bool,
    costs: Weights | None,
    further: CrossingEdges | None,
) -> tuple[Level, Labels]:
    image = planes, costs, np.array(shifts, np.int64), shape, labels, is_linked
    lengths, is_live = np.empty(n_labels, Index), np.full(n_labels, not prune)
    tasks = _plan_tasks(shape, len(labels))
    for dtype in (np.int32, np.int64):
        upper = _sort_contacts(pool, image, tasks, further, n_labels, dtype)
        rows = pool.balanced(upper.offsets)
        if all(pool.run(_sum_repeats, rows, *upper.rows, lengths, is_live)):
            break
    counts = pool.run(np.count_nonzero, [(is_live[start:stop],) for start, stop in rows])
    names, n_live, is_shared = (
        name_live_first(pool, rows, counts, is_live),
        sum(counts),
        pool.size > 1,
    )

    cursors = make_zeros(pool, n_live + 2)
    pool.run(_count_live_arcs, rows, *upper.rows[:2], lengths, names, cursors[2:], is_shared)
    accumulate_in_place(pool, cursors)
    # Filling row u advances offsets[u + 1] from the row's start to its end.
    level = Level(cursors[:-1], np.empty(cursors[-1], Index), np.empty(cursors[-1], dtype))
    pool.run(_place_both_ways, rows, *upper.rows, lengths, names, *level.rows, is_shared)
    return level, names


def _plan_tasks(shape: Shape, n: int) -> list[tuple[int, int, int]]:
    """Return each task's first pixel, its pixels in one section, and its number of sections."""
    depth, height, width = shape
    section, layers = height * width, min(depth, LAYERS)
    if section * layers < TASK:
        layers = min(depth, TASK // section)
        return [(start, section, layers) for start in range(0, n, layers * section)]
    length = max(TASK // layers, min(LAYERS * width, TASK))
    return [
        (first + start, min(length, section - start), layers)
        for first in range(0, n, layers * section)
        for start in range(0, section, length)
    ]


def _sort_contacts(
    pool: ThreadPool,
    image: tuple,
    tasks: list,
    further: CrossingEdges | None,
    n_labels: int,
    dtype: type,
) -> Level:
    """Return the contacts as rows of the lower label, in which the higher ones may repeat."""
    cursors, is_shared = make_zeros(pool, n_labels + 2), pool.size > 1

    def list_part(*task: int) -> Array:
        contacts = _list_contacts(*image, cursors[2:], is_shared, *task)
        return _copy_to_own_pages(contacts) if is_shared else contacts.copy()

    parts = pool.run(list_part, tasks)
    if further:
        parts.append(np.column_stack([further.edges, further.weights]).astype(Int).ravel())
        _count_contacts(parts[-1], cursors[2:], False)
    accumulate_in_place(pool, cursors)
    upper = Level(cursors[:-1], np.empty(cursors[-1], Index), np.empty(cursors[-1], dtype))

    def place(number: int) -> None:
        _place_contacts(parts[number], cursors[1:], upper.targets, upper.weights, is_shared)
        parts[number] = None

    pool.run(place, [(number,) for number in range(len(parts))])
    return upper


def _copy_to_own_pages(contacts: Array) -> Array:
    """Copy to memory that the system gets back at once, where a thread's heap would keep it."""
    pages = mmap.mmap(-1, max(contacts.nbytes, 1), access=mmap.ACCESS_COPY)
    copy = np.frombuffer(pages, contacts.dtype, len(contacts))
    values.convert_part(copy, contacts)
    return copy


@inline
def _advance(cursors: Array, at: Scalar, count: Scalar, is_shared: bool) -> Scalar:
    """Add to a cursor, and return where it stood."""
    if is_shared:
        return fetch_and_add(cursors, at, count)
    before = cursors[at]
    cursors[at] = before + count
    return before


@kernel
def _list_contacts(
    planes: Weights,
    costs: Weights | None,
    shifts: Array,
    shape: Shape,
    labels: Labels,
    is_linked: Mask,
    counts: Array,
    is_shared: bool,
    start: int,
    length: int,
    layers: int,
) -> Array:
    """Return triples of lower label, higher label and weight, and count them by the lower label.

    Vector passes push each weight on along z and y while its two labels stay the same, so that
    the slow scalar pass, which does the same along x, sees few.
    """
    (_, height, width), n = shape, len(labels)
    contacts = np.empty(3 * (length * layers * len(shifts) + 1), Int)  # few pages are touched
    sums, flags = np.zeros(2 * length, Int), np.zeros(length + 63 & -64, np.uint8)
    words, listed = flags.view(np.uint64), np.empty(len(flags) + 1, Index)
    looked_up = np.empty(length, Int)
    end, last, total = At(0), np.int64(-1), 0
    for plane in range(len(shifts)):
        shift = shifts[plane]
        for layer in range(layers):
            begin = min(start + layer * height * width, n)
            low, high = clip_to_image(begin, min(begin + length, n), shift, n)
            # The two halves of `sums` take turns to hold this section and the next.
            here = sums[layer % 2 * length + low - begin :][: high - low]
            own, seen = labels[low:], labels[low + shift :]
            pulls, is_own_linked, is_seen_linked = (
                planes[plane, low:],
                is_linked[low:],
                is_linked[low + shift :],
            )
            if costs is not None:
                _look_up(costs[plane], pulls, looked_up[: len(here)])
                _add_crossing(looked_up, own, seen, is_own_linked, is_seen_linked, here)
            else:
                _add_crossing(pulls, own, seen, is_own_linked, is_seen_linked, here)
            if (layer + 1) % LAYERS and layer + 1 < layers:
                ahead = sums[(layer + 1) % 2 * length + low - begin :]
                count = min(high, n - max(shift, 0) - height * width) - low
                _push_on(own, seen, here, ahead, height * width, count)
            _push_along_y(own, seen, here, width)
            for at in range(len(here)):
                flags[at] = here[at] != 0
            for at in range(At(len(here)), At(len(flags))):
                flags[at] = 0
            for number in range(list_flagged(words, listed)):
                at = listed[number]
                lower, higher = min(own[at], seen[at]), max(own[at], seen[at])
                key = np.int64(lower) << 32 | np.int64(higher)
                goes_on = (key == last) & (abs(total) < RUN_LIMIT)
                end, last, total = end + At(3 * (not goes_on)), key, total * goes_on + here[at]
                contacts[end], contacts[end + At(1)], contacts[end + At(2)] = lower, higher, total
                here[at] = 0
    taken = contacts[3 : np.int64(end) + 3]
    _count_contacts(taken, counts, is_shared)
    return taken


@kernel
def _count_contacts(contacts: Array, counts: Array, is_shared: bool) -> None:
    for at in range(0, len(contacts), 3):
        _advance(counts, Index(contacts[at]), 1, is_shared)


@inline
def _look_up(costs: Weights, affinities: Array, weights: Weights) -> None:
    for at in range(len(weights)):
        weights[at] = costs[affinities[at]]


@inline
def _add_crossing(
    pulls: Weights, own: Labels, seen: Labels, is_linked: Mask, is_seen_linked: Mask, sums: Array
) -> None:
    for at in range(len(sums)):
        sums[at] += Int(pulls[at] * ((own[at] != seen[at]) & is_linked[at] & is_seen_linked[at]))


@inline
def _push_on(own: Labels, seen: Labels, sums: Array, ahead: Array, pitch: int, count: int) -> None:
    next_own, next_seen = own[pitch:], seen[pitch:]
    for at in range(count):
        pushed = Int(sums[at] * ((own[at] == next_own[at]) & (seen[at] == next_seen[at])))
        sums[at] -= pushed
        ahead[at] += pushed


@inline
def _push_along_y(own: Labels, seen: Labels, sums: Array, width: int) -> None:
    for row, first in enumerate(range(0, len(sums) - width, width)):
        if (row + 1) % (FOLDED // LAYERS):
            for at in range(At(first), At(min(first + width, len(sums) - width))):
                below = at + At(width)
                pushed = Int(sums[at] * ((own[at] == own[below]) & (seen[at] == seen[below])))
                sums[at] -= pushed
                sums[below] += pushed


@kernel
def _place_contacts(
    contacts: Array, cursors: Array, targets: Array, weights: Weights, is_shared: bool
) -> None:
    for at in range(0, len(contacts), 3):
        place = _advance(cursors, Index(contacts[at]), 1, is_shared)
        targets[place], weights[place] = contacts[at + 1], contacts[at + 2]


@kernel
def _sum_repeats(
    offsets: Array,
    targets: Array,
    weights: Weights,
    lengths: Array,
    is_live: Mask,
    start: int,
    stop: int,
) -> bool:
    """Sum each row in place, mark the labels that something attracts, and say if all sums fit."""
    tally, fits = new_tally(longest_row(offsets, start, stop)), True
    for row in range(Index(start), Index(stop)):
        count, end = Index(0), offsets[row]
        for arc in range(offsets[row], offsets[row + 1]):
            count = add(tally, count, targets[arc], weights[arc])
        for at in range(count):
            other, weight = take(tally, at)
            targets[end], weights[end] = other, weight
            fits &= weights[end] == weight
            end = Index(end + (weight != 0))
            if weight > 0:  # other tasks may mark the same labels, but only ever as live
                is_live[row] = is_live[other] = True
        lengths[row] = end - offsets[row]
    return fits


@kernel
def _count_live_arcs(
    offsets: Array,
    targets: Array,
    lengths: Array,
    names: Labels,
    degrees: Array,
    is_shared: bool,
    start: int,
    stop: int,
) -> None:
    """Rename the targets, and count each arc between live labels at both of its ends."""
    n_live = len(degrees)
    for row in range(Index(start), Index(stop)):
        if names[row] < n_live:
            count = 0
            for arc in range(offsets[row], Index(offsets[row] + lengths[row])):
                targets[arc] = other = names[targets[arc]]
                if other < n_live:
                    _advance(degrees, other, 1, is_shared)
                    count += 1
            _advance(degrees, names[row], count, is_shared)


@kernel
def _place_both_ways(
    offsets: Array,
    targets: Array,
    weights: Weights,
    lengths: Array,
    names: Labels,
    new_offsets: Array,
    new_targets: Array,
    new_weights: Weights,
    is_shared: bool,
    start: int,
    stop: int,
) -> None:
    cursors = new_offsets[1:]
    for row in range(Index(start), Index(stop)):
        node, begin, end = names[row], offsets[row], Index(offsets[row] + lengths[row])
        if node < len(cursors):
            count = 0
            for arc in range(begin, end):
                count += targets[arc] < len(cursors)
            forth = _advance(cursors, node, count, is_shared)
            for arc in range(begin, end):
                if targets[arc] < len(cursors):
                    back = _advance(cursors, targets[arc], 1, is_shared)
                    new_targets[back], new_weights[back] = node, weights[arc]
                    new_targets[forth], new_weights[forth] = targets[arc], weights[arc]
                    forth = Index(forth + 1)
