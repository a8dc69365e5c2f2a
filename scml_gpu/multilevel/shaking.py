"""Ways out of a local optimum, on the host. Their results may be worse, but differ usefully."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scml_gpu.multilevel.cycle import Clustering, connected, cycle
from scml_gpu.multilevel.dense import Colouring, Matrix, is_dense
from scml_gpu.multilevel.sequential import Coarsening, Sequential
from scml_gpu.presets import Preset
from scml_kernels.backend import HOST
from scml_kernels.host.annealing import anneal, anneal_few, tabulate_ties
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.level import Array, Index, Level
from scml_kernels.primitives.hashing import derive

FROZEN = 0.06  # the heat at which annealing ends, if it has a table of ties
BATCH_ARCS = 1 << 24  # annealing looks up from its work after sweeping this many


@dataclass(frozen=True)
class Shaker:
    """Heat and noise are given as shares of a typical node's attraction."""

    level: Level  # canonical
    preset: Preset
    should_stop: Callable[[], bool] = lambda: False

    @cached_property
    def attraction(self) -> float:
        """The median over nodes of the norm of their positive weights.

        Negative weights are left out, since "never join" is often written as a huge one.
        """
        starts = self.level.offsets[:-1][np.diff(self.level.offsets) > 0]
        squares = np.add.reduceat(np.maximum(self.level.weights, 0.0) ** 2, starts)
        return float(np.sqrt(np.median(squares[squares > 0]))) if squares.any() else 1.0

    @cached_property
    def matrix(self) -> Matrix | None:
        return Matrix(self.level) if is_dense(self.level) else None

    @cached_property
    def tools(self) -> Sequential:
        return Sequential(self.preset, Coarsening.PAIRS)

    def noisy_greedy(self, noise: float, seed: int) -> Clustering:
        """Greedy contraction of disturbed weights, repaired on the true ones."""
        level, rng = self.level, np.random.default_rng(seed)
        # Bounded by the mean, so that sums of the disturbed weights still fit 64 bits.
        width = min(noise * self.attraction, np.abs(level.weights).mean())
        # Whole weights would round the noise away.
        finer = max(1, min(1024, 2**60 // int(np.abs(level.weights).sum())))
        finer = 1 if level.is_lifted else finer
        jitter = rng.normal(0, width * finer, len(level.weights)).astype(np.int64)
        jitter &= ~level.touching if level.is_lifted else -1
        groups = contract_greedily(
            level._replace(weights=level.weights * finer + jitter), HOST.nothing
        )
        return self.polish(cycle(self.tools, level, seed, groups=groups).labels, seed)

    def reheat(
        self, start: Clustering, heat: float, depth: int, sweeps: int, seed: int
    ) -> Clustering:
        """Anneal groups of nodes `depth` levels down, and more briefly on each level above."""
        level, labels, hierarchy = self.level, start.labels.copy(), []
        for number in range(depth):
            groups = self.tools.cluster(level, labels, number, derive(seed, number))
            finer, (level, mapping) = level, HOST.contract(level, groups)
            labels = HOST.restrict(labels, mapping, level.n_nodes)
            hierarchy.append((finer, mapping))
        while True:
            margins = np.full(level.n_nodes, -1, np.int64)
            for temperatures, salt in self._cooling(
                level, heat, heat * self.preset.shaking.cooled, sweeps, derive(seed, len(hierarchy))
            ):
                anneal(level, labels, margins, temperatures, salt)
            if not self.should_stop():
                labels = self.tools.refine(level, labels, seed)
            if not hierarchy:
                return connected(HOST, level, labels)
            level, mapping = hierarchy.pop()
            labels = HOST.project(HOST.renumber(labels, 2 * len(labels)), mapping)
            sweeps = sweeps // 3 + 1

    def recolour(
        self, start: Clustering, heat: float, colours: int, sweeps: int, seed: int
    ) -> Clustering:
        """Anneal with few labels: the largest clusters keep theirs, and the rest share them."""
        ranks = np.argsort(np.argsort(-np.bincount(start.labels), kind="stable"))
        shared = np.random.default_rng(seed).integers(1, colours, len(ranks))
        labels = np.where(ranks < colours, ranks, shared).astype(Index)[start.labels]
        if self.matrix:
            return self.polish(self.coloured(labels, heat, colours, sweeps, seed).labels, seed)
        ties = np.zeros((colours, len(labels)), np.int64)
        tabulate_ties(self.level, labels, ties)
        for temperatures, salt in self._cooling(self.level, heat, FROZEN, sweeps, seed):
            anneal_few(self.level, labels, ties, temperatures, salt)
        return self.polish(labels, seed)

    def coloured(
        self, labels: Array, heat: float, colours: int, sweeps: int, seed: int
    ) -> Colouring:
        """Anneal a dense level, until no single move gains."""
        assert self.matrix
        colouring, hot = Colouring(self.matrix, labels, colours), heat * self.attraction
        temperatures = np.append(np.linspace(hot, FROZEN * self.attraction, sweeps), np.zeros(10))
        batch = 1 + 32 * BATCH_ARCS // self.matrix.weights.nbytes
        for first in range(0, len(temperatures), batch):
            if not self.should_stop():
                colouring.anneal(temperatures[first : first + batch], derive(seed, first))
        return colouring

    def polish(self, labels: Array, seed: int) -> Clustering:
        found = connected(HOST, self.level, labels)
        if self.should_stop():
            return found
        return cycle(self.tools, self.level, derive(seed, 0), start=found.labels)

    def _cooling(
        self, level: Level, heat: float, end: float, sweeps: int, seed: int
    ) -> Iterator[tuple[Array, int]]:
        hot = min(heat * self.attraction, 2.0**58)
        temperatures = np.linspace(hot, hot * (end / heat), sweeps)
        batch = 1 + BATCH_ARCS // (1 + len(level.targets) + level.n_nodes)
        for first in range(0, sweeps, batch):
            if self.should_stop():
                return
            yield temperatures[first : first + batch], derive(seed, first)
