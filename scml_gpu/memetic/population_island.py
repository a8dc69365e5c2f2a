"""An island on a graph without regions: it fills a population, and breeds on the whole graph."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from scml_gpu.memetic.budget import Budget
from scml_gpu.memetic.gossip import Gossip
from scml_gpu.memetic.island import Island, Outside, share_of
from scml_gpu.memetic.operators import OPERATORS, Breeder, mutate, recombine
from scml_gpu.memetic.population import Population
from scml_gpu.memetic.schedule import Schedule
from scml_gpu.memetic.subpopulation import Subpopulations
from scml_gpu.multilevel.cycle import Clustering, make_connected, partition_crossover
from scml_gpu.multilevel.incumbent import Incumbent
from scml_gpu.multilevel.options import Options
from scml_gpu.multilevel.perturbation import Perturber
from scml_gpu.presets import Memetic, Preset
from scml_kernels.backend import SERIAL, Backend
from scml_kernels.level import Labels, Level


class PopulationIsland(Island):
    def __init__(
        self, options: Options, incumbent: Incumbent, budget: Budget, outside: Outside, rows: Level
    ) -> None:
        super().__init__(options.preset, incumbent, budget, outside)
        crew, resumed = self.crew, self.earlier_generations
        rng = np.random.default_rng([options.seed, crew.rank, resumed])
        # One island begins as `strong` does with this seed, so the result cannot be behind that.
        self.first_seed = int(rng.integers(2**32)) if crew.rank or resumed else options.seed
        self.gossip = Gossip(crew.comm, self.graph.n_nodes) if crew.size > 1 else None
        self.host_level, self.population = rows, Population(rows)
        perturber = Perturber(rows, self.preset, self.attend_and_ask_to_stop)
        self.breeder = Breeder(SERIAL, self.graph.level, perturber, self.population, rng)
        self.device = SERIAL.name

    def list_individuals(self) -> list[Clustering]:
        best = self.incumbent.best
        return [best, *(member for member in self.population.members if member is not best)]

    def search(self, founders: list[Labels], wants_bound: bool, backend: Backend) -> None:
        """Search until told to stop. If called again because a GPU failed, go on where it was."""
        self._breed_on(backend)
        self.device = backend.name
        try:
            self._search(founders, wants_bound)
        finally:
            self._breed_on(SERIAL)  # which lets go of a GPU's memory

    def _breed_on(self, backend: Backend) -> None:
        level = self.graph.level.map_arrays(backend.to_device)
        self.breeder = replace(self.breeder, backend=backend, level=level)

    def _search(self, founders: list[Labels], wants_bound: bool) -> None:
        if not self.population.members:
            for labels in founders:
                self._settle(make_connected(SERIAL, self.host_level, self.graph.gather(labels)))
            strong = self.preset.strengthened()
            self._settle(self._solve_afresh(strong, self.first_seed, is_logged=True))
            if wants_bound:
                self.find_bound(self.attend_and_ask_to_stop)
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

    @contextmanager
    def gossiping(self) -> Iterator[None]:
        """Wait for all islands at the start and at the end. If this one fails, stop the others."""
        self.crew.meet()
        try:
            yield
        except BaseException:
            if self.gossip:
                self.gossip.stop_all()
            raise
        finally:
            if self.gossip:
                self.gossip.finish()

    def attend_and_ask_to_stop(self) -> bool:
        """Serve the other ranks too."""
        should_stop = super().attend_and_ask_to_stop()
        if not self.gossip:
            return should_stop
        if self.is_job_over:
            self.gossip.stop_all()
        self.gossip.poll()
        return should_stop or self.gossip.stopped

    def _solve_afresh(self, preset: Preset, seed: int, *, is_logged: bool = False) -> Clustering:
        given = self.breeder.backend, self.breeder.level, preset, seed
        return deque(self.solve_afresh(*given, is_logged=is_logged), maxlen=1)[0]

    def _settle(self, founder: Clustering) -> None:
        self.population.add(founder)
        self.incumbent.offer(founder)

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
                spent = share_of(len(members), budget.generations)
            else:
                spent = share_of(self.incumbent.seconds, budget.seconds)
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
