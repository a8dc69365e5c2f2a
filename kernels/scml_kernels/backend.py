"""One set of steps, computed in one of several ways with identical results."""

from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from scml_kernels import array, cpu, cuda
from scml_kernels.cpu.threads import Team
from scml_kernels.level import Array, Index, Level


class Backend:
    """Each step is documented where array/ defines it."""

    def __init__(self, name: str, xp: Any, steps: ModuleType, engine: Any) -> None:
        self.name = name
        self.xp = xp
        self.build = partial(steps.build, engine)
        self.grid = partial(steps.grid, engine)
        self._pair = partial(steps.pair, engine)
        self._move = partial(steps.move, engine)
        self.cores = partial(steps.cores, engine)
        self._contract = partial(steps.contract, engine)
        self.project = partial(steps.project, engine)
        self.renumber = partial(steps.renumber, engine)
        self._split = partial(steps.split, engine)
        self.cut = partial(steps.cut, engine)
        self.cut_of_edges = partial(steps.cut_of_edges, engine)
        self.repulsion = partial(steps.repulsion, engine)
        self.encode = partial(steps.encode, engine)
        self.fragments = partial(steps.fragments, engine)
        self.contacts = partial(steps.contacts, engine)
        self.crossings = partial(steps.crossings, engine)
        self.paint = partial(steps.paint, engine)
        self.flood = partial(steps.flood, engine)
        self.corners = partial(steps.corners, engine)
        self.nothing = np.zeros(0, Index)  # for absent blocks; only its length is ever read

    def take(self, values: Array) -> Array:
        """An array from the host or a device, where this back end computes."""
        return to_host(values) if self.xp is np else self.xp.asarray(values)

    def take_level(self, level: Level) -> Level:
        return level.taken(self.take)

    # These four add what markers and lifted edges need, in the same way for all back ends.

    def pair(self, level: Level, blocks: Array, salt: int, reach: int) -> tuple[Array, Array]:
        labels, alone = self._pair(level, blocks, salt, reach)
        if len(level.pinned):
            rivals = self._rivals(level, labels)
            labels[rivals] = rivals + level.n_nodes
        return labels, alone

    def move(
        self, level: Level, labels: Array, active: Array, blocks: Array, salt: int, wake: bool
    ) -> tuple[Array, Array]:
        active = active & ~level.pinned if len(level.pinned) else active
        return self._move(level, labels, active, blocks, salt, wake)

    def split(self, level: Level, labels: Array, others: Array) -> Array:
        if len(level.pinned) and len(rivals := self._rivals(level, labels)):
            others = others.copy() if len(others) else self.xp.zeros(level.n_nodes, Index)
            others[rivals] = rivals + 2 * level.n_nodes
        return self._split(level, labels, others)

    def contract(self, level: Level, labels: Array, prune: bool = True) -> tuple[Level, Array]:
        if level.is_lifted:
            labels = self.split(level, labels, self.nothing)
        coarse, mapping = self._contract(level, labels, prune)
        pinned = level.pinned
        if len(pinned):
            pinned = self.xp.zeros(level.n_nodes, np.bool_)
            pinned[mapping[self.xp.flatnonzero(level.pinned)]] = True  # waits
            pinned = pinned[: coarse.n_nodes] if coarse.n_nodes else coarse.pinned
        return coarse._replace(pinned=pinned, touching=level.touching), mapping

    def _rivals(self, level: Level, labels: Array) -> Array:
        """The pinned nodes that share their cluster with an earlier one."""
        nodes = self.xp.flatnonzero(level.pinned)  # waits
        _, firsts = np.unique(to_host(labels[nodes]), return_index=True)  # waits
        return self.take(np.delete(to_host(nodes), firsts).astype(Index))

    def restrict(self, labels: Array, mapping: Array, n_coarse: int) -> Array:
        """The labels of the coarse nodes, each of which lies within one cluster."""
        coarse = self.xp.empty(len(mapping), Index)
        coarse[mapping] = labels
        return self.renumber(coarse[:n_coarse], 2 * len(labels))


def fused(threads: int) -> Backend:
    return Backend("cpu", np, cpu, Team(threads))


def segmented(xp: Any) -> Backend:
    return Backend("numpy" if xp is np else "gpu", xp, array, xp)


def fused_on_gpu(cupy: Any) -> Backend:
    return Backend("gpu", cupy, cuda, cupy)


def to_host(values: Array) -> Array:
    return values if isinstance(values, np.ndarray) else values.get()


HOST = fused(1)
