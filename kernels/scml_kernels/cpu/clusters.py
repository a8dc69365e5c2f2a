"""Cuts and connected parts. The twin of array/clusters.py: change both together."""

import numpy as np

from scml_kernels.cpu.scanning import make_zeros, with_firsts
from scml_kernels.cpu.threads import ThreadPool, fixed_batches
from scml_kernels.jit import kernel, read_only
from scml_kernels.level import ALL_TOUCH, Array, Edges, Index, Labels, Level, Weights
from scml_kernels.primitives.atomics import fetch_and_raise
from scml_kernels.primitives.forest import find, unite
from scml_kernels.primitives.tally import longest_row


def cut(pool: ThreadPool, level: Level, labels: Labels) -> int:
    return sum(pool.run(_cut_of_rows, pool.balanced(level.offsets), level, labels)) // 2


def split(pool: ThreadPool, level: Level, labels: Labels, others: Labels) -> Array:
    parents = np.empty(level.n_nodes, Index)
    pool.run(_count_up, pool.even(level.n_nodes), parents)
    pool.run(_unite_rows, pool.balanced(level.offsets), level, labels, others, parents)
    return number_trees(pool, parents)


def number_trees(pool: ThreadPool, parents: Array) -> Labels:
    """Number the sets of a forest by their roots, which spoils the forest."""
    roots, ranges = np.empty(len(parents), Index), pool.even(len(parents))
    counts = pool.run(_find_roots, ranges, parents, roots)
    pool.run(_number_roots, with_firsts(ranges, counts), roots, parents)
    pool.run(look_up, ranges, parents, roots, roots)
    return roots


def renumber(pool: ThreadPool, labels: Labels, bound: int) -> Array:
    return number_clusters(pool, labels, bound)[0]


def number_clusters(pool: ThreadPool, labels: Labels, bound: int) -> tuple[Labels, int]:
    """Renumber the labels, and count them."""
    table, numbered, ranges = make_zeros(pool, bound), np.empty_like(labels), pool.even(len(labels))
    pool.run(_note_first_nodes, ranges, labels, table)
    counts = pool.run(_list_new_labels, ranges, labels, table, numbered)
    listed = [(start, start + count) for (start, _), count in zip(ranges, counts, strict=True)]
    pool.run(_number_listed, with_firsts(listed, counts), numbered, table)
    pool.run(look_up, ranges, table, labels, numbered)
    return numbered, sum(counts)


def repulsion(pool: ThreadPool, level: Level) -> int:
    return sum(pool.run(_negative_sum, pool.even(len(level.weights)), level.weights)) // 2


def cut_of_edges(pool: ThreadPool, edges: Edges, weights: Weights, labels: Labels) -> float:
    batches = fixed_batches(len(edges))
    return sum(pool.run(_cut_of_batch, batches, read_only(edges), read_only(weights), labels), 0.0)


@kernel
def _negative_sum(weights: Weights, start: int, stop: int) -> int:
    total = 0
    for arc in range(Index(start), Index(stop)):
        total += min(weights[arc], 0)
    return total


@kernel
def _cut_of_batch(edges: Edges, weights: Weights, labels: Labels, start: int, stop: int) -> float:
    total = 0.0
    for edge in range(Index(start), Index(stop)):
        if labels[edges[edge, 0]] != labels[edges[edge, 1]]:
            total += weights[edge]
    return total


@kernel
def _cut_of_rows(level: Level, labels: Labels, start: int, stop: int) -> int:
    offsets, targets, weights = level.offsets, level.targets, level.weights
    total = 0
    for node in range(Index(start), Index(stop)):
        for arc in range(offsets[node], offsets[node + 1]):
            total += weights[arc] * (labels[targets[arc]] != labels[node])
    return total


@kernel
def _unite_rows(
    level: Level, labels: Labels, others: Labels, parents: Array, start: int, stop: int
) -> None:
    offsets, targets, weights = level.offsets, level.targets, level.weights
    mates = np.empty(longest_row(offsets, start, stop), Index)
    is_lifted = level.touching != ALL_TOUCH
    for node in range(Index(start), Index(stop)):
        count, root = Index(0), node
        for arc in range(offsets[node], offsets[node + 1]):  # listing needs no branch
            other = targets[arc]
            holds = weights[arc] & level.touching != 0 if is_lifted else weights[arc] > 0
            inside = (other < node) & holds & (labels[other] == labels[node])
            if len(others):
                inside &= others[other] == others[node]
            mates[count], count = other, Index(count + inside)
        for at in range(count):
            if parents[mates[at]] != root:
                unite(parents, mates[at], root)
                root = find(parents, node)


@kernel
def _count_up(values: Array, start: int, stop: int) -> None:
    for at in range(Index(start), Index(stop)):
        values[at] = at


@kernel
def _find_roots(parents: Array, roots: Array, start: int, stop: int) -> int:
    """Find each node's root, and count the roots."""
    count = 0
    for node in range(Index(start), Index(stop)):
        roots[node] = find(parents, node)
        count += roots[node] == node
    return count


@kernel
def _number_roots(roots: Array, numbers: Array, count: int, start: int, stop: int) -> None:
    for node in range(Index(start), Index(stop)):
        numbers[node] = count
        count += roots[node] == node


@kernel
def _note_first_nodes(labels: Labels, firsts: Array, start: int, stop: int) -> None:
    """Count them from the end, so that 0 stands for none."""
    for node in range(Index(start), Index(stop)):
        if firsts[labels[node]] < len(labels) - node:
            fetch_and_raise(firsts, labels[node], len(labels) - node)


@kernel
def _list_new_labels(labels: Labels, firsts: Array, listed: Array, start: int, stop: int) -> int:
    end = Index(start)
    for node in range(Index(start), Index(stop)):
        listed[end] = labels[node]
        end = Index(end + (firsts[labels[node]] == len(labels) - node))
    return int(end) - start


@kernel
def _number_listed(listed: Array, numbers: Array, first: int, start: int, stop: int) -> None:
    for at in range(Index(start), Index(stop)):
        numbers[listed[at]] = first + at - start


@kernel
def look_up(labels: Labels, mapping: Labels, fine: Array, start: int, stop: int) -> None:
    for node in range(Index(start), Index(stop)):
        coarse = mapping[node]
        fine[node] = labels[coarse] if coarse < len(labels) else coarse
