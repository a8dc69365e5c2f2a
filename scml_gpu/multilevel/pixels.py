"""How the cycle coarsens and refines a stencil."""

import math

from scml_gpu import presets
from scml_kernels.backend import Backend
from scml_kernels.level import Labels
from scml_kernels.primitives.hashing import derive
from scml_kernels.stencil import WEIGHT_BITS, Stencil


def find_fragments(backend: Backend, stencil: Stencil, calm_from: float, seed: int) -> Labels:
    """Join the calm pixels within their cells, and let the others propagate labels.

    This takes the place of two or three levels of rows.
    """
    side = presets.CELL_SIDES[max(sum(size > 1 for size in stencil.shape), 1) - 1]
    firm = max(1, round(min(calm_from * stencil.typical_weight, 2**WEIGHT_BITS)))
    labels, is_loose = backend.join_calm_pixels(stencil, side, firm)
    for number in range(presets.FRAGMENT_ROUNDS):
        backend.move_pixels(stencil, labels, is_loose, derive(seed, number), 0, False)
    return labels


def anneal_borders(backend: Backend, stencil: Stencil, labels: Labels, seed: int) -> Labels:
    """Anneal in place the pixels that are not firmly held, which earns back what haste has lost."""
    heats = [math.ceil(heat * stencil.typical_weight) for heat in presets.HEATS]
    active = backend.find_unsettled(stencil, labels, heats[0])
    for number, heat in enumerate(heats):
        backend.move_pixels(stencil, labels, active, derive(seed, number), heat, True)
    return labels
