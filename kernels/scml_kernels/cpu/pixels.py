"""Clustering and moving a stencil's pixels. The twin of array/pixels.py: change both together.

primitives/strips.py says why the loops look as they do.
"""

import math

import numpy as np

from scml_kernels.cpu.planes import split_pixels_evenly
from scml_kernels.cpu.threads import ThreadPool
from scml_kernels.jit import inline, kernel
from scml_kernels.level import Array, Index, Labels, Mask, Scalar, Weights
from scml_kernels.primitives.strips import STRIP, At, Int, clip_to_image
from scml_kernels.primitives.tally import prefetch
from scml_kernels.stencil import LUCK_BITS, MULTIPLIER, Stencil
from scml_kernels.voxels import Shape

BATCH = 64  # pixels that choose their moves side by side
GROUP = 6  # arcs that one vector loop adds up; with fewer, storing the sums would dominate
FETCHED_EVERY = 4  # pixels of the next batch, which then mostly share their cache lines
VECTOR = 16  # cells; a load that straddles two cache lines takes twice as long
# The rows of a batch's state: a pixel's label and the one that it takes to be alone, its
# connections to those two and to the candidate in hand, and the best move so far.
OWN, ALONE, HOLD, LEFT, SUM, GAIN, RANK, TARGET, STATE = range(0, 9 * BATCH, BATCH)
SIGN = -(2**31)  # with this bit flipped, signed numbers compare as unsigned ones do


def join_calm_pixels(
    pool: ThreadPool, stencil: Stencil, side: int, firm: int
) -> tuple[Labels, Mask]:
    labels, is_loose = np.empty(stencil.n_nodes, Index), np.empty(stencil.n_nodes, np.bool_)
    layer = math.prod([size for size in stencil.shape if size > 1][1:])
    tasks = split_pixels_evenly(pool, stencil, side * layer)  # of whole cells
    weights, is_attracted = stencil.weights, stencil.is_attracted
    pool.run(_mark_loose, tasks, weights, stencil.arcs, is_attracted, Int(firm), is_loose)
    cells = stencil.shape, stencil.nearest_places, side
    pool.run(_join_within_cells, tasks, weights, *cells, is_attracted, is_loose, labels)
    return labels, is_loose


def find_unsettled(pool: ThreadPool, stencil: Stencil, labels: Labels, heat: int) -> Mask:
    active, tasks = np.empty(stencil.n_nodes, np.bool_), split_pixels_evenly(pool, stencil)
    given = stencil.weights, stencil.arcs, stencil.is_attracted, labels, heat
    pool.run(_mark_unsettled, tasks, *given, active)
    return active


def move_pixels(
    pool: ThreadPool,
    stencil: Stencil,
    labels: Labels,
    active: Mask,
    salt: int,
    heat: int,
    wake: bool,
) -> None:
    tasks, level = (
        split_pixels_evenly(pool, stencil),
        (stencil.weights, stencil.arcs, stencil.shape),
    )
    rule = np.uint32(salt).view(Int), Int(heat), wake
    for colour in range(stencil.colouring.n_colours):
        pool.run(_move, tasks, *level, *stencil.colouring, colour, labels.view(Int), active, *rule)


@kernel
def _mark_loose(
    weights: Weights,
    arcs: Array,
    is_attracted: Mask,
    firm: int,
    is_loose: Mask,
    start: int,
    stop: int,
) -> None:
    for begin in range(start, stop, STRIP):
        flags, attracted = is_loose[begin : min(begin + STRIP, stop)], is_attracted[begin:]
        for at in range(len(flags)):
            flags[at] = False
        for arc in range(len(arcs)):
            pulls = weights[begin + arcs[arc, 1] :]
            for at in range(len(flags)):
                flags[at] |= (Int(pulls[at]) < firm) & (pulls[at] != 0) & attracted[at]


