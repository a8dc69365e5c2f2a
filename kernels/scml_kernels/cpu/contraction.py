"""Contraction and projection. The twin of array/contraction.py: change both together."""

import numpy as np

from scml_kernels.cpu.threads import Team
from scml_kernels.jit import kernel
from scml_kernels.level import Array, Index, Level
from scml_kernels.primitives.branchless import choose
from scml_kernels.primitives.tally import add, new_tally, slot_bits, take, widest_row

END = 0xFFFFFFFF
GATHERED = np.uint64(1024)  # arcs at a time


def contract(team: Team, level: Level, labels: Array, prune: bool = True) -> tuple[Level, Array]:
    n = level.n_nodes
    clusters, heads, links = np.empty(n, Index), np.empty(n, Index), np.empty(n, Index)
    room = np.zeros(n + 2, Index)
    k = _list_members(level.offsets, labels, np.zeros(2 * n, Index), clusters, heads, links, room)
    rows = team.balanced(room[: k + 1])

    # Row lengths are unknown until summed, so each task writes a draft that is then packed.
    draft = Level(room, np.empty_like(level.targets), np.empty_like(level.weights))
    lengths, live = np.empty(k, Index), np.empty(k, np.bool_)
    if not all(team.run(_sum_rows, rows, level, clusters, heads, links, draft, lengths, live)):
        wide = level._replace(weights=level.weights.astype(np.int64))
        return contract(team, wide, labels, prune)
    live |= not prune
    names = np.empty(k, Index)
    n_live = _name_live_first(live, names)
    sizes = team.run(_drop_finished, rows, draft, lengths, names, n_live)

    total = sum(sizes)
    coarse = Level(
        np.zeros(n_live + 1, Index), np.empty(total, Index), np.empty(total, level.weights.dtype)
    )
    tasks = [(sum(sizes[:task]), *span) for task, span in enumerate(rows)]
    team.run(_pack, tasks, draft, lengths, names, coarse)
    return coarse, project(team, names, clusters)


def project(team: Team, labels: Array, mapping: Array) -> Array:
    fine = np.empty(len(mapping), Index)
    team.run(_look_up, team.even(len(mapping)), labels, mapping, fine)
    return fine


@kernel
def _list_members(
    offsets: Array,
    labels: Array,
    numbers: Array,
    clusters: Array,
    heads: Array,
    links: Array,
    room: Array,
) -> int:
    """Number clusters by first node, chain their members, and bound where each row starts."""
    count = 0
    for node in range(len(labels)):
        heads[count] = END
        number = np.int64(numbers[labels[node]])
        count += number == 0
        number = choose(number == 0, count, number)
        numbers[labels[node]] = number
        cluster = Index(number - 1)
        clusters[node], links[node], heads[cluster] = cluster, heads[cluster], node
        room[cluster + 1] += offsets[node + 1] - offsets[node]
    for row in range(count):
        room[row + 1] += room[row]
    return count


@kernel
def _sum_rows(
    level: Level,
    clusters: Array,
    heads: Array,
    links: Array,
    draft: Level,
    lengths: Array,
    live: Array,
    start: int,
    stop: int,
) -> bool:
    """Sum parallel edges, and return whether every sum fits the type of the weights."""
    offsets, targets, weights = level[:3]
    room, fits = draft.offsets, True
    widest = widest_row(room, start, stop)
    tally = new_tally(min(widest, len(live)))
    others, values = (
        np.empty(widest + 1, Index),
        np.empty(widest + 1, weights.dtype),
    )  # few are touched
    end = room[start]
    for cluster in range(Index(start), Index(stop)):
        volume = np.int64(room[cluster + 1] - room[cluster])
        bits = slot_bits(min(volume, len(live)))
        count, node = np.int64(0), heads[cluster]
        while node != END:
            # Gathering first lets the cache misses overlap, and drops inner arcs without a branch.
            gathered = np.uint64(0)
            while node != END and gathered < GATHERED:
                for arc in range(offsets[node], offsets[node + 1]):
                    other = clusters[targets[arc]]
                    others[gathered], values[gathered] = other, weights[arc]
                    gathered += np.uint64(other != cluster)
                node = links[node]
            for at in range(gathered):
                count = add(tally, bits, count, others[at], values[at])
        begin, attracted = end, False
        for position in range(count):
            other, weight = take(tally, position)
            draft.targets[end], draft.weights[end] = other, weight
            kept = weight != 0
            fits &= draft.weights[end] == weight
            attracted |= weight > 0
            end = Index(end + kept)
        lengths[cluster], live[cluster] = end - begin, attracted
    return fits


@kernel
def _name_live_first(live: Array, names: Array) -> int:
    n_live = 0
    for cluster in range(len(live)):
        n_live += live[cluster]
    seen = 0
    for cluster in range(len(live)):
        names[cluster] = seen if live[cluster] else n_live + cluster - seen
        seen += live[cluster]
    return n_live


@kernel
def _drop_finished(
    draft: Level, lengths: Array, names: Array, n_live: int, start: int, stop: int
) -> int:
    """Rename the arcs among live clusters, drop the rest, and return how many are left."""
    room, targets, weights = draft[:3]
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


@kernel
def _look_up(labels: Array, mapping: Array, fine: Array, start: int, stop: int) -> None:
    for node in range(Index(start), Index(stop)):
        coarse = mapping[node]
        fine[node] = labels[coarse] if coarse < len(labels) else coarse
