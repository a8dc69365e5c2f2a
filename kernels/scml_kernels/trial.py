"""A small solve and a small segmentation, step by step, for comparing two back ends."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from scml_kernels.backend import Backend, to_host
from scml_kernels.layout import lay_out, tabulate_planes
from scml_kernels.level import CLASSES, Index
from scml_kernels.stencil import Planes
from scml_kernels.voxels import MAX_AFFINITY, UNASSIGNED, MergeRule

NODES, EDGES, SHAPE = 700, 3000, (5, 9, 10)
Trial = Callable[[Backend], Iterator[tuple[str, Any]]]  # yields each step's name and result


def first_difference(trial: Trial, first: Backend, second: Backend) -> str | None:
    """Name the first step whose results differ, if any does."""
    for (step, one), (_, other) in zip(trial(first), trial(second), strict=True):
        one, other = (each if np.isscalar(each) else to_host(each) for each in (one, other))
        if not np.array_equal(one, other):
            return step
    return None


def try_graph_steps(backend: Backend) -> Iterator[tuple[str, Any]]:
    rng, move = np.random.default_rng(0), backend.to_device
    edges = rng.integers(NODES, size=(EDGES, 2)).astype(Index)
    edges[: EDGES // 3, 0] = 0  # a hub
    whole = rng.integers(-4, 6, EDGES, np.int32)
    real = backend.convert(move(whole.astype(np.float32) / 4), np.float64)
    yield "count_classes", backend.count_classes(real)[0]
    for weights in (move(whole), backend.scale(real, move(np.full(CLASSES, 2.0**40)))):
        level = backend.build(NODES, move(edges), weights)
        yield "build", level.offsets
        labels, _ = backend.pair(level, backend.nothing, 1, 2)
        yield "pair", labels
        coarse, mapping = backend.contract(level, labels)
        yield "contract", mapping
        labels = backend.project(backend.pair(coarse, backend.nothing, 2, 1)[0], mapping)
        active = move(np.ones(NODES, np.bool_))
        labels, active = backend.move(level, labels, active, backend.nothing, 3, True)
        yield "move", labels
        yield "move", active
        labels = backend.split(level, labels, backend.nothing)
        yield "split", labels
        yield "find_cores", backend.find_cores(level, labels, 2)
        yield "cut", backend.cut(level, labels)
        yield "repulsion", backend.repulsion(coarse)
    yield "cut_of_edges", backend.cut_of_edges(move(edges), real, labels)
    yield from _try_stencil_steps(backend)


def _try_stencil_steps(backend: Backend) -> Iterator[tuple[str, Any]]:
    rng, move, pixels = (
        np.random.default_rng(0),
        backend.to_device,
        np.arange(NODES).reshape(-1, 35),
    )
    pairs = [(each[:-step], each[step:]) for each in (pixels, pixels.T) for step in (1, 4)]
    edges = np.concatenate([np.stack(pair, axis=-1).reshape(-1, 2) for pair in pairs]).astype(Index)
    weights = rng.integers(-2, 9, len(edges), np.int16)
    planes = Planes.allocate(backend.xp, NODES, (1, 4, 35, 140), np.int16)
    table = move(tabulate_planes(planes))
    yield "place_edges", backend.place_edges(planes, table, move(edges), move(weights), 0)[0]
    stencil = lay_out(backend, planes, backend.survey(planes))
    yield "survey", stencil.repulsion
    yield "find_leaks", np.array([*stencil.shape, *stencil.colouring])
    yield "expand", backend.expand(stencil).offsets
    labels, is_loose = backend.join_calm_pixels(stencil, 4, 1)
    yield "join_calm_pixels", labels
    backend.move_pixels(stencil, labels, is_loose, 1, 0, False)
    active = backend.find_unsettled(stencil, labels, 3)
    yield "find_unsettled", active
    backend.move_pixels(stencil, labels, active, 2, 3, True)
    yield "move_pixels", labels
    yield "move_pixels", active
    labels = backend.split(stencil, labels, backend.nothing)
    yield "split_pixels", labels
    yield "cut_pixels", backend.cut(stencil, labels)
    yield "find_pixel_cores", backend.find_cores(stencil, labels, 2)
    yield "contract_planes", backend.contract(stencil, labels)[0].offsets


def try_image_steps(backend: Backend) -> Iterator[tuple[str, Any]]:
    rng, move = np.random.default_rng(0), backend.to_device
    nearest: Any = backend.encode(move(rng.random((3, *SHAPE), np.float32)), 1, False)
    yield "encode", nearest
    nearest[0, 0] = nearest[1, :, 0] = nearest[2, :, :, 0] = 0
    rule = MergeRule((4, 4, 4), 150, 240, (60, 190), (8, 8, 8))
    found = backend.find_fragments(nearest, move(np.full(SHAPE, UNASSIGNED, np.uint8)), rule)
    yield from (("find_fragments", each) for each in found)
    costs = move(np.tile(np.arange(MAX_AFFINITY + 1, dtype=np.int32) % 7 * -1, (3, 1)))
    shifts = [-SHAPE[1] * SHAPE[2], -SHAPE[2], -1]
    planes, labels = nearest.reshape(3, -1), found.image.ravel()
    is_linked, count = labels > UNASSIGNED, len(found.sizes)
    window = tuple(slice(0, size, 1) for size in SHAPE)
    crossings = backend.cross_walls(found.image, nearest[2], 2, window, 5)
    walls = backend.sum_crossing_edges(*crossings, costs[:1], [0, len(crossings.here)])
    yield "cross_walls", np.sort(to_host(walls.weights))
    level, _ = backend.contract_planes(
        planes, shifts, SHAPE, labels, is_linked, count, False, costs, walls
    )
    yield "contract_planes", level.offsets
    yield "contract_planes", backend.repulsion(level)

    boxes = np.array([[0, 1, 2, 3, 4, 5], [1, 0, 0, 3, 4, 5]])
    here, there = backend.take_boxes(found.image, boxes, False).reshape(2, -1)
    affinities = backend.take_boxes(nearest[0], boxes[:1], False)
    yield "take_boxes", affinities
    crossing = backend.sum_crossing_edges(here, there, affinities, costs, [0, 9, 9, len(here)])
    yield "sum_crossing_edges", np.sort(to_host(crossing.weights))

    image, table = backend.xp.zeros(SHAPE, Index), np.arange(len(found.sizes), dtype=Index)
    backend.paint(move(table), found.image, image, (0, 1, -1))
    backend.release_borders(image, nearest, move(table > 2), 200, (0, 1, 1))
    backend.fill(image, nearest, [(100, 100, 100), (1, 1, 1)])
    yield "fill", image
    yield "find_corners", backend.find_corners(image)
