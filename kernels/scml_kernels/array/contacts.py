"""The contraction of planes. The twin of cpu/contacts.py: change both together."""

from collections.abc import Sequence
from typing import Any

from scml_kernels.array.building import build
from scml_kernels.array.contraction import contract
from scml_kernels.level import Index, Labels, Level, Mask, Weights
from scml_kernels.voxels import CrossingEdges, Shape


def contract_planes(
    xp: Any,
    planes: Weights,
    shifts: Sequence[int],
    shape: Shape,
    labels: Labels,
    is_linked: Mask,
    n_labels: int,
    prune: bool,
    costs: Weights | None,
    further: CrossingEdges | None,
) -> tuple[Level, Labels]:
    """Sum the edges between labels. Return their level, and each label's node as `contract` does.

    Pixel p has an edge of weight planes[c, p] to p + shifts[c], which must be 0 where that would
    leave the image. It counts only between linked pixels. The shape only tells which pixels lie
    near each other. Magnitudes must have WEIGHT_BITS at most, or else sum to less than 2**31.
    With `costs`, the planes hold affinities, and the weight is costs[c, planes[c, p]].
    Any `further` edges between the labels are summed with them.
    """
    edge_parts, weight_parts = ([further.edges], [further.weights]) if further else ([], [])
    for number, shift in enumerate(shifts):
        plane = planes[number] if costs is None else costs[number][planes[number]]
        seen, counts = xp.roll(labels, -shift), is_linked & xp.roll(is_linked, -shift)
        contacts = xp.flatnonzero(counts & (plane != 0) & (labels != seen))  # waits
        edge_parts.append(xp.stack([labels[contacts], seen[contacts]], axis=1))
        weight_parts.append(plane[contacts])
    level = build(xp, n_labels, xp.concatenate(edge_parts), xp.concatenate(weight_parts))
    return contract(xp, level, xp.arange(n_labels, dtype=Index), prune)
