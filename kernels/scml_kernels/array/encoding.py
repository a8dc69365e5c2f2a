"""From a prediction's values to codes. The twin of cpu/encoding.py: change both together."""

from typing import Any

from scml_kernels.level import Array
from scml_kernels.voxels import OVERSHOOT, TOP


def encode(xp: Any, values: Array, full: int, inverted: bool) -> Array:
    """Values from 0 to `full` as codes from 1 to TOP, or None if one is NaN or out of range."""
    if values.dtype != xp.uint8 or full != TOP:
        values = values.astype(xp.float32)
        values *= TOP / full
        if not ((values >= -OVERSHOOT * TOP) & (values <= (1 + OVERSHOOT) * TOP)).all():  # waits
            return None
        values = (values + 0.5).astype(xp.uint8)
    return xp.ascontiguousarray(xp.maximum(~values if inverted else values, 1))
