"""Contraction and projection. The twin of array/contraction.py: change both together."""

import numpy as np

from scml_kernels.cpu.clusters import look_up, number_clusters
from scml_kernels.cpu.scanning import accumulate_in_place, make_zeros, with_firsts
from scml_kernels.cpu.threads import Range, ThreadPool
from scml_kernels.jit import kernel
from scml_kernels.level import Array, Index, Labels, Level, Mask
from scml_kernels.primitives.atomics import fetch_and_add
from scml_kernels.primitives.tally import (
    add,
    longest_row,
    new_direct_tally,
    new_tally,
    prefetch,
    take,
)

AHEAD = 8  # members; their rows lie apart, so the processor cannot foresee them
ARCS_A_SLOT = 2  # a task with this many arcs for each cluster can afford a slot for each


def contract(
    pool: ThreadPool, level: Level, labels: Labels, prune: bool = True
) -> tuple[Level, Array]:
    clusters, k = number_clusters(pool, labels, 2 * level.n_nodes)
    members, starts, room = _sort_by_cluster(pool, level, clusters, k)
    rows = pool.balanced(room)

    # Row lengths are unknown until summed, so each task writes a draft that is then packed.
    draft = Level(room, np.empty_like(level.targets), np.empty_like(level.weights))
    lengths, live = np.empty(k, Index), np.empty(k, np.bool_)
    counts = pool.run(
        _sum_rows, rows, level, clusters, members, starts, prune, draft, lengths, live
    )
    if min(counts) < 0:
        wide = level._replace(weights=level.weights.astype(np.int64))
        return contract(pool, wide, labels, prune)
    n_live, names = sum(counts), name_live_first(pool, rows, counts, live)
    sizes = pool.run(_drop_finished, rows, draft, lengths, names, n_live)

    arcs = sum(sizes)
    coarse = Level(
        np.empty(n_live + 1, Index), np.empty(arcs, Index), np.empty(arcs, level.weights.dtype)
    )
    coarse.offsets[0] = 0
    pool.run(_pack, with_firsts(rows, sizes), draft, lengths, names, coarse)
    pool.run(look_up, pool.even(len(clusters)), names, clusters, clusters)
    return coarse, clusters


def project(pool: ThreadPool, labels: Labels, mapping: Labels) -> Array:
    fine = np.empty(len(mapping), Index)
    pool.run(look_up, pool.even(len(mapping)), labels, mapping, fine)
    return fine


def name_live_first(pool: ThreadPool, rows: list[Range], counts: list[int], live: Mask) -> Labels:
    """Number the live clusters and then the others, given how many live in each range."""
    names = np.empty(len(live), Index)
    pool.run(_name_live_first, with_firsts(rows, counts), live, sum(counts), names)
    return names


def _sort_by_cluster(
    pool: ThreadPool, level: Level, clusters: Labels, k: int
) -> tuple[Array, Array, Array]:
    """Return the nodes by cluster, where each cluster starts, and where its arcs would."""
    n, ranges = level.n_nodes, pool.even(level.n_nodes)
    starts, room, ranks = make_zeros(pool, k + 1), make_zeros(pool, k + 1), np.empty(n, Index)
    pool.run(_count_members, ranges, level.offsets, clusters, starts, room, ranks)
    accumulate_in_place(pool, starts)
    accumulate_in_place(pool, room)
    members = np.empty(n + 2 * AHEAD, Index)
    members[n:] = 0
    pool.run(_place_members, ranges, clusters, starts, ranks, members)
    return members, starts, room


@kernel
def _count_members(
    offsets: Array, clusters: Labels, sizes: Array, room: Array, ranks: Array, start: int, stop: int
) -> None:
    for node in range(Index(start), Index(stop)):
        ranks[node] = fetch_and_add(sizes, clusters[node] + 1, 1)
        fetch_and_add(room, clusters[node] + 1, offsets[node + 1] - offsets[node])


@kernel
def _place_members(
    clusters: Labels, starts: Array, ranks: Array, members: Array, start: int, stop: int
) -> None:
    for node in range(Index(start), Index(stop)):
        members[starts[clusters[node]] + ranks[node]] = node


@kernel
def _sum_rows(
    level: Level,
    clusters: Labels,
    members: Array,
    starts: Array,
    prune: bool,
    draft: Level,
    lengths: Array,
    live: Mask,
    start: int,
    stop: int,
) -> int:
    """Sum parallel edges. Return how many clusters live on, or -1 if a sum needs more bits."""
    offsets, targets, weights = level.offsets, level.targets, level.weights
    longest = longest_row(draft.offsets, start, stop)
    if len(live) * ARCS_A_SLOT <= draft.offsets[stop] - draft.offsets[start]:
        tally = new_direct_tally(len(live), longest)
    else:
        tally = new_tally(min(longest, len(live)))
    end, fits, n_live = draft.offsets[start], True, 0
    for cluster in range(Index(start), Index(stop)):
        begin, count, heaviest = end, Index(0), 0
        for at in range(starts[cluster], starts[cluster + 1]):
            prefetch(offsets, members[at + 2 * AHEAD])
            prefetch(targets, offsets[members[at + AHEAD]])
            prefetch(weights, offsets[members[at + AHEAD]])
            for arc in range(offsets[members[at]], offsets[members[at] + 1]):
                count = add(tally, count, clusters[targets[arc]], weights[arc])
        for at in range(count):
            other, weight = take(tally, at)
            weight *= other != cluster
            draft.targets[end], draft.weights[end] = other, weight
            fits &= draft.weights[end] == weight
            heaviest, end = max(heaviest, weight), Index(end + (weight != 0))
        lengths[cluster], live[cluster] = end - begin, heaviest > 0 or not prune
        n_live += live[cluster]
    return n_live if fits else -1


@kernel
def _name_live_first(
    live: Mask, n_live: int, names: Array, seen: int, start: int, stop: int
) -> None:
    for cluster in range(Index(start), Index(stop)):
        names[cluster] = seen if live[cluster] else n_live + cluster - seen
        seen += live[cluster]


@kernel
def _drop_finished(
    draft: Level, lengths: Array, names: Array, n_live: int, start: int, stop: int
) -> int:
    """Rename the arcs among live clusters, drop the rest, and return how many are left."""
    room, targets, weights = draft.offsets, draft.targets, draft.weights
    read = end = room[start]
    for cluster in range(Index(start), Index(stop)):
        begin, row_end = end, Index(read + lengths[cluster])
        if names[cluster] < n_live:
            for arc in range(read, row_end):
                other = names[targets[arc]]
                targets[end], weights[end] = other, weights[arc]
                end = Index(end + (other < n_live))
        read, lengths[cluster] = row_end, end - begin
    return int(end - room[start])


@kernel
def _pack(
    draft: Level, lengths: Array, names: Array, coarse: Level, first: int, start: int, stop: int
) -> None:
    end = first
    for cluster in range(Index(start), Index(stop)):
        end += lengths[cluster]
        if names[cluster] < len(coarse.offsets) - 1:
            coarse.offsets[names[cluster] + 1] = end
    targets, weights = draft.targets[draft.offsets[start] :], draft.weights[draft.offsets[start] :]
    packed_targets, packed_weights = coarse.targets[first:end], coarse.weights[first:end]
    for arc in range(end - first):
        packed_targets[arc], packed_weights[arc] = targets[arc], weights[arc]
