"""How format 1 of the work folder knew its inputs: by a stamp of their values or their files."""

import math
import zlib
from typing import Any

import numpy as np

from scml_gpu.runtime.stores import innermost, reopen
from scml_kernels.backend import to_host


def compare_stamp(array: Any, stamp: int, fixed: Any) -> bool | None:
    """Return whether this is the array that was stamped, or None if that cannot be told.

    A file was stamped by its size and time, which prove nothing.
    """
    stored = innermost(reopen(array))
    if fixed != getattr(array, "fixed", None) or not hasattr(stored, "__dlpack_device__"):
        return None
    total, layers = 0, max(1, (1 << 24) // math.prod(stored.shape[1:]))
    for start in range(0, len(stored), layers):
        values = np.ascontiguousarray(to_host(stored[start : start + layers]))
        total = zlib.crc32(values.data, total)
    return total == stamp
