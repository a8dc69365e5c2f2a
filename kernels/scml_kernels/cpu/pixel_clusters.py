"""The clusters of a stencil. The twin of array/pixel_clusters.py: change both together.

primitives/strips.py says why the loops look as they do.
"""

import numpy as np

from scml_kernels.cpu.clusters import number_trees
from scml_kernels.cpu.planes import split_pixels_evenly
from scml_kernels.cpu.threads import ThreadPool
from scml_kernels.jit import kernel
from scml_kernels.level import Array, Index, Labels, Mask, Weights
from scml_kernels.primitives.branchless import choose
from scml_kernels.primitives.forest import find, unite
from scml_kernels.primitives.strips import STRIP, At, Int, clip_to_image, list_flagged
from scml_kernels.stencil import Stencil


def split_pixels(pool: ThreadPool, stencil: Stencil, labels: Labels, others: Labels) -> Labels:
    parents, tasks = np.empty(stencil.n_nodes, Index), split_pixels_evenly(pool, stencil)
    arrays = stencil.weights, labels, others if len(others) else labels, parents
    backward, places = stencil.arcs[1::2], stencil.nearest_places
    is_near = (backward[:, 1:] == places).any(axis=1)
    pool.run(_join_runs, tasks, places[-1], *arrays)
    pool.run(_unite_along, tasks, backward[is_near], *arrays)
    if not is_near.all():
        pool.run(_point_to_roots, tasks, parents)  # after which few long edges join two trees
        pool.run(_unite_along, tasks, backward[~is_near], *arrays)
    return number_trees(pool, parents)


def cut_pixels(pool: ThreadPool, stencil: Stencil, labels: Labels) -> int:
    tasks = split_pixels_evenly(pool, stencil)
    return sum(pool.run(_sum_cut, tasks, stencil.weights, stencil.arcs, labels))


def find_pixel_cores(pool: ThreadPool, stencil: Stencil, labels: Labels, firmness: int) -> Labels:
    cores, is_loose = np.empty(stencil.n_nodes, Index), np.empty(stencil.n_nodes, np.bool_)
    tasks, given = split_pixels_evenly(pool, stencil), (stencil.weights, stencil.arcs, labels)
    pool.run(_weigh_doubts, tasks, *given, firmness, is_loose, cores)  # which holds the holds
    pool.run(_free_followers, tasks, *given, is_loose, cores)
    return cores


@kernel
def _join_runs(
    place: int,
    weights: Weights,
    labels: Labels,
    others: Labels,
    parents: Array,
    start: int,
    stop: int,
) -> None:
    """Point each pixel to the first of its run along x."""
    first = parents[start] = start
    for pixel in range(start + 1, stop):
        at, before = At(pixel), At(pixel - 1)
        is_alike = (labels[at] == labels[before]) & (others[at] == others[before])
        joins = (place >= 0) & (weights[At(pixel + place)] > 0) & is_alike
        first = parents[at] = choose(joins, first, pixel)


@kernel
def _unite_along(
    arcs: Array,
    weights: Weights,
    labels: Labels,
    others: Labels,
    parents: Array,
    start: int,
    stop: int,
) -> None:
    """Test a strip's edges with vectors, and unite only along the first between two parents."""
    joins, news = np.zeros(STRIP, np.uint8), np.zeros(STRIP, np.uint8)
    words, listed = news.view(np.uint64), np.empty(STRIP + 1, Index)
    for begin in range(start, stop, STRIP):
        for arc in range(len(arcs)):
            step = arcs[arc, 0]
            low, high = clip_to_image(begin, min(begin + STRIP, stop), step, len(labels))
            own, seen, pulls = labels[low:high], labels[low + step :], weights[low + arcs[arc, 1] :]
            own_others, seen_others = others[low:], others[low + step :]
            mine, theirs = parents[low:], parents[low + step :]
            for at in range(len(own)):
                is_alike = (seen[at] == own[at]) & (seen_others[at] == own_others[at])
                joins[at] = is_alike & (pulls[at] > 0) & (theirs[at] != mine[at])
            news[0] = joins[0]
            for at in range(len(own) - 1):
                repeats = joins[at] & (mine[at + 1] == mine[at]) & (theirs[at + 1] == theirs[at])
                news[at + 1] = joins[at + 1] & ~repeats
            for at in range(At(len(own)), At(STRIP)):
                news[at] = 0
            for number in range(list_flagged(words, listed)):
                unite(parents, mine[listed[number]], theirs[listed[number]])


@kernel
def _point_to_roots(parents: Array, start: int, stop: int) -> None:
    for pixel in range(At(start), At(stop)):
        if parents[pixel] != pixel:
            parents[pixel] = find(parents, parents[pixel])


@kernel
def _sum_cut(weights: Weights, arcs: Array, labels: Labels, start: int, stop: int) -> int:
    total = 0
    for begin in range(start, stop, STRIP):
        for arc in range(0, len(arcs), 2):
            low, high = clip_to_image(begin, min(begin + STRIP, stop), arcs[arc, 0], len(labels))
            own, seen = labels[low:high], labels[low + arcs[arc, 0] :]
            pulls = weights[low + arcs[arc, 1] :]
            for at in range(len(own)):
                total += pulls[at] * (seen[at] != own[at])
    return total


@kernel
def _weigh_doubts(
    weights: Weights,
    arcs: Array,
    labels: Labels,
    firmness: int,
    is_loose: Mask,
    holds: Array,
    start: int,
    stop: int,
) -> None:
    held, doubted = np.zeros(STRIP, Int), np.zeros(STRIP, Int)
    for begin in range(start, stop, STRIP):
        end = min(begin + STRIP, stop)
        for arc in range(len(arcs)):
            low, high = clip_to_image(begin, end, arcs[arc, 0], len(labels))
            own, seen = labels[low:high], labels[low + arcs[arc, 0] :]
            pulls = weights[low + arcs[arc, 1] :]
            to_held, to_doubted = held[low - begin :], doubted[low - begin :]
            for at in range(len(own)):
                pull, is_inside = Int(pulls[at]), seen[at] == own[at]
                to_held[at] += Int(pull * (is_inside & (pull > 0)))
                to_doubted[at] += Int(abs(pull) * (is_inside != (pull > 0)))
        flags, own_holds = is_loose[begin:end], holds[begin:]
        for at in range(len(flags)):
            flags[at], own_holds[at] = doubted[at] * firmness >= held[at], held[at]
            held[at] = doubted[at] = 0


@kernel
def _free_followers(
    weights: Weights,
    arcs: Array,
    labels: Labels,
    is_loose: Mask,
    cores: Array,
    start: int,
    stop: int,
) -> None:
    drags = np.zeros(STRIP, Int)
    for begin in range(start, stop, STRIP):
        end = min(begin + STRIP, stop)
        for arc in range(len(arcs)):
            low, high = clip_to_image(begin, end, arcs[arc, 0], len(labels))
            seen, pulls = is_loose[low + arcs[arc, 0] :], weights[low + arcs[arc, 1] :]
            sums = drags[low - begin : high - begin]
            for at in range(len(sums)):
                sums[at] += Int(pulls[at] * (seen[at] & (pulls[at] > 0)))
        own, flags, results = labels[begin:end], is_loose[begin:], cores[begin:]
        for at in range(len(own)):
            is_free = flags[at] | (2 * drags[at] >= results[at])
            results[at], drags[at] = len(labels) + begin + at if is_free else own[at], 0
