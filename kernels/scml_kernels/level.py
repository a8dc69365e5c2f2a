"""The graph as every kernel sees it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray  # or CuPy's, which has the same interface
Labels: TypeAlias = Array  # the cluster of each node or voxel, as Index
Edges: TypeAlias = Array  # (m, 2) nodes
Weights: TypeAlias = Array
Mask: TypeAlias = Array  # booleans
# Unsigned, so that numba emits no test for a negative index.
Index = np.uint32
Scalar: TypeAlias = Any  # a node, label or count inside a kernel, of whichever width
ALL_TOUCH = -1
# A real weight's *class* is its binary exponent less LOWEST.
LOWEST, INFINITE = -1074, 1100  # exponents below and above those of all finite floats
CLASSES = INFINITE - LOWEST + 1  # zero has the first, and infinity the last


class Level(NamedTuple):
    """A symmetric graph in compressed rows, with no loop, repeat or zero weight.

    Each edge is two arcs, in any order within a row. Weights are int32 or int64, and their
    magnitudes sum to about 2**60 at most, so that gains cannot overflow.

    Labels on a level of n nodes are below 2n: n + u is the *singleton* label of node u, which it
    takes to be alone. *Barriers* are labels too: only an edge whose ends have the same one may be
    contracted. An empty array of barriers bars nothing. A node's *connection* to a cluster is the
    summed weight of its edges into it.

    Each *pinned* node stands for a marker, so no cluster may hold two. They never move: others come
    to them. With lifted edges, the lowest bits of a weight, those in `touching`, count the graph's
    own edges that it sums, and only such a weight holds a cluster together.
    """

    offsets: Array
    targets: Array
    weights: Array
    pinned: Array = np.zeros(0, np.bool_)  # empty if no node is
    touching: int = ALL_TOUCH
    has_short_rows: bool = False  # if cuda/ made it and saw so, which saves it a wait in each round

    @property
    def is_lifted(self) -> bool:
        return self.touching != ALL_TOUCH

    @property
    def rows(self) -> tuple[Array, Array, Weights]:
        return self.offsets, self.targets, self.weights

    def map_arrays(self, move: Callable[[Array], Array]) -> "Level":
        pinned = move(self.pinned) if len(self.pinned) else self.pinned
        return Level(
            move(self.offsets), move(self.targets), move(self.weights), pinned, self.touching
        )

    @property
    def n_nodes(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_edges(self) -> int:
        return len(self.targets) // 2
