"""One island: fill a population, then one offspring a generation."""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scml_gpu.memetic.checkpoint import Checkpoint
from scml_gpu.memetic.gossip import Gossip
from scml_gpu.memetic.interruption import Interruption
from scml_gpu.memetic.operators import OPERATORS, PAPER_OPERATORS, Breeder
from scml_gpu.memetic.population import Population
from scml_gpu.memetic.schedule import Schedule
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.multilevel.regions import best_of_both
from scml_gpu.multilevel.search import search
from scml_gpu.multilevel.shaking import Shaker
from scml_gpu.presets import Preset
from scml_gpu.record import Record
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.host.ordering import canonical
from scml_kernels.level import Level

FILLING_SHARE = 0.1  # of the budget; this and the sizes are the paper's
SMALLEST, LARGEST = 3, 100
# Annealing is lengthened to about this many visits of nodes at most. A count of generations says
# nothing about time, so it gets the lower one.
MOST_VISITS_TIMED, MOST_VISITS_COUNTED = 2e7, 1e5


class Budget(NamedTuple):
    seconds: float
    generations: float

    @property
    def is_counted(self) -> bool:
        """Then no choice depends on the clock, and a run repeats exactly."""
        return self.generations < math.inf


class Island:
    def __init__(
        self,
        backend: Backend,
        level: Level,
        preset: Preset,
        record: Record,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self.record, self.budget, self.preset = record, budget, preset
        self.host_level = canonical(HOST.take_level(level))
        self.population = Population(self.host_level)
        shaker = Shaker(self.host_level, preset, self.should_stop)
        self.breeder = Breeder(backend, level, shaker, self.population, rng)
        self.generation = self.earlier_generations = 0
        self.interruption = Interruption()
        self.gossip: Gossip | None = None
        self.checkpoint: Checkpoint | None = None

    def should_stop(self) -> bool:
        """Asked between all pieces of work, so it also serves the bar, checkpoint and messages."""
        budget, record = self.budget, self.record
        done = max(
            _share(record.seconds, budget.seconds), _share(self.generation, budget.generations)
        )
        record.show(done)
        if self.checkpoint and self.population.members:
            self.checkpoint.save_if_due(self.population, self.earlier_generations + self.generation)
        all_done = self.interruption.number is not None or record.is_optimal
        if self.gossip:
            if all_done:
                self.gossip.stop_all()
            self.gossip.poll()
            all_done = self.gossip.stopped
        return all_done or done >= 1

    def solve_afresh(self) -> Clustering:
        breeder = self.breeder
        cycles = search(breeder.backend, breeder.level, self.preset, breeder.seed())
        found = next(cycles)
        while not self.should_stop() and (better := next(cycles, None)):
            found = better
        return Clustering(to_host(found.labels), found.cut)

    def settle(self, founders: Iterable[Clustering]) -> None:
        for founder in founders:
            self.population.add(founder)
            self.record.offer(founder)

    def run(self) -> None:
        self._fill()
        counted = self.budget.is_counted
        visits = MOST_VISITS_COUNTED if counted else MOST_VISITS_TIMED
        schedule = Schedule(
            OPERATORS,
            self.budget.generations if counted else min(self.budget.seconds, 3600),
            max(1, visits / (1 + self.host_level.n_nodes)),
        )
        while not self.should_stop():
            if self.preset.paper_operators:
                self._breed_as_published()
            else:
                self._breed(schedule)
            self.generation += 1
            if self.gossip:
                self.gossip.tell(self.population.best)
                for migrant in self.gossip.news():
                    self._welcome(migrant)

    def save_last(self) -> None:
        """The record may by now hold another island's best."""
        if self.checkpoint:
            self.population.admit(self.record.best)
            self.checkpoint.save(self.population, self.earlier_generations + self.generation)

    def _fill(self) -> None:
        members, budget = self.population.members, self.budget
        while len(members) < LARGEST and not self.should_stop():
            if budget.is_counted:
                spent = _share(len(members), budget.generations)
            else:
                spent = _share(self.record.seconds, budget.seconds)
            if len(members) >= SMALLEST and spent >= FILLING_SHARE:
                return
            self.settle([self.solve_afresh()])
            self._improve_best(members[-1])

    def _breed_as_published(self) -> None:
        chosen = self.breeder.rng.choice(len(PAPER_OPERATORS), p=list(PAPER_OPERATORS.values()))
        self._welcome(list(PAPER_OPERATORS)[chosen](self.breeder, 1))

    def _breed(self, schedule: Schedule) -> None:
        (name, effort), before, started = schedule.next(), self.record.best.cut, time.perf_counter()
        self._welcome(OPERATORS[name](self.breeder, effort))
        cost = 1 if self.budget.is_counted else time.perf_counter() - started
        schedule.settle(name, before - self.record.best.cut, cost)

    def _welcome(self, newcomer: Clustering) -> None:
        self._improve_best(newcomer)
        self.population.admit(newcomer)
        self.record.offer(newcomer)

    def _improve_best(self, newcomer: Clustering) -> None:
        """Even a poor clustering is better in some places, and the best takes those over."""
        if not self.preset.paper_operators:
            merged = best_of_both(self.host_level, self.population.best, newcomer)
            self.population.admit(merged)
            self.record.offer(merged)


def _share(spent: float, budget: float) -> float:
    return spent / budget if budget else 1.0
