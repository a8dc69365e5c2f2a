"""The ways in which an offspring is made."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scml_gpu.bounds.guide import Guide
from scml_gpu.memetic.population import Population
from scml_gpu.multilevel.cycle import Clustering, LevelStrategy, cycle, fusion_move
from scml_gpu.multilevel.perturbation import Perturber
from scml_gpu.multilevel.strategies import Sequential, Synchronous
from scml_gpu.multilevel.traits import find_traits
from scml_gpu.presets import FRESH_CYCLES, SPARE_COLOURS, Memetic, Trait
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.level import Array, Level
from scml_kernels.stencil import AnyLevel


@dataclass
class Breeder:
    """What the operators work with. Individuals live on the host, and cycles run on the device."""

    backend: Backend
    level: AnyLevel
    perturber: Perturber
    population: Population
    rng: np.random.Generator

    @cached_property
    def place(self) -> tuple[LevelStrategy, Level]:
        """The strategy and the level of the cycles that have barriers, which a stencil cannot."""
        preset = self.perturber.preset
        if Trait.SMALL in find_traits(self.backend, self.level, preset):
            return Sequential(preset), self.perturber.level
        rows = (
            self.level
            if isinstance(self.level, Level)
            else self.backend.to_rows(self.perturber.level)
        )
        first = preset.choose_passes(find_traits(self.backend, rows, preset))[0]
        return Synchronous.for_fresh_start(preset, self.backend, first, rows), rows

    @cached_property
    def guide(self) -> Guide:
        return Guide(self.perturber.level)

    def useful_operators(self) -> list[str]:
        """List those that suit the graph, in the order of their first tries."""
        useless = []
        # The relaxation knows neither lifted edges nor markers.
        is_constrained = self.level.is_lifted or len(self.level.pinned)
        if is_constrained or self.level.n_edges > Memetic.GUIDED_UP_TO_EDGES:
            useless.append("follow relaxation")
        if self.level.n_edges > Memetic.SEQUENTIAL_UP_TO_EDGES:
            useless.append("recolour")
        return [name for name in OPERATORS if name not in useless]

    def seed(self) -> int:
        return int(self.rng.integers(2**32))

    def scml(self, **constraints: Array) -> Clustering:
        """Run one cycle under these constraints, and then global search."""
        strategy, level = self.place
        taken = {name: strategy.backend.to_device(labels) for name, labels in constraints.items()}
        found = cycle(strategy, level, self.seed(), **taken)
        if not self.perturber.should_stop():
            found = cycle(strategy, level, self.seed(), start=found.labels)
        return Clustering(to_host(found.labels), found.cut)

    def parent(self) -> Clustering:
        """Pick the best, or else the winner of a tournament."""
        if self.rng.random() < Memetic.BEST_PARENT_SHARE:
            return self.population.best
        return self.population.parents(self.rng)[0]

    def anyone(self) -> Clustering:
        return self.population.members[self.rng.integers(len(self.population.members))]

    def around(self, value: float, factor: float) -> float:
        return value * factor ** self.rng.uniform(-1, 1)


# Effort, from 1 up, lengthens the operators that can use more time.
Operator = Callable[[Breeder, float], Clustering]


def recombine(breeder: Breeder, effort: float) -> Clustering:
    """Recombine as the paper does: contract no edge that either parent cuts."""
    first, second = sorted(breeder.population.parents(breeder.rng), key=lambda parent: parent.cut)
    shared = SERIAL.split(breeder.perturber.level, first.labels, second.labels)
    return breeder.scml(start=first.labels, barriers=shared)


def mutate(breeder: Breeder, effort: float) -> Clustering:
    """Mutate as the paper does: bar a random individual's cut edges on the first level."""
    strategy, level = breeder.place
    barriers = strategy.backend.to_device(breeder.anyone().labels)
    return breeder.scml(groups=strategy.cluster(level, barriers, 0, breeder.seed()))


def restart(breeder: Breeder, effort: float) -> Clustering:
    """Cluster afresh by pairs, or on a huge graph as `strong` does, fused with the best."""
    perturber, backend, seed = breeder.perturber, breeder.backend, breeder.seed()
    if breeder.level.n_edges <= Memetic.SEQUENTIAL_UP_TO_EDGES:
        return perturber.polish(cycle(perturber.strategy, perturber.level, seed).labels, seed)
    step, (_, level) = FRESH_CYCLES[breeder.rng.integers(len(FRESH_CYCLES))], breeder.place
    strategy = Synchronous.for_fresh_start(perturber.preset, backend, step, level)
    best = breeder.population.best
    best = best._replace(labels=backend.to_device(best.labels))
    found = fusion_move(strategy, level, best, cycle(strategy, level, seed), seed)
    return Clustering(to_host(found.labels), found.cut)


def follow_relaxation(breeder: Breeder, effort: float) -> Clustering:
    """Contract greedily by the signs that the lower bound's relaxation suggests."""
    perturber = breeder.perturber
    rounds = min(
        Memetic.GUIDING_ROUNDS, 1 + Memetic.GUIDED_UP_TO_EDGES // (1 + perturber.level.n_edges)
    )
    return perturber.polish(breeder.guide.groups(rounds, perturber.should_stop), breeder.seed())


def anneal(breeder: Breeder, effort: float) -> Clustering:
    """Anneal briefly. It mends locally, where many short tries gain more than one long one."""
    depth = int(breeder.rng.integers(*Memetic.ANNEALING_DEPTHS))
    sweeps = round(breeder.around(*Memetic.ANNEALING_SWEEPS) * effort**0.5)
    parent, temperature = breeder.parent(), breeder.around(*Memetic.ANNEALING_TEMPERATURE)
    return breeder.perturber.anneal(parent, temperature, depth, sweeps, breeder.seed())


def recolour(breeder: Breeder, effort: float) -> Clustering:
    """Anneal with few labels, so hot that it all but starts anew and gains from any length."""
    parent = breeder.parent()
    colours, level = parent.n_clusters + SPARE_COLOURS, breeder.perturber.level
    if colours * level.n_nodes > Memetic.TABLE_CELLS_AN_ARC * len(level.targets):
        colours = int(breeder.rng.integers(*Memetic.FEW_COLOURS))
    sweeps = round(breeder.around(*Memetic.RECOLOURING_SWEEPS) * effort)
    temperature = breeder.around(*Memetic.RECOLOURING_TEMPERATURE)
    return breeder.perturber.recolour(parent, temperature, colours, sweeps, breeder.seed())


OPERATORS: dict[str, Operator] = {  # annealing is tried last, since it can take long
    "restart": restart,
    "recolour": recolour,
    "follow relaxation": follow_relaxation,
    "recombine": recombine,
    "anneal": anneal,
}
