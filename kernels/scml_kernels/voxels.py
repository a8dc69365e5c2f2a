"""What the steps on images share. An image has three axes, of which some may have length 1."""

from typing import NamedTuple, TypeAlias

from scml_kernels.level import Array, Edges, Labels, Weights

Shape = tuple[int, ...]
Window = tuple[slice, ...]
# One byte for each edge, which is 0 if the edge is absent. The *nearest* ones are those from each
# voxel to the one before it, along each of the three axes.
Affinities: TypeAlias = Array

MAX_AFFINITY = 255
OVERSHOOT = 0.001  # rounding leaves values this share of their range outside it
# An image has two special labels, and those of its fragments or segments count on from there.
MASKED, UNASSIGNED, FIRST_LABEL = 0, 1, 2
# A voxel's status is MASKED, UNASSIGNED unless a neighbour attracts it, or KEPT in any case.
KEPT = 2


class MergeRule(NamedTuple):
    """How voxels join to fragments."""

    cell: Shape  # no fragment leaves one; powers of two
    attracts: int  # the lowest affinity that attracts
    merge_threshold: int  # and the lowest that joins in any case
    uncertain: tuple[int, int]  # the lowest and highest that are neither boundary nor inside
    block: Shape  # of whole cells; a voxel does not see its edge to one in a later block


class Fragments(NamedTuple):
    """The last two fields have one entry for each label, MASKED and UNASSIGNED among them."""

    image: Labels
    sizes: Array
    confident: Array  # how many of its voxels have an attracting neighbour, and no uncertain one


class Crossings(NamedTuple):
    """Edges between voxels, by the labels at their ends."""

    here: Labels
    there: Labels
    affinities: Affinities


class CrossingEdges(NamedTuple):
    """The summed edges between different labels, lower label first, without those of sum 0."""

    edges: Edges
    weights: Weights
    repulsion: int  # the sum of the negative costs before summing


def pitches(shape: tuple[int, ...]) -> Shape:
    """Return how far apart neighbours along each axis are in row-major order."""
    return shape[-2] * shape[-1], shape[-1], 1


def overlap(first: Shape, second: Shape, shift: Shape) -> tuple[Window, Window]:
    """Return the voxels x of the first image for which x + shift is in the second, and those."""
    spans = [(max(-s, 0), min(a, b - s), s) for a, b, s in zip(first, second, shift, strict=True)]
    return (
        tuple(slice(low, high) for low, high, _ in spans),
        tuple(slice(low + step, high + step) for low, high, step in spans),
    )


def neighbours_along(axis: int) -> tuple[Window, Window]:
    """Return the voxels that have one after them along this axis, and those."""
    before = [slice(None)] * axis
    return (*before, slice(-1)), (*before, slice(1, None))


def count_voxels(boxes: Array) -> int:
    """Each row is a box: its first voxel, and its shape."""
    return int(boxes[:, 3:].prod(axis=1).sum())
