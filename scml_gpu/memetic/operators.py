"""The ways in which an offspring is made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scml_gpu.bounds.guide import Guide
from scml_gpu.memetic.population import Population
from scml_gpu.multilevel.cycle import Clustering, Tools, cycle, fuse
from scml_gpu.multilevel.search import is_small, large_tools
from scml_gpu.multilevel.sequential import Sequential
from scml_gpu.multilevel.shaking import Shaker
from scml_gpu.presets import Thorough
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.level import Array, Level

FEW_COLOURS = (4, 6)  # fewer are too tight; more behave like unlimited labels
# The relaxation needs about ten rounds to give good advice, which on a larger graph takes too long.
GUIDED_UP_TO_EDGES, MOST_ROUNDS = 50_000, 10
# Beyond this, a sequential cycle takes many seconds, gains little, and would overrun the limit.
SEQUENTIAL_UP_TO_EDGES = 2_000_000
TABLE_CELLS_PER_ARC = 2  # while ties to all clusters fit this, every cluster keeps its label


@dataclass
class Breeder:
    """What the operators work with. Individuals live on the host, and cycles run on the device."""

    backend: Backend
    level: Level
    shaker: Shaker
    population: Population
    rng: np.random.Generator

    @cached_property
    def place(self) -> tuple[Tools, Level]:
        preset = self.shaker.preset
        if is_small(self.level, preset):
            return Sequential(preset), self.shaker.level
        return large_tools(self.backend, self.level, preset), self.level

    @cached_property
    def guide(self) -> Guide:
        return Guide(self.shaker.level)

    def useful_operators(self) -> list[str]:
        """In the order of their first tries. Reheating a huge graph would use up a short run."""
        useless, is_huge = [], self.level.n_edges > SEQUENTIAL_UP_TO_EDGES
        is_steered = self.level.is_lifted or len(self.level.pinned)  # the relaxation knows neither
        if is_steered or self.level.n_edges > GUIDED_UP_TO_EDGES:
            useless.append("follow relaxation")
        if is_huge:
            useless.append("recolour")
        useful = [name for name in OPERATORS if name not in useless]
        return sorted(useful, key=lambda name: is_huge and name == "reheat")

    def seed(self) -> int:
        return int(self.rng.integers(2**32))

    def scml(self, **constraints: Array) -> Clustering:
        """One cycle under these constraints, then global search."""
        tools, level = self.place
        taken = {name: tools.backend.take(labels) for name, labels in constraints.items()}
        found = cycle(tools, level, self.seed(), **taken)
        if not self.shaker.should_stop():
            found = cycle(tools, level, self.seed(), start=found.labels)
        return Clustering(to_host(found.labels), found.cut)

    def parent(self) -> Clustering:
        """Half of the time the best, since on a large graph the others soon fall far behind."""
        if self.rng.random() < 0.5:
            return self.population.best
        return self.population.parents(self.rng)[0]

    def anyone(self) -> Clustering:
        return self.population.members[self.rng.integers(len(self.population.members))]

    def around(self, value: float, factor: float) -> float:
        return value * factor ** self.rng.uniform(-1, 1)


# Effort, from 1 up, lengthens the operators that can use more time.
Operator = Callable[[Breeder, float], Clustering]


def recombine(breeder: Breeder, effort: float) -> Clustering:
    """The paper's: no edge that either parent cuts is contracted. Never worse than either."""
    first, second = sorted(breeder.population.parents(breeder.rng), key=lambda parent: parent.cut)
    shared = HOST.split(breeder.shaker.level, first.labels, second.labels)
    return breeder.scml(start=first.labels, blocks=shared)


def mutate(breeder: Breeder, effort: float) -> Clustering:
    """The paper's: the cut edges of a random individual are barred on the first level only."""
    tools, level = breeder.place
    blocks = tools.backend.take(breeder.anyone().labels)
    return breeder.scml(groups=tools.cluster(level, blocks, 0, breeder.seed()))


def restart(breeder: Breeder, effort: float) -> Clustering:
    """By pairs; or, where that is too slow, as `strong` does it and fused with the best."""
    shaker, backend, level, seed = breeder.shaker, breeder.backend, breeder.level, breeder.seed()
    if level.n_edges <= SEQUENTIAL_UP_TO_EDGES:
        return shaker.polish(cycle(shaker.tools, shaker.level, seed).labels, seed)
    reaches = Thorough.fresh[breeder.rng.integers(len(Thorough.fresh))]
    tools = replace(large_tools(backend, level, shaker.preset), reaches=reaches)
    labels, cut = breeder.population.best
    found = fuse(
        tools, level, Clustering(backend.take(labels), cut), cycle(tools, level, seed), seed
    )
    return Clustering(to_host(found.labels), found.cut)


def follow_relaxation(breeder: Breeder, effort: float) -> Clustering:
    shaker = breeder.shaker
    rounds = min(MOST_ROUNDS, 1 + GUIDED_UP_TO_EDGES // (1 + shaker.level.n_edges))
    return shaker.polish(breeder.guide.groups(rounds, shaker.should_stop), breeder.seed())


def reheat(breeder: Breeder, effort: float) -> Clustering:
    """It mends locally, where many short tries gain more than one long one."""
    depth, sweeps = int(breeder.rng.integers(1, 4)), round(breeder.around(20 * effort**0.5, 1.5))
    return breeder.shaker.reheat(
        breeder.parent(), breeder.around(0.25, 1.4), depth, sweeps, breeder.seed()
    )


def recolour(breeder: Breeder, effort: float) -> Clustering:
    """So hot that it all but starts anew, and gains from any length."""
    parent = breeder.parent()
    colours, level = int(parent.labels.max()) + 3, breeder.shaker.level
    if colours * level.n_nodes > TABLE_CELLS_PER_ARC * len(level.targets):
        colours = int(breeder.rng.integers(*FEW_COLOURS))
    sweeps = round(breeder.around(100 * effort, 1.5))
    return breeder.shaker.recolour(
        parent, breeder.around(0.45, 1.3), colours, sweeps, breeder.seed()
    )


PAPER_OPERATORS: dict[Operator, float] = {recombine: 0.9, mutate: 0.1}
OPERATORS: dict[str, Operator] = {
    "reheat": reheat,
    "restart": restart,
    "recolour": recolour,
    "follow relaxation": follow_relaxation,
    "recombine": recombine,
}
