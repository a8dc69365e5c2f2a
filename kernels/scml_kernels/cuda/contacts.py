"""The contraction of planes. The twin of array/contacts.py: change both together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from scml_kernels.cuda.building import level_of
from scml_kernels.cuda.contraction import drop_finished
from scml_kernels.cuda.launching import on_items
from scml_kernels.cuda.segments import sums_by_key
from scml_kernels.level import Index, Labels, Level, Mask, Weights
from scml_kernels.voxels import Shape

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
) -> tuple[Level, Labels]:
    tasks, counts = len(shifts) * math.prod(-(-size // SIDE) for size in shape), xp.zeros(2, Index)
    # Affinities are unsigned bytes, which the kernel takes for signed ones and casts back.
    planes = planes if costs is None else planes.view(xp.int8)
    given = (
        len(labels),
        *shape,
        planes,
        costs,
        xp.asarray(np.array(shifts, np.int64)),
        labels,
        is_linked,
    )
    on_items(xp, "contacts.emit_contacts", tasks, *given, counts, None, None, weights=planes)
    m = int(counts[0])  # waits
    keys, sums = xp.empty(m, xp.int64), xp.empty(m, xp.int32)
    listed = counts[1:], keys, sums
    on_items(xp, "contacts.emit_contacts", tasks * (m > 0), *given, *listed, weights=planes)
    del listed
    keys, sums = sums_by_key(xp, n_labels, keys, sums)
    if prune:
        return drop_finished(xp, n_labels, keys, sums)
    return level_of(xp, n_labels, keys, sums), xp.arange(n_labels, dtype=Index)
