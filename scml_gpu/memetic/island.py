"""One island: fill a population, then one offspring a generation."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scml_gpu.bounds.bound import bound_by, default_seconds
from scml_gpu.memetic.budget import Budget
from scml_gpu.memetic.gossip import Gossip
from scml_gpu.memetic.keeping import Keeper
from scml_gpu.memetic.operators import OPERATORS, Breeder, mutate, recombine
from scml_gpu.memetic.population import Population
from scml_gpu.memetic.schedule import Schedule
from scml_gpu.memetic.subpopulation import Subpopulations
from scml_gpu.multilevel.cycle import Clustering, make_connected, partition_crossover
from scml_gpu.multilevel.incumbent import Incumbent
from scml_gpu.multilevel.perturbation import Perturber
from scml_gpu.multilevel.search import search
from scml_gpu.presets import Memetic, Preset
from scml_gpu.runtime.signals import Interruption
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Labels


class Outside(NamedTuple):
    """What connects an island to the rest of the job."""

    interruption: Interruption
    gossip: Gossip | None
    keepers: list[Keeper]
    earlier_generations: int  # of the run that this one resumes


class Island:
    def __init__(
        self,
        preset: Preset,
        incumbent: Incumbent,
        budget: Budget,
        outside: Outside,
        rng: np.random.Generator,
        first_seed: int,
    ) -> None:
        self.first_seed = first_seed
        self.incumbent, self.budget, self.preset = incumbent, budget, preset
        self.interruption, self.gossip, self.keepers, self.earlier_generations = outside
        self.host_graph = incumbent.graph = incumbent.graph.on_host()
        self.host_level = canonicalize(self.host_graph.expand())
        self.population = Population(self.host_level)
        perturber = Perturber(self.host_level, preset, self.attend_and_ask_to_stop)
        self.breeder = Breeder(SERIAL, self.host_graph.level, perturber, self.population, rng)
        self.generation, self.device = 0, SERIAL.name

    def search(self, founders: list[Labels], wants_bound: bool, backend: Backend) -> None:
        """Search until told to stop. If called again because a GPU failed, go on where it was."""
        self._move_to(backend)
        try:
            self._search(founders, wants_bound)
        finally:  # which lets go of a GPU's memory
            self.breeder = replace(self.breeder, backend=SERIAL, level=self.host_graph.level)

    def _search(self, founders: list[Labels], wants_bound: bool) -> None:
        if not self.population.members:
            for labels in founders:
                self._settle(
                    make_connected(SERIAL, self.host_level, self.host_graph.gather(labels))
                )
            strong = self.preset.strengthened()
            self._settle(self._solve_afresh(strong, self.first_seed, is_logged=True))
            if wants_bound:
                self._find_bound()
        breed = self._choose_breeding()
        while not self.attend_and_ask_to_stop():
            breed()
            self.generation += 1
            self._exchange()

    def _exchange(self) -> None:
        """Send the best to one more island, and take in what the others have sent."""
        if self.gossip:
            self.gossip.tell(self.incumbent.best)
            for migrant in self.gossip.news():
                self._welcome(migrant)

    def guard(self, search: Callable[[], None]) -> None:
        """Run a search. If it fails, stop the other ranks and save what there is."""
        try:
            search()
        except BaseException:
            if self.gossip:
                self.gossip.stop_all()
            with suppress(Exception):
                self.save(self.keepers)
            raise
        finally:
            if self.gossip:
                self.gossip.finish()

    def _move_to(self, backend: Backend) -> None:
        level = self.host_graph.level.map_arrays(backend.to_device)
        self.breeder = replace(self.breeder, backend=backend, level=level)
        self.device = backend.name

    def attend_and_ask_to_stop(self) -> bool:
        """Serve the bar, the saves and the other ranks, and return whether the search should end.

        All long work calls this now and then.
        """
        self.incumbent.show(self._share_done())
        self.save([keeper for keeper in self.keepers if keeper.is_due()])
        is_job_over = self.interruption.number is not None or self.incumbent.is_optimal
        if self.gossip:
            if is_job_over:
                self.gossip.stop_all()
            self.gossip.poll()
            is_job_over = self.gossip.stopped
        return is_job_over or self._share_done() >= 1

    def _share_done(self) -> float:
        of_time = _share(self.incumbent.seconds, self.budget.seconds)
        return max(of_time, _share(self.generation, self.budget.generations))

    def _solve_afresh(self, preset: Preset, seed: int, *, is_logged: bool = False) -> Clustering:
        breeder, measure_cut = self.breeder, self.host_graph.cut if is_logged else None
        given = breeder.backend, breeder.level, preset, seed
        for best, _ in search(*given, measure_cut=measure_cut, is_grid=self.host_graph.is_grid):
            found = best
            if self.attend_and_ask_to_stop():
                break
        return Clustering(to_host(found.labels), found.cut)

    def _settle(self, founder: Clustering) -> None:
        self.population.add(founder)
        self.incumbent.offer(founder)

    def _find_bound(self) -> None:
        incumbent, seconds = self.incumbent, Memetic.BOUND_SHARE * self.budget.seconds
        deadline = time.perf_counter() + (
            seconds if seconds < math.inf else default_seconds(incumbent.graph)
        )
        incumbent.bound = bound_by(
            incumbent.graph, deadline, incumbent.cut, self.attend_and_ask_to_stop
        )

    def save(self, keepers: list[Keeper]) -> None:
        for keeper in keepers if self.incumbent.history else ():
            best = self.incumbent.best
            others = [member for member in self.population.members if member is not best]
            spread = [
                each._replace(labels=self.host_graph.spread(each.labels))
                for each in (best, *others)
            ]
            keeper.save(spread, self.earlier_generations + self.generation)

    def _choose_breeding(self) -> Callable[[], None]:
        breeder, budget = self.breeder, self.budget
        if breeder.perturber.matrix and not self.preset.is_published:
            subpopulations = Subpopulations(breeder.perturber, budget, breeder.rng)
            return lambda: self._welcome(subpopulations.next(self.population.best))
        self._fill()
        if self.preset.is_published:
            return self._breed_as_published
        work = Memetic.MOST_WORK_COUNTED if budget.is_counted else Memetic.MOST_WORK_TIMED
        schedule = Schedule(
            breeder.useful_operators(),
            budget.generations
            if budget.is_counted
            else min(budget.seconds, Memetic.LONGEST_BUDGET),
            max(1, work / (1 + self.host_level.n_nodes)),
        )
        return lambda: self._breed(schedule)

    def _fill(self) -> None:
        members, budget = self.population.members, self.budget
        while len(members) < Memetic.LARGEST_POPULATION and not self.attend_and_ask_to_stop():
            self._exchange()  # on a large graph, filling takes much of the time
            if budget.is_counted:
                spent = _share(len(members), budget.generations)
            else:
                spent = _share(self.incumbent.seconds, budget.seconds)
            if len(members) >= Memetic.SMALLEST_POPULATION and spent >= Memetic.FILLING_SHARE:
                return
            self._settle(self._solve_afresh(self.preset, self.breeder.seed()))
            self._improve_best(members[-1])

    def _breed_as_published(self) -> None:
        operator = mutate if self.breeder.rng.random() < Memetic.MUTATION_SHARE else recombine
        self._welcome(operator(self.breeder, 1))

    def _breed(self, schedule: Schedule) -> None:
        name, effort = schedule.next()
        before, started = self.population.best.cut, self._spent()
        self._welcome(OPERATORS[name](self.breeder, effort))
        gain = before - self.population.best.cut
        schedule.settle(name, gain, 1 if self.budget.is_counted else self._spent() - started)

    def _spent(self) -> float:
        return self.generation if self.budget.is_counted else self.incumbent.seconds

    def _welcome(self, newcomer: Clustering) -> None:
        self._improve_best(newcomer)
        self.population.admit(newcomer)
        self.incumbent.offer(newcomer)

    def _improve_best(self, newcomer: Clustering) -> None:
        """Let the best take over the components in which the newcomer, however poor, is better."""
        if not self.preset.is_published:
            merged = partition_crossover(self.host_level, self.population.best, newcomer)
            self.population.admit(merged)
            self.incumbent.offer(merged)


def _share(spent: float, budget: float) -> float:
    return spent / budget if budget else 1.0
