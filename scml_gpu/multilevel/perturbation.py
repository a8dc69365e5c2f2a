"""Ways out of a local optimum, on the host. Their results may be worse, but differ usefully."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scml_gpu.multilevel.cycle import Clustering, cycle, make_connected
from scml_gpu.multilevel.dense import Colouring, Matrix
from scml_gpu.multilevel.strategies import Coarsening, Sequential
from scml_gpu.presets import COOLED, DENSE_SHARE, FROZEN, QUENCHING_SWEEPS, SWEEPS_FADE, Preset
from scml_kernels.backend import SERIAL
from scml_kernels.host.annealing import anneal, anneal_few, tabulate_connections
from scml_kernels.host.greedy import contract_greedily
from scml_kernels.level import Array, Index, Labels, Level
from scml_kernels.primitives.hashing import derive

BATCH_ARCS = 1 << 24  # annealing looks up from its work after sweeping this many


@dataclass(frozen=True)
class Perturber:
    """Temperature and noise are given as shares of a typical node's attraction."""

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
        """The level as a matrix, if it fills enough of one for that to be the faster form."""
        level = self.level
        return Matrix(level) if len(level.targets) >= DENSE_SHARE * level.n_nodes**2 > 0 else None

    @cached_property
    def strategy(self) -> Sequential:
        return Sequential(self.preset, Coarsening.PAIRS)

    def noisy_greedy(self, noise: float, seed: int) -> Clustering:
        """Contract greedily by disturbed weights, and repair the result on the true ones."""
        level, rng = self.level, np.random.default_rng(seed)
        # Bounded by the mean, so that sums of the disturbed weights still fit 64 bits.
        width = min(noise * self.attraction, np.abs(level.weights).mean())
        # Whole weights would round the noise away.
        finer = max(1, min(1024, 2**60 // int(np.abs(level.weights).sum())))
        finer = 1 if level.is_lifted else finer
        jitter = rng.normal(0, width * finer, len(level.weights)).astype(np.int64)
        jitter &= ~level.touching if level.is_lifted else -1
        groups = contract_greedily(
            level._replace(weights=level.weights * finer + jitter), SERIAL.nothing
        )
        return self.polish(cycle(self.strategy, level, seed, groups=groups).labels, seed)

    def anneal(
        self, start: Clustering, temperature: float, depth: int, sweeps: int, seed: int
    ) -> Clustering:
        """Anneal groups of nodes `depth` levels down, and more briefly on each level above."""
        level, labels, hierarchy = self.level, start.labels.copy(), []
        for number in range(depth):
            groups = self.strategy.cluster(level, labels, number, derive(seed, number))
            finer, (level, mapping) = level, SERIAL.contract(level, groups)
            labels = SERIAL.restrict(labels, mapping, level.n_nodes)
            hierarchy.append((finer, mapping))
        while True:
            margins = np.full(level.n_nodes, -1, np.int64)
            end, own_seed = temperature * COOLED, derive(seed, len(hierarchy))
            for temperatures, salt in self._cooling(level, temperature, end, sweeps, own_seed):
                anneal(level, labels, margins, temperatures, salt)
            if not self.should_stop():
                labels = self.strategy.refine(level, labels, seed)
            if not hierarchy:
                return make_connected(SERIAL, level, labels)
            level, mapping = hierarchy.pop()
            labels = SERIAL.project(SERIAL.renumber(labels, 2 * len(labels)), mapping)
            sweeps = sweeps // SWEEPS_FADE + 1

    def recolour(
        self, start: Clustering, temperature: float, colours: int, sweeps: int, seed: int
    ) -> Clustering:
        """Anneal with few labels: the largest clusters keep theirs, and the rest share them."""
        ranks = np.argsort(np.argsort(-np.bincount(start.labels), kind="stable"))
        shared = np.random.default_rng(seed).integers(1, colours, len(ranks))
        labels = np.where(ranks < colours, ranks, shared).astype(Index)[start.labels]
        if self.matrix:
            return self.polish(
                self.anneal_colouring(labels, temperature, colours, sweeps, seed).labels, seed
            )
        connections = np.zeros((colours, len(labels)), np.int64)
        tabulate_connections(self.level, labels, connections)
        for temperatures, salt in self._cooling(self.level, temperature, FROZEN, sweeps, seed):
            anneal_few(self.level, labels, connections, temperatures, salt)
        return self.polish(labels, seed)

    def anneal_colouring(
        self, labels: Labels, temperature: float, colours: int, sweeps: int, seed: int
    ) -> Colouring:
        """Anneal a dense level, until no single move gains."""
        assert self.matrix
        colouring, hot = Colouring(self.matrix, labels, colours), temperature * self.attraction
        cooling = np.linspace(hot, FROZEN * self.attraction, sweeps)
        temperatures = np.pad(cooling, (0, QUENCHING_SWEEPS))
        batch = 1 + 32 * BATCH_ARCS // self.matrix.weights.nbytes
        for first in range(0, len(temperatures), batch):
            if not self.should_stop():
                colouring.anneal(temperatures[first : first + batch], derive(seed, first))
        return colouring

    def polish(self, labels: Labels, seed: int) -> Clustering:
        """Make the clusters connected, and improve them by one cycle of global search."""
        found = make_connected(SERIAL, self.level, labels)
        if self.should_stop():
            return found
        return cycle(self.strategy, self.level, derive(seed, 0), start=found.labels)

    def _cooling(
        self, level: Level, temperature: float, end: float, sweeps: int, seed: int
    ) -> Iterator[tuple[Array, int]]:
        hot = min(temperature * self.attraction, 2.0**58)
        temperatures = np.linspace(hot, hot * (end / temperature), sweeps)
        batch = 1 + BATCH_ARCS // (1 + len(level.targets) + level.n_nodes)
        for first in range(0, sweeps, batch):
            if self.should_stop():
                return
            yield temperatures[first : first + batch], derive(seed, first)
