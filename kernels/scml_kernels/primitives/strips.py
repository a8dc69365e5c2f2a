"""What the loops over a stencil's pixels share, so that LLVM makes vector instructions of them.

A vector pass over a plane costs a tenth of a scalar one, and that is why these loops look odd.
numba tests each signed index for being negative, and widens each sum to 64 bits; either stops or
halves the vectors. So the loops run from 0 over slices, take other indices as `At`, cast each sum
back with `Int`, and multiply by booleans in place of branching.
"""

from typing import Any

import numpy as np

from scml_kernels.jit import inline
from scml_kernels.level import Array, Mask, Scalar

At: Any = np.uint64
Int: Any = np.int32
STRIP = 2048  # pixels, whose sums stay in the fastest cache during a pass over all arcs


@inline
def clip_to_image(begin: int, end: int, step: int, n: int) -> tuple[int, int]:
    """Return the part of a range of pixels from which a step stays in the image."""
    low = min(max(begin, -step), end)
    return low, max(low, min(end, n - step))


@inline
def list_flagged(flags: Mask, words: Array, listed: Array) -> Scalar:
    """List where the flags are set, and count them. `words` views them eight at a time."""
    count = At(0)
    for word in range(len(words)):
        if words[word]:
            for at in range(At(8 * word), At(8 * word + 8)):
                listed[count] = at
                count += At(flags[at])
    return count
