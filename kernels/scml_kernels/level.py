"""The graph as every kernel sees it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = Any  # NumPy or CuPy
# Unsigned, so that numba emits no test for a negative index.
Index = np.uint32
ALL_TOUCH = -1


class Level(NamedTuple):
    """A symmetric graph in compressed rows, with no loop, repeat or zero weight.

    Each edge is two arcs, in any order within a row. Weights are int32 or int64, and their
    magnitudes sum to about 2**60 at most, so that gains cannot overflow.

    Labels on a level of n nodes are below 2n: n + u is the *home* of node u, where it goes to
    be alone. *Blocks* are labels too: only edges within a block may be contracted. An empty
    array of blocks bars nothing.

    Each *pinned* node stands for a marker, so no cluster may hold two. They never move: others
    come to them. With lifted edges, the lowest bits of a weight, those in `touching`, count the
    graph's own edges that it sums, and only such a weight holds a cluster together.
    """

    offsets: Array
    targets: Array
    weights: Array
    pinned: Array = np.zeros(0, np.bool_)  # empty if no node is
    touching: int = ALL_TOUCH

    @property
    def is_lifted(self) -> bool:
        return self.touching != ALL_TOUCH

    def taken(self, take: Callable[[Array], Array]) -> "Level":
        pinned = take(self.pinned) if len(self.pinned) else self.pinned
        return Level(
            take(self.offsets), take(self.targets), take(self.weights), pinned, self.touching
        )

    @property
    def n_nodes(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_edges(self) -> int:
        return len(self.targets) // 2
