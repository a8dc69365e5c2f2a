"""The graph as every kernel sees it."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = Any  # NumPy or CuPy
# Unsigned, so that numba emits no test for a negative index.
Index = np.uint32


class Level(NamedTuple):
    """A symmetric graph in compressed rows, with no loop, repeat or zero weight.

    Each edge is two arcs, in any order within a row. Weights are int32 or int64, and their
    magnitudes sum to about 2**60 at most, so that gains cannot overflow.

    Labels on a level of n nodes are below 2n: n + u is the *home* of node u, where it goes to
    be alone. *Blocks* are labels too: only edges within a block may be contracted. An empty
    array of blocks bars nothing.
    """

    offsets: Array
    targets: Array
    weights: Array

    @property
    def n_nodes(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_edges(self) -> int:
        return len(self.targets) // 2
