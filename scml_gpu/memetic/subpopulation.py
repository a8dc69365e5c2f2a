"""The search on a dense graph: a few colourings cross and anneal, until they stall.

Random dense graphs have many deep and distant optima. Many short-lived subpopulations find the
lowest sooner than one large population, and they stay on the matrix, where a step costs least.
"""

import math
import time
from operator import attrgetter

import numpy as np

from scml_gpu.memetic.budget import Budget
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.multilevel.dense import Colouring
from scml_gpu.multilevel.perturbation import Perturber
from scml_gpu.presets import SPARE_COLOURS, Memetic
from scml_kernels.host.crossover import find_best_overlaps
from scml_kernels.level import Array, Labels

KEPT = attrgetter("kept")


class Subpopulations:
    def __init__(self, perturber: Perturber, budget: Budget, rng: np.random.Generator) -> None:
        self.perturber, self.budget, self.rng = perturber, budget, rng
        self.sweeps = Memetic.FIRST_SWEEPS

    def next(self, best: Clustering) -> Clustering:
        """Evolve a new one with a few more colours than `best` has clusters. Return its best."""
        started, colours = time.perf_counter(), best.n_clusters + SPARE_COLOURS
        found = _evolve_subpopulation(self.perturber, colours, self.sweeps, self.rng)
        if not self.budget.is_counted:
            fitting = (
                self.sweeps * Memetic.LIFE * self.budget.seconds / (time.perf_counter() - started)
            )
            self.sweeps = 1 + int(min(fitting, Memetic.MOST_SWEEPS_A_NODE * len(best.labels)))
        return found


def _evolve_subpopulation(
    perturber: Perturber, colours: int, sweeps: int, rng: np.random.Generator
) -> Clustering:
    def annealed(labels: Labels, phase: tuple[float, float]) -> Colouring:
        temperature, length = phase[0], math.ceil(phase[1] * sweeps)
        seed = int(rng.integers(2**32))
        return perturber.anneal_colouring(labels, temperature, colours, length, seed)

    starts = rng.integers(colours, size=(Memetic.SUBPOPULATION, perturber.level.n_nodes))
    members = [annealed(labels, Memetic.FOUNDING) for labels in starts]
    best, stalled = max(members, key=KEPT), 0
    while stalled < Memetic.PATIENCE and not perturber.should_stop():
        first, second = (
            members[at].labels for at in rng.choice(Memetic.SUBPOPULATION, 2, replace=False)
        )
        mixed = np.where(rng.random(len(first)) < 0.5, first, _rename_like(second, first, colours))
        child = annealed(mixed, Memetic.MIXING)
        _admit(members, child, colours)
        best, stalled = (child, 0) if child.kept > best.kept else (best, stalled + 1)
    for _ in range(Memetic.SUBPOPULATION):
        best = max(best, annealed(best.labels, Memetic.FINISHING), key=KEPT)
    return perturber.polish(best.labels, int(rng.integers(2**32)))


def _rename_like(labels: Labels, others: Labels, colours: int) -> Array:
    """Give each cluster the label of the other clustering's that it overlaps most."""
    pairs = labels * np.int64(colours) + others
    return find_best_overlaps(labels, others, np.bincount(pairs)[pairs])[labels]


def _admit(members: list[Colouring], child: Colouring, colours: int) -> None:
    labels = child.labels
    distances = [np.mean(_rename_like(each.labels, labels, colours) != labels) for each in members]
    rival = np.argmin(distances if min(distances) <= Memetic.KIN else list(map(KEPT, members)))
    members[rival] = max(members[rival], child, key=KEPT)
