"""From values to codes. The twin of array/encoding.py: change both together."""

from typing import Any

import numpy as np

from scml_kernels.cuda.launching import on_items
from scml_kernels.level import Array
from scml_kernels.voxels import OVERSHOOT, TOP


def encode(xp: Any, values: Array, full: int, inverted: bool) -> Array:
    codes, flip = xp.empty(values.shape, xp.uint8), TOP * inverted
    if values.dtype == xp.uint8 and full == TOP:
        on_items(
            xp, "encoding.encode_bytes", values.size, xp.ascontiguousarray(values), flip, codes
        )
        return codes
    numbers = map(np.float32, (TOP / full, -OVERSHOOT * TOP, (1 + OVERSHOOT) * TOP))
    values, has_fault = xp.ascontiguousarray(values, xp.float32), xp.zeros(1, xp.bool_)
    on_items(xp, "encoding.encode_floats", values.size, values, *numbers, flip, codes, has_fault)
    return None if has_fault[0] else codes  # waits
