"""What every island does besides breeding: it solves once, watches the clock, and saves."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from scml_gpu.bounds.bound import bound_by, default_seconds
from scml_gpu.memetic.budget import Budget
from scml_gpu.memetic.crew import Crew
from scml_gpu.memetic.keeping import Keeper
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.multilevel.incumbent import Incumbent
from scml_gpu.multilevel.search import search
from scml_gpu.presets import Memetic, Preset
from scml_gpu.runtime.signals import Interruption
from scml_kernels.backend import Backend, to_host
from scml_kernels.stencil import AnyLevel


class Outside(NamedTuple):
    """What connects an island to the rest of the job."""

    crew: Crew
    interruption: Interruption
    keepers: list[Keeper]
    earlier_generations: int  # of the run that this one resumes


class Island(ABC):
    def __init__(self, preset: Preset, incumbent: Incumbent, budget: Budget, outside: Outside):
        self.preset, self.incumbent, self.budget = preset, incumbent, budget
        self.crew, self.interruption, self.keepers, self.earlier_generations = outside
        self.graph, self.generation = incumbent.graph, 0

    @abstractmethod
    def list_individuals(self) -> list[Clustering]:
        """List what is worth saving, the best first."""

    @property
    def is_job_over(self) -> bool:
        """Whether all islands should stop, whatever is left of their budgets."""
        return self.interruption.number is not None or self.incumbent.is_optimal

    @property
    def share_done(self) -> float:
        of_time = share_of(self.incumbent.seconds, self.budget.seconds)
        return max(of_time, share_of(self.generation, self.budget.generations))

    def attend_and_ask_to_stop(self) -> bool:
        """Serve the bar and the saves, and return whether the search should end.

        All long work calls this now and then.
        """
        self.incumbent.show(self.share_done)
        self.save([keeper for keeper in self.keepers if keeper.is_due()])
        return self.is_job_over or self.share_done >= 1

    def solve_afresh(
        self, backend: Backend, level: AnyLevel, preset: Preset, seed: int, *, is_logged: bool
    ) -> Iterator[Clustering]:
        """Yield the best after each pass, on the host, until the search should end."""
        measure_cut = self.graph.cut if is_logged else None
        passes = search(backend, level, preset, seed, None, measure_cut, self.graph.is_grid)
        for best, _ in passes:
            yield Clustering(to_host(best.labels), best.cut)
            if self.attend_and_ask_to_stop():
                return

    def find_bound(self, should_stop: Callable[[], bool]) -> None:
        incumbent, seconds = self.incumbent, Memetic.BOUND_SHARE * self.budget.seconds
        deadline = time.perf_counter() + (
            seconds if seconds < math.inf else default_seconds(self.graph)
        )
        incumbent.bound = bound_by(self.graph, deadline, incumbent.cut, should_stop)

    def save(self, keepers: list[Keeper]) -> None:
        for keeper in keepers if self.incumbent.history else ():
            individuals = self.list_individuals()
            spread = [each._replace(labels=self.graph.spread(each.labels)) for each in individuals]
            keeper.save(spread, self.earlier_generations + self.generation)

    @contextmanager
    def saving_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            with suppress(Exception):
                self.save(self.keepers)
            raise


def share_of(spent: float, budget: float) -> float:
    return spent / budget if budget else 1.0
