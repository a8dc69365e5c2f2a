"""An island on a graph that has regions: it breeds patches, and merges those of all islands.

All islands merge the same patches in the same order, so their boards stay alike.
"""

import itertools
import math
from functools import partial

import numpy as np

from scml_gpu.memetic.budget import Budget
from scml_gpu.memetic.island import Island, Outside
from scml_gpu.memetic.regions import Board, Patch, cross, find_nodes_around
from scml_gpu.memetic.rival import breed_patch
from scml_gpu.memetic.room import count_regions_at_once
from scml_gpu.memetic.workers import Workers
from scml_gpu.multilevel.cycle import Clustering, make_connected
from scml_gpu.multilevel.incumbent import Incumbent
from scml_gpu.multilevel.options import Options
from scml_gpu.presets import Regions
from scml_kernels.backend import SERIAL, Backend, fused
from scml_kernels.level import Labels

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples spread the centres evenly


def breed_region(board: Board, size: int, seed: int, number: int, workers: Workers | None) -> Patch:
    """Return the patch for a region. Its place and its random choices follow from its number."""
    level, first = board.level, np.random.default_rng(seed).random()
    centre = int((first + number * GOLDEN_RATIO) % 1 * level.n_nodes)
    region = board.cut_out(find_nodes_around(level, centre, size))
    should_stop = workers.is_closing.is_set if workers else bool
    return breed_patch(
        region, 2 * level.n_nodes, np.random.default_rng([seed, number]), should_stop
    )


class RegionIsland(Island):
    """Only rank 0 keeps its incumbent up to date."""

    def __init__(
        self, options: Options, incumbent: Incumbent, budget: Budget, outside: Outside, size: int
    ) -> None:
        super().__init__(options.preset, incumbent, budget, outside)
        self.seed, self.wants_bound, self.size = options.seed, options.bound, size
        self.device = SERIAL.name
        # Each island of each resumed run gets regions of its own.
        self._numbers = itertools.count(
            self.earlier_generations * self.crew.size + self.crew.rank, self.crew.size
        )
        self._record_due = 0.0

    def list_individuals(self) -> list[Clustering]:
        return [self.incumbent.best]

    def found(self, founders: list[Labels], backend: Backend) -> None:
        """On rank 0, cross the founders with the result of `strong`, unless a checkpoint has it."""
        level, self.device = self.graph.level, backend.name
        found = [make_connected(SERIAL, level, self.graph.gather(each)) for each in founders]
        for each in found:
            self.incumbent.offer(each)
        if not (self.earlier_generations and found):
            given = backend, level.map_arrays(backend.to_device), self.preset.strengthened()
            for best in self.solve_afresh(*given, self.seed, is_logged=True):
                self.incumbent.offer(best)
            found.append(best)
        for each in found:
            if each is not self.incumbent.best:
                self.incumbent.offer(cross(level, self.incumbent.best, each))

    def search(self, threads: int) -> None:
        """Work on regions until any island wants to stop."""
        crew, start = self.crew, None if self.crew.rank else self.incumbent.best
        labels = crew.broadcast_array(start and start.labels.copy())
        board = Board(self.graph.level, Clustering(labels, crew.broadcast(start and start.cut)))
        del start
        is_over = any(crew.allgather(self.attend_and_ask_to_stop()))
        with Workers(count_regions_at_once(threads, self.size)) as workers:
            if self.wants_bound and crew.rank == 0 and not is_over:
                workers.run_once(partial(self.find_bound, workers.is_closing.is_set))
            if not (self.budget.is_counted or is_over):
                workers.run_for_ever(lambda: self._breed(board, workers, next(self._numbers)))
            while not is_over:
                patches = self._collect_patches(board, workers)
                reports = crew.allgather((patches, self.attend_and_ask_to_stop()))
                board.merge([patch for its_patches, _ in reports for patch in its_patches])
                is_over = any(wants_to_stop for _, wants_to_stop in reports)
                if crew.rank == 0 and not is_over and self._is_record_due():
                    self._record(board, threads)
        if crew.rank == 0:
            self._record(board, threads)

    def _breed(self, board: Board, workers: Workers, number: int) -> tuple[int, Patch]:
        return number, breed_region(board, self.size, self.seed, number, workers)

    def _collect_patches(self, board: Board, workers: Workers) -> list[Patch]:
        """Take what is ready by the next exchange, so that no island waits for a slow one.

        A run that must repeat exactly breeds a whole round instead, while the board stands still.
        """
        if self.budget.is_counted:
            for _ in range(int(min(Regions.ROUND, self.budget.generations - self.generation))):
                workers.run_once(partial(self._breed, board, workers, next(self._numbers)))
        results = workers.collect(Regions.EXCHANGE_SECONDS)
        while self.budget.is_counted and workers.unfinished and not self.attend_and_ask_to_stop():
            results += workers.collect(Regions.EXCHANGE_SECONDS)
        patches = [patch for _, patch in sorted(filter(None, results))]
        self.generation += len(patches)
        return patches

    def _is_record_due(self) -> bool:
        """A record reads the whole graph, so it gets only a small share of the work."""
        if not self.budget.is_counted:
            return self.incumbent.seconds >= self._record_due
        rounds = 1 + self.graph.n_edges // (Regions.RECORDED_REGIONS * self.size)
        return self.generation % (rounds * Regions.ROUND) == 0

    def _record(self, board: Board, threads: int) -> None:
        started = self.incumbent.seconds
        if board.cut < self.incumbent.best.cut:
            self.incumbent.offer(make_connected(fused(threads), board.level, board.labels))
        self._record_due = started + (self.incumbent.seconds - started) / Regions.RECORDING_SHARE
