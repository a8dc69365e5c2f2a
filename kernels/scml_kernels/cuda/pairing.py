"""The first round. The twin of array/pairing.py: change both together."""

from typing import Any

from scml_kernels.cuda.launching import fill_with_none, on_items, on_level, optional
from scml_kernels.level import Array, Index, Labels, Level


def pair(xp: Any, level: Level, barriers: Labels, salt: int, reach: int) -> tuple[Array, Array]:
    n = level.n_nodes
    choices, labels, alone = fill_with_none(xp, n), xp.empty(n, Index), xp.empty(n, xp.bool_)
    on_level(xp, "pairing.choose_arcs", level, level.touching, optional(barriers), salt, choices)
    on_items(xp, "pairing.arcs_to_partners", n, level.targets, choices)
    on_items(xp, "pairing.join_pairs", n, choices, reach, labels, alone)
    return labels, alone
