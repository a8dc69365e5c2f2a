"""A dense level as a matrix, on which annealing is many times as fast."""

import numpy as np

from scml_kernels.host.dense import LANES, anneal_dense, tabulate_dense
from scml_kernels.level import Array, Index, Labels, Level

CACHE_LINE = 64  # bytes; vectors that straddle two take twice as long


class Matrix:
    def __init__(self, level: Level) -> None:
        n, width = level.n_nodes, -(-level.n_nodes // LANES) * LANES
        rows = np.repeat(np.arange(n), np.diff(level.offsets))
        sums = (np.bincount(rows, np.maximum(sign * level.weights, 0)).max() for sign in (1, -1))
        bound = max(*sums, 2 * width)  # of a connection, and of a label
        kind = next((each for each in (np.int16, np.int32) if bound < np.iinfo(each).max), np.int64)
        self.weights = _zeros((n, width), kind)
        self.weights[rows, level.targets] = level.weights
        self.free = np.arange(width) < n
        self.free[np.flatnonzero(level.pinned)] = False


class Colouring:
    """Labels below a fixed count, with the connection weight of each node to each."""

    def __init__(self, matrix: Matrix, labels: Labels, colours: int) -> None:
        self.matrix, width, kind = matrix, len(matrix.free), matrix.weights.dtype
        self._labels, self.connections = _zeros((width,), kind), _zeros((colours, width), kind)
        self._labels[: len(labels)] = labels
        tabulate_dense(matrix.weights, self._labels, self.connections)

    def anneal(self, temperatures: Array, salt: int) -> None:
        weights, free = self.matrix.weights, self.matrix.free
        anneal_dense(weights, free, self._labels, self.connections, temperatures, salt)

    @property
    def labels(self) -> Array:
        return self._labels[: len(self.matrix.weights)].astype(Index)

    @property
    def kept(self) -> int:
        """Twice the weight that is not cut."""
        return int(self.connections[self._labels, np.arange(len(self._labels))].sum(dtype=np.int64))


def _zeros(shape: tuple[int, ...], kind: type | np.dtype) -> Array:
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    room = np.zeros(size + CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % CACHE_LINE :][:size].view(kind).reshape(shape)
