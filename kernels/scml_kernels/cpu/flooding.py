"""Painting and flooding images of labels. The twin of array/flooding.py: change both together."""

import math
from collections.abc import Sequence

import numpy as np

from scml_kernels.cpu.threads import Range, Team
from scml_kernels.jit import kernel, read_only
from scml_kernels.level import Array, Index
from scml_kernels.primitives.branchless import choose
from scml_kernels.voxels import LOOSE, Shape, overlap, pitches

SHARED_FROM = 1 << 13  # loose voxels; with fewer, waking a thread costs more than a round


def paint(team: Team, table: Array, image: Array, canvas: Array, shift: Shape) -> None:
    source, _ = overlap(image.shape, canvas.shape, shift)
    low, shape = tuple(s.start for s in source), tuple(s.stop - s.start for s in source)
    arrays = read_only(table), read_only(image), canvas
    team.run(_paint_rows, _rows(team, shape), *arrays, low, shape, shift)


def flood(team: Team, image: Array, faces: Array, rounds: Sequence[Shape]) -> None:
    labels, planes, steps = image.ravel(), faces.reshape(3, -1), pitches(image.shape)
    found = team.run(_find_loose, team.even(image.size), labels)
    lists = [(loose, np.empty_like(loose)) for loose in found]
    for levels in rounds:
        crew = team if sum(len(loose) for loose, _ in lists) > SHARED_FROM else Team(1)
        crew.run(_choose_labels, lists, labels, planes, steps, levels)
        counts = crew.run(_take_labels, lists, labels)
        lists = [
            (each[0][:left], each[1]) for each, left in zip(lists, counts, strict=True) if left
        ]


def corners(team: Team, image: Array) -> Array:
    return np.concatenate(team.run(_find_corners, _rows(team, image.shape), read_only(image)))


def _rows(team: Team, shape: Shape) -> list[Range]:
    return [(a // shape[2], b // shape[2]) for a, b in team.even(math.prod(shape))]


@kernel
def _paint_rows(
    table: Array,
    image: Array,
    canvas: Array,
    low: Shape,
    shape: Shape,
    shift: Shape,
    start: int,
    stop: int,
) -> None:
    for row in range(start, stop):
        z, y = low[0] + row // shape[1], low[1] + row % shape[1]
        source = image[z, y, low[2] : low[2] + shape[2]]
        target = canvas[z + shift[0], y + shift[1], low[2] + shift[2] :]
        for x in range(len(source)):
            target[x] = table[source[x]]


@kernel
def _find_loose(labels: Array, start: int, stop: int) -> Array:
    count = 0
    for voxel in range(Index(start), Index(stop)):
        count += labels[voxel] == LOOSE
    loose, end = np.empty(count + 1, Index), np.uint64(0)
    for voxel in range(Index(start), Index(stop) if count else Index(0)):
        loose[end] = voxel
        end += np.uint64(labels[voxel] == LOOSE)
    return loose[:count]


@kernel
def _choose_labels(
    labels: Array, planes: Array, steps: Shape, levels: Shape, loose: Array, taken: Array
) -> None:
    for at in range(len(loose)):
        voxel, label, strongest = np.int64(loose[at]), LOOSE, 0
        for axis in (2, 1, 0):
            behind = Index(np.maximum(voxel - steps[axis], 0))
            ahead = Index((voxel + steps[axis]) * (voxel + steps[axis] < len(labels)))
            for face, other in ((Index(voxel), labels[behind]), (ahead, labels[ahead])):
                code = planes[axis, face]
                wins = (other > LOOSE) & (code > strongest) & (code >= levels[axis])
                label, strongest = choose(wins, other, label), choose(wins, code, strongest)
        taken[at] = label


@kernel
def _take_labels(labels: Array, loose: Array, taken: Array) -> int:
    """Keep the voxels that are still loose at the front, and return their count."""
    left = np.uint64(0)
    for at in range(len(loose)):
        labels[loose[at]], loose[left] = taken[at], loose[at]
        left += np.uint64(taken[at] == LOOSE)
    return int(left)


@kernel
def _find_corners(image: Array, start: int, stop: int) -> Array:
    width = image.shape[2]
    found, count = np.empty((stop - start) * width, np.int64), 0  # few are touched
    for row in range(start, stop):
        z, y = divmod(row, image.shape[1])
        own, below, above = image[z, y], image[max(z - 1, 0), y], image[z, max(y - 1, 0)]
        for x in range(width):
            fresh = ((z == 0) | (own[x] != below[x])) & ((y == 0) | (own[x] != above[x]))
            if fresh and (x == 0 or own[x] != own[x - 1]):
                found[count] = row * width + x
                count += 1
    return found[:count].copy()
