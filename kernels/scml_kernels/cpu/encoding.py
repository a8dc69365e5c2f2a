"""From a prediction's values to codes. The twin of array/encoding.py: change both together."""

import numpy as np

from scml_kernels.cpu.threads import Team
from scml_kernels.jit import kernel
from scml_kernels.level import Array
from scml_kernels.voxels import OVERSHOOT, TOP

LOWEST, HIGHEST = np.float32(-OVERSHOOT * TOP), np.float32((1 + OVERSHOOT) * TOP)


def encode(team: Team, values: Array, full: int, inverted: bool) -> Array:
    """On one thread, since the caller has a block for each."""
    codes = np.empty(values.shape, np.uint8)
    if values.dtype == np.uint8 and full == TOP:
        codes[...] = values
    else:
        plane = np.empty(values.shape[1:], np.float32)  # stays in the cache
        for source, target in zip(values, codes, strict=True):
            plane[...] = source
            if not _round_to_bytes(plane.ravel(), np.float32(TOP / full), target.ravel()):
                return None
    _spare_zero(codes.ravel(), TOP * inverted)
    return codes


@kernel
def _round_to_bytes(values: Array, factor: float, codes: Array) -> bool:
    faults = 0
    for at in range(len(values)):
        scaled = values[at] * factor
        fits = (scaled >= LOWEST) & (scaled <= HIGHEST)
        codes[at] = np.int32(scaled + np.float32(0.5) if fits else np.float32(0))
        faults |= not fits
    return not faults


@kernel
def _spare_zero(codes: Array, flip: int) -> None:
    for at in range(len(codes)):
        codes[at] = max(np.uint8(codes[at] ^ flip), np.uint8(1))
