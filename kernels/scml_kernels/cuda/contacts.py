"""The contraction of planes. The twin of array/contacts.py: change both together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from scml_kernels.cuda.building import build_from_sums, list_keys
from scml_kernels.cuda.launching import on_items
from scml_kernels.cuda.segments import allocate_rows, allocate_sizes, sums_within_rows
from scml_kernels.level import Labels, Level, Mask, Weights
from scml_kernels.voxels import CrossingEdges, Shape

SIDE = 4  # as in the kernel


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
    tasks = len(shifts) * math.prod(-(-size // SIDE) for size in shape)
    # Affinities are unsigned bytes, which the kernel takes for signed ones and casts back.
    planes = planes if costs is None else planes.view(xp.int8)
    edges = planes, costs, xp.asarray(np.array(shifts, np.int64))
    given, sizes = (len(labels), *shape, *edges, labels, is_linked), allocate_sizes(xp, n_labels)
    on_items(xp, "contacts.count_contacts", tasks, *given, *sizes, weights=planes)
    if further:
        keys, weights = list_keys(xp, further.edges), further.weights.astype(xp.int32)
        on_items(xp, "segments.count_by_row", len(keys), keys, *sizes)
    rows, _ = allocate_rows(xp, sizes[-1], xp.int32)
    placed = rows.offsets.copy(), rows.columns, rows.values
    on_items(xp, "contacts.place_contacts", tasks, *given, *placed, weights=planes)
    if further:
        on_items(xp, "segments.place_by_row", len(keys), keys, weights, *placed)
    sums = sums_within_rows(xp, rows)
    del rows, placed
    return build_from_sums(xp, n_labels, sums, prune)
