"""What the loops over a stencil's pixels share, so that LLVM makes vector instructions of them.

A vector pass over a plane costs a tenth of a scalar one, and that is why these loops look odd.
numba tests each signed index for being negative, and widens each sum to 64 bits; either stops or
halves the vectors. So the loops run from 0 over slices, take other indices as `At`, cast each sum
back with `Int`, and multiply by booleans in place of branching.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from scml_kernels.jit import inline
from scml_kernels.level import Array, Scalar

At: Any = np.uint64
Int: Any = np.int32
GATHER_BITS = 0x0102040810204080  # a factor that brings each byte's lowest bit into the top byte
STRIP = 2048  # pixels, whose sums stay in the fastest cache during a pass over all arcs


@inline
def clip_to_image(begin: int, end: int, step: int, n: int) -> tuple[int, int]:
    """Return the part of a range of pixels from which a step stays in the image."""
    low = min(max(begin, -step), end)
    return low, max(low, min(end, n - step))


@inline
def list_flagged(words: Array, listed: Array) -> Scalar:
    """List the bytes that are 1 among those that `words` views, 64 at a time, and count them."""
    count = At(0)
    for first in range(0, len(words), 8):
        bits = At(0)
        for word in range(8):
            bits |= words[At(first + word)] * At(GATHER_BITS) >> At(56) << At(8 * word)
        while bits:
            listed[count] = At(8 * first) + trailing_zeros(bits)
            bits, count = bits & bits - At(1), count + At(1)
    return count
