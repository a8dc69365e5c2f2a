"""The linear relaxation: pay for shares of edges that sum to one around each conflicted cycle.

Its dual is the packing of cycles in packing.py.
"""

import numpy as np

from scml_kernels.jit import kernel
from scml_kernels.level import Array, Index, Level
from scml_kernels.primitives.heap import discard, new_heap, put
from scml_kernels.primitives.trail import Trail, trace

WHOLE = 1 << 40  # the length of a share of 1
HOP = 1 << 16  # added for each edge, so that the shortest of equal paths wins


@kernel
def uncovered_cycles(
    paths: Level,
    ends: Array,
    shares: Array,
    trail: Trail,
    negatives: Array,
    slack: float,
    patience: int,
    starts: Array,
    members: Array,
) -> int:
    """For each negative edge, a cycle of low share, if there is one below 1 - slack.

    Dijkstra from both ends, which gives up after settling `patience` nodes. Returns how many
    cycles were written; those that `members` has no room for are left out.
    """
    offsets, targets, numbers = paths[:3]
    sides, reached_by, reached = trail
    n, found = len(sides), 0
    distances, queues = np.empty(n, np.int64), (new_heap(n), new_heap(n))
    sizes, counts = np.zeros(2, np.int64), np.zeros(2, np.int64)
    for edge in negatives:
        best, bridge = np.int64((1 - slack - shares[edge]) * WHOLE), np.int64(-1)
        for side in range(2):
            end = ends[edge, side]
            sides[end], reached_by[end], reached[side, 0], distances[end] = side, -1, end, 0
            sizes[side], counts[side] = put(queues[side], np.int64(0), end, np.int64(0)), 1
        for _ in range(patience):
            if min(sizes[0], sizes[1]) == 0 or -queues[0].keys[0] - queues[1].keys[0] >= best:
                break
            side = 1 if counts[1] < counts[0] else 0
            queue = queues[side]
            node = queue.items[0]
            sizes[side] = discard(queue, sizes[side], node)
            for arc in range(offsets[node], offsets[node + 1]):
                other, step = targets[arc], Index(numbers[arc] - 1)
                distance = distances[node] + np.int64(shares[step] * WHOLE) + HOP
                if sides[other] == 1 - side:
                    if distance + distances[other] < best:
                        best, bridge = distance + distances[other], np.int64(step)
                elif distance < (best if sides[other] < 0 else distances[other]):
                    if sides[other] < 0:
                        sides[other], reached[side, counts[side]] = side, other
                        counts[side] += 1
                    distances[other], reached_by[other] = distance, step
                    sizes[side] = put(queue, sizes[side], other, -distance)

        length = starts[found]
        if bridge >= 0 and length + counts[0] + counts[1] <= len(members):
            members[length], members[length + 1] = edge, bridge
            length = trace(ends, reached_by, ends[bridge, 0], members, length + 2)
            found += 1
            starts[found] = trace(ends, reached_by, ends[bridge, 1], members, length)
        for side in range(2):
            for node in reached[side, : counts[side]]:
                sides[node] = -1
            while sizes[side]:
                sizes[side] = discard(
                    queues[side], sizes[side], queues[side].items[sizes[side] - 1]
                )
    return found


@kernel
def balance(starts: Array, members: Array, amounts: Array, prices: Array, rates: Array) -> None:
    """One sweep of coordinate ascent on the augmented Lagrangian of the packing.

    An edge's price, where positive, is its share, and rises with its load at its rate. Each cycle
    changes its amount until its shares would sum to one.
    """
    for number in range(len(amounts)):
        cycle, covered, stiffness = members[starts[number] : starts[number + 1]], 0.0, 0.0
        for edge in cycle:
            covered += max(prices[Index(edge)], 0.0)
            stiffness += rates[Index(edge)]
        change = max((1 - covered) / stiffness, -amounts[number])
        if change != 0:
            amounts[number] += change
            for edge in cycle:
                prices[Index(edge)] += change * rates[Index(edge)]
