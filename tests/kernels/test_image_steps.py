"""The steps on images, in each form, against their definitions written out voxel by voxel."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse

from factories import matrix_of
from scml_gpu.frontend.matching import number_like
from scml_kernels.backend import to_host
from scml_kernels.voxels import KEPT, MASKED, UNASSIGNED, CrossingEdges, MergeRule

SHAPES = [(5, 9, 11), (1, 13, 10), (7, 1, 6), (4, 5, 1), (1, 1, 1)]
STEPS = np.eye(3, dtype=int)


@pytest.fixture
def backend(each_backend):
    return each_backend


def faces_inside(shape):
    """Each as (axis, voxel, the voxel before it)."""
    return [(k, x, tuple(x - STEPS[k])) for x in np.ndindex(shape) for k in range(3) if x[k]]


def random_block(shape):
    rng = np.random.default_rng(sum(shape))
    faces = rng.choice(np.array([1, 90, 128, 150, 151, 240], np.uint8), (3, *shape))
    standing = rng.choice(np.array([MASKED, KEPT, *[UNASSIGNED] * 8], np.uint8), shape)
    faces *= standing != MASKED
    for axis, here, before in faces_inside(shape):
        faces[axis][here] *= standing[before] != MASKED
    return faces, standing


@pytest.mark.parametrize("cell", [(4, 4, 4), (1, 2, 4)])
@pytest.mark.parametrize("shape", SHAPES)
def test_fragments(backend, shape, cell):
    faces, standing = random_block(shape)
    strongest, best, index = (
        faces.max(axis=0),
        np.zeros(shape),
        np.arange(standing.size).reshape(shape),
    )
    inner = [(faces[k][x], x, y) for k, x, y in faces_inside(shape) if x[k] % cell[k]]
    doubted = np.isin(faces, [90, 128]).any(axis=0)
    for axis, here, before in faces_inside(shape):
        doubted[before] |= faces[axis][here] in (90, 128)
        strongest[before] = max(strongest[before], faces[axis][here])
    for code, x, y in inner:
        best[x], best[y] = max(best[x], code), max(best[y], code)
    joins = np.zeros((standing.size,) * 2, bool)
    for code, x, y in inner:
        joins[index[x], index[y]] = code >= 128 and (code >= 240 or code in (best[x], best[y]))
    groups = sparse.csgraph.connected_components(joins)[1].reshape(shape)
    live = (standing == KEPT) | ((standing == UNASSIGNED) & (strongest >= 128))
    expected = standing.astype(int)
    expected[live] = 2 + np.unique(groups[live], return_inverse=True)[1]

    found = backend.find_fragments(
        backend.to_device(faces),
        backend.to_device(standing),
        MergeRule(cell, 128, 240, (90, 128), (16,) * 3),
    )
    image, sizes, firm = map(to_host, found)
    assert (image == expected).all()
    assert sizes.tolist() == np.bincount(image.ravel(), minlength=2).tolist()
    assert (
        firm.tolist()
        == np.bincount(image[(strongest >= 128) & ~doubted], minlength=len(sizes)).tolist()
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_contacts_and_crossings(backend, shape):
    rng, joining = np.random.default_rng(0), MergeRule((4, 4, 4), 128, 240, (90, 128), (16,) * 3)
    found = backend.find_fragments(*map(backend.to_device, random_block(shape)), joining)
    image, shifts = to_host(found.image).ravel(), [-1, 1, -shape[2], 7, 0]
    codes = rng.integers(256, size=(len(shifts), image.size), dtype=np.uint8)
    costs = rng.integers(-2, 3, (len(shifts), 256), dtype=np.int32)
    costs[:, 0], expected = 0, np.zeros((len(found.sizes),) * 2, int)
    for at, voxel in np.ndindex(codes.shape):
        if not 0 <= voxel + shifts[at] < image.size:
            codes[at, voxel] = 0
        elif min(ends := image[[voxel, voxel + shifts[at]]]) > UNASSIGNED and ends[0] != ends[1]:
            expected[ends, ends[::-1]] += costs[at, codes[at, voxel]]
    planes, labels = (
        backend.to_device(codes),
        found.image.ravel(),
    )
    linked = labels > UNASSIGNED, len(found.sizes)
    further = CrossingEdges(*map(backend.to_device, (np.array([(0, 1)], "u4"), np.array([-7]))), 0)
    expected[[0, 1], [1, 0]] = -7
    level, _ = backend.contract_planes(
        planes, shifts, shape, labels, *linked, False, backend.to_device(costs), further
    )
    assert (matrix_of(level) == expected).all() and len(level.targets) == np.count_nonzero(expected)

    there, sums = np.roll(image, 3), Counter()
    links = [
        (min(u, v), max(u, v), costs[0, c]) for u, v, c in zip(image, there, codes[0], strict=True)
    ]
    links = [(u, v, cost) for u, v, cost in links if UNASSIGNED < u < v]
    for u, v, cost in links:
        sums[u, v] += cost
    edges, totals, repulsion = backend.sum_crossing_edges(
        *map(backend.to_device, (image, there, codes[0], costs[:1])), [0, len(image)]
    )
    pairs = sorted(zip(map(tuple, edges.tolist()), totals.tolist(), strict=True))
    assert pairs == sorted(item for item in sums.items() if item[1])
    assert repulsion == sum(min(cost, 0) for *_, cost in links)


@pytest.mark.parametrize("shape", SHAPES)
def test_flood_and_corners(backend, shape):
    faces, _ = random_block(shape)
    faces[0, 0] = faces[1, :, 0] = faces[2, :, :, 0] = 0
    image = np.random.default_rng(1).choice(np.array([0, 2, 3, 4, *[UNASSIGNED] * 20], "u4"), shape)
    rounds, expected = [(256, 150, 150), (90, 90, 90), (1, 1, 256)], image.copy()
    depths = np.zeros(shape, int)
    for axis, here, before in faces_inside(shape):
        for voxel in (here, before):
            depths[voxel] = max(depths[voxel], faces[axis][here])
    for levels in rounds:
        offers = {}
        for axis, here, before in faces_inside(shape):
            for side, (taker, giver) in enumerate([(before, here), (here, before)]):
                code = faces[axis][here]
                if expected[taker] == UNASSIGNED < expected[giver] and code >= levels[axis]:
                    offer = code, depths[giver], axis, side, expected[giver]
                    offers.setdefault(taker, []).append(offer)
        for taker, offered in offers.items():
            expected[taker] = max(offered)[-1]
    flooded = backend.to_device(image)
    backend.fill(flooded, backend.to_device(faces), rounds)
    assert (to_host(flooded) == expected).all()

    joined = {x for _, x, before in faces_inside(shape) if expected[x] == expected[before]}
    corners = [at for at, x in enumerate(np.ndindex(shape)) if x not in joined]
    assert backend.find_corners(flooded).tolist() == corners


@pytest.mark.parametrize("shape", SHAPES)
def test_borders_through_the_interior_are_released(backend, shape):
    faces, _ = random_block(shape)
    faces[0, 0] = faces[1, :, 0] = faces[2, :, :, 0] = 0
    image = np.random.default_rng(1).choice(np.array([0, 1, 3, 4, *[2] * 30], "u4"), shape)
    is_movable, expected = np.array([False, False, True, True, False]), image.copy()
    for axis, here, before in faces_inside(shape):
        if {image[here], image[before]} == {2, 3} and faces[axis][here] >= 200:
            for z, y, x in (here, before):
                around = np.s_[z, max(y - 1, 0) : y + 2, max(x - 2, 0) : x + 3]
                expected[around][is_movable[image[around]]] = UNASSIGNED
    released, move = backend.to_device(image), backend.to_device
    backend.release_borders(released, move(faces), move(is_movable), 200, (0, 1, 2))
    assert (to_host(released) == expected).all()


def test_paint(backend):
    image, canvas = np.arange(60, dtype="u4").reshape(3, 4, 5), backend.xp.zeros((2, 6, 3), "u4")
    backend.paint(
        backend.to_device(np.arange(60, dtype="u4") * 2),
        backend.to_device(image),
        canvas,
        (-1, 1, -3),
    )
    assert (to_host(canvas) == np.pad(2 * image[1:, :, 3:], ((0, 0), (1, 1), (0, 1)))).all()


def test_every_type_gives_the_same_codes(backend):
    values = np.arange(256, dtype=np.uint8).reshape(2, 8, 16)
    for stored, full in [(values, 255), (values / 255, 1), (values.astype("u2") * 257, 65535)]:
        for inverted in (False, True):
            codes = to_host(backend.encode(backend.to_device(stored)[:, ::-1], full, inverted))
            assert (codes[:, ::-1] == np.maximum(~values if inverted else values, 1)).all()
    for fault in (np.nan, -0.01, 1.01, np.inf):
        assert backend.encode(backend.to_device(np.array([[0.5, fault]])), 1, False) is None


def test_segments_keep_the_numbers_of_their_counterparts():
    earlier = np.array([5, 5, 5, 5, 5, 1, 1, 2, 0, 0, 3], np.uint32)
    labels = np.array([1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 0], np.uint32)
    assert number_like(labels, earlier).tolist() == [4, 4, 5, 5, 5, 1, 1, 1, 6, 6, 0]


@pytest.mark.parametrize("shape", [(9, 14, 70), (1, 30, 20), (1, 1, 1)])
@pytest.mark.parametrize("period", [1, 3])
def test_each_wall_is_crossed_once(backend, shape, period):
    rng, reach = np.random.default_rng(0), 5
    image = rng.choice([MASKED, UNASSIGNED, 2, 3, 4], shape, p=[0.03, 0.67, 0.1, 0.1, 0.1])
    for axis in range(3):
        nearest = rng.integers(30, size=shape, dtype=np.uint8)
        np.moveaxis(nearest, axis, 0)[0], expected = 0, Counter()
        lines = (np.moveaxis(each, axis, -1).reshape(-1, shape[axis]) for each in (image, nearest))
        for labels, affinities in zip(*lines, strict=True):
            for start, end in pairwise(np.flatnonzero(labels != UNASSIGNED)):
                ends, weakest = labels[[start, end]], affinities[start + 1 : end + 1].min()
                passes_seam = start // period != end // period
                if 1 < end - start <= reach and weakest and ends.min() and passes_seam:
                    expected[(*ends, weakest)] += 1
        window = tuple(slice(0, shape[at], period if at == axis else 1) for at in range(3))
        given = map(backend.to_device, (image.astype("u4"), nearest))
        found = zip(*map(to_host, backend.cross_walls(*given, axis, window, reach)), strict=True)
        assert Counter(each for each in found if min(each[:2]) > UNASSIGNED) == expected