@kernel
def _join_within_cells(
    weights: Weights,
    shape: Shape,
    places: Shape,
    side: int,
    is_attracted: Mask,
    is_loose: Mask,
    parents: Labels,
    start: int,
    stop: int,
) -> None:
    """No other task has a pixel of these cells, so uniting needs no atomics."""
    _, height, width = shape
    pitches = height * width, width, 1
    for row in range(start // width, -(-stop // width)):
        has_below, has_above = row // height % side != 0, row % height % side != 0
        for pixel in range(max(start, row * width), min(stop, (row + 1) * width)):
            root = parents[At(pixel)] = Index(pixel)
            if is_loose[At(pixel)] or not is_attracted[At(pixel)]:
                continue
            is_inside = has_below, has_above, (pixel - row * width) & (side - 1) != 0
            for axis in range(3):
                if is_inside[axis] & (places[axis] >= 0):
                    other = Index(pixel - pitches[axis])
                    joins = (weights[At(pixel + places[axis])] > 0) & ~is_loose[other]
                    if joins & (parents[other] != root):
                        while parents[other] != other:
                            other = parents[other]
                        parents[max(root, other)] = root = min(root, other)
            parents[At(pixel)] = root
    for pixel in range(At(start), At(stop)):  # a parent comes before its child
        parents[pixel] = parents[parents[pixel]]


@kernel
def _mark_unsettled(
    weights: Weights,
    arcs: Array,
    is_attracted: Mask,
    labels: Labels,
    heat: int,
    active: Mask,
    start: int,
    stop: int,
) -> None:
    margins = np.zeros(STRIP, Int)
    for begin in range(start, stop, STRIP):
        end = min(begin + STRIP, stop)
        for arc in range(len(arcs)):
            low, high = clip_to_image(begin, end, arcs[arc, 0], len(labels))
            own, seen = labels[low:high], labels[low + arcs[arc, 0] :]
            pulls, sums = weights[low + arcs[arc, 1] :], margins[low - begin :]
            for at in range(len(own)):
                pull = Int(pulls[at])
                is_inside = seen[at] == own[at]
                sums[at] += Int(pull * is_inside) - Int(pull * ((pull > 0) & ~is_inside))
        flags, attracted = active[begin:end], is_attracted[begin:]
        for at in range(len(flags)):
            flags[at], margins[at] = (margins[at] < heat) & attracted[at], 0


@kernel
def _move(
    weights: Weights,
    arcs: Array,
    shape: Shape,
    n_colours: int,
    z_step: int,
    y_step: int,
    colour: int,
    labels: Labels,
    active: Mask,
    salt: int,
    heat: int,
    wake: bool,
    start: int,
    stop: int,
) -> None:
    (_, height, width), count = shape, At(0)
    listed = np.empty(stop - start + 1, Index)  # few of its pages are touched
    for row in range(start // width, -(-stop // width)):
        first = max(start, row * width)
        first_colour = first - row * width + y_step * (row % height) + z_step * (row // height)
        first += (colour - first_colour) % n_colours
        for pixel in range(At(first), At(min(stop, (row + 1) * width)), At(n_colours)):
            listed[count] = pixel
            count += At(active[pixel])

    size = -(-len(arcs) // GROUP) * GROUP * BATCH  # by arc, and then by pixel of the batch
    room = np.zeros(2 * size + STATE + VECTOR, Int)
    room = room[-(room.ctypes.data // 4) % VECTOR :]
    seen, pulls, state = room[:size], room[size : 2 * size], room[2 * size :]
    listed = listed[:count]
    for begin in range(0, len(listed), BATCH):
        pixels = listed[begin : begin + BATCH]
        _gather(weights, arcs, labels, pixels, seen, pulls, state)
        for at in range(begin + BATCH, min(begin + 2 * BATCH, len(listed)), FETCHED_EVERY):
            for arc in range(len(arcs)):  # more streams than the processor follows by itself
                prefetch(weights, listed[at] + arcs[arc, 1])
                prefetch(labels, listed[at] + arcs[arc, 0])
        _choose_moves(seen, pulls, len(arcs), salt, heat, state)
        for at in range(len(pixels)):
            labels[pixels[at]] = state[TARGET + at]
        if wake:
            _wake(arcs, pixels, seen, pulls, state, heat, active)


@inline
def _gather(
    weights: Weights,
    arcs: Array,
    labels: Labels,
    pixels: Array,
    seen: Array,
    pulls: Array,
    state: Array,
) -> None:
    last = At(len(labels) - 1)
    for arc in range(0, len(arcs), 2):
        shift, forth, back = At(arcs[arc, 0]), weights[arcs[arc, 1] :], weights[arcs[arc + 1, 1] :]
        to_seen, to_pulls = seen[arc * BATCH :], pulls[arc * BATCH :]
        for at in range(len(pixels)):
            pixel = At(pixels[at])  # an arc that leaves the image weighs 0, so any label will do
            to_seen[at] = labels[min(pixel + shift, last)]
            to_seen[BATCH + at] = labels[min(pixel - shift, last)]
            to_pulls[at], to_pulls[BATCH + at] = forth[pixel], back[pixel]
    for at in range(len(pixels)):
        state[OWN + at], state[ALONE + at] = labels[pixels[at]], len(labels) + pixels[at]


@inline
def _hash(value: Scalar, salt: int) -> Scalar:
    return Int(Int(value ^ salt) * Int(MULTIPLIER))


@inline
def _choose_moves(
    seen: Array, pulls: Array, n_arcs: int, salt: int, heat: int, state: Array
) -> None:
    """Comparing all pairs of arcs beats a hash table: it has no branch or scattered store."""
    for at in range(BATCH):
        state[HOLD + at] = state[LEFT + at] = state[GAIN + at] = 0
        state[RANK + at], state[TARGET + at] = ~SIGN, state[ALONE + at]
    for arc in range(n_arcs):
        for at in range(BATCH):
            state[SUM + at] = 0
        for group in range(0, n_arcs * BATCH, GROUP * BATCH):
            for at in range(BATCH):
                label, total = seen[At(arc * BATCH + at)], state[SUM + at]
                for other in range(GROUP):
                    place = At(group + other * BATCH + at)
                    total = Int(total + Int(pulls[place] * (seen[place] == label)))
                state[SUM + at] = total
        for at in range(BATCH):
            label, total = seen[At(arc * BATCH + at)], state[SUM + at]
            best, best_rank, target = state[GAIN + at], state[RANK + at], state[TARGET + at]
            is_own, rank = label == state[OWN + at], Int(_hash(label, salt) ^ SIGN)
            wins = (Int(total + (rank > best_rank)) > best) & ~is_own
            state[HOLD + at] |= total * is_own  # all arcs to one label have the same total
            state[LEFT + at] |= total * (label == state[ALONE + at])
            state[GAIN + at] = total if wins else best
            state[RANK + at] = rank if wins else best_rank
            state[TARGET + at] = label if wins else target
    for at in range(BATCH):
        own, target, best = state[OWN + at], state[TARGET + at], state[GAIN + at]
        gain = Int((best if best > 0 else state[LEFT + at]) - state[HOLD + at])
        luck = _hash(state[ALONE + at], salt) >> 32 - LUCK_BITS & (1 << LUCK_BITS) - 1
        allowed = (Int(luck * heat) >> LUCK_BITS) + (heat > 0)
        state[GAIN + at] = gain if target != own else -heat
        state[TARGET + at] = target if gain + allowed > 0 else own


@inline
def _wake(
    arcs: Array, pixels: Array, seen: Array, pulls: Array, state: Array, heat: int, active: Mask
) -> None:
    """Other tasks may wake the same neighbours, but those have other colours, and only get True."""
    for at in range(len(pixels)):
        pixel, target = np.int64(pixels[at]), state[TARGET + at]
        for arc in range(len(arcs) if target != state[OWN + at] else 0):
            pull, is_joined = pulls[At(arc * BATCH + at)], seen[At(arc * BATCH + at)] == target
            # The pixel's own flag takes the other writes, and is set right below.
            active[At(pixel + arcs[arc, 0] * ((pull != 0) & (is_joined != (pull > 0))))] = True
        active[At(pixel)] = (heat > 0) & (state[GAIN + at] + heat > 0)
