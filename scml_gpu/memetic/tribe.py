"""The search on a dense graph: a few colourings cross and anneal, until they stall.

Random dense graphs have many deep and distant optima. Many short-lived tribes find the lowest
sooner than one large population, and they stay on the matrix, where a step costs least.
"""

import time
from operator import attrgetter

import numpy as np

from scml_gpu.memetic.budget import Budget
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.multilevel.dense import Colouring
from scml_gpu.multilevel.shaking import Shaker
from scml_kernels.level import Array

SIZE, PATIENCE = 5, 25  # members; offspring in a row that are no new best
# Heats at which clusters of random weights begin to form, keep their outline, and keep their cores.
FOUNDING, MIXING, FINISHING = 0.4, 0.28, 0.15
KIN = 0.1  # members that differ in a smaller share of the nodes compete for one place
# Annealing is lengthened until a tribe lives for this share of the time limit, or gains no more.
LIFE, FIRST_SWEEPS, MOST_SWEEPS_PER_NODE = 1 / 8, 100, 4
KEPT = attrgetter("kept")


class Tribes:
    def __init__(self, shaker: Shaker, budget: Budget, rng: np.random.Generator) -> None:
        self.shaker, self.budget, self.rng = shaker, budget, rng
        self.sweeps = FIRST_SWEEPS

    def next(self, best: Clustering) -> Clustering:
        """The best of a new tribe, which has a few more colours than `best` has clusters."""
        started, colours = time.perf_counter(), int(best.labels.max()) + 3
        found = _best_of_tribe(self.shaker, colours, self.sweeps, self.rng)
        if not self.budget.is_counted:
            fitting = self.sweeps * LIFE * self.budget.seconds / (time.perf_counter() - started)
            self.sweeps = 1 + int(min(fitting, MOST_SWEEPS_PER_NODE * len(best.labels)))
        return found


def _best_of_tribe(
    shaker: Shaker, colours: int, sweeps: int, rng: np.random.Generator
) -> Clustering:
    def annealed(labels: Array, heat: float, length: int) -> Colouring:
        return shaker.coloured(labels, heat, colours, length, int(rng.integers(2**32)))

    starts = rng.integers(colours, size=(SIZE, shaker.level.n_nodes))
    members = [annealed(labels, FOUNDING, 2 * sweeps) for labels in starts]
    best, stalled = max(members, key=KEPT), 0
    while stalled < PATIENCE and not shaker.should_stop():
        first, second = (members[at].labels for at in rng.choice(SIZE, 2, replace=False))
        mixed = np.where(rng.random(len(first)) < 0.5, first, _renamed(second, first, colours))
        child = annealed(mixed, MIXING, sweeps)
        _admit(members, child, colours)
        best, stalled = (child, 0) if child.kept > best.kept else (best, stalled + 1)
    for _ in range(SIZE):
        best = max(best, annealed(best.labels, FINISHING, 1 + sweeps // 5), key=KEPT)
    return shaker.polish(best.labels, int(rng.integers(2**32)))


def _renamed(labels: Array, others: Array, colours: int) -> Array:
    """Each cluster gets the label of the other's that it overlaps most."""
    overlaps = np.bincount(labels * np.int64(colours) + others, minlength=colours**2)
    return overlaps.reshape(colours, colours).argmax(axis=1)[labels]


def _admit(members: list[Colouring], child: Colouring, colours: int) -> None:
    labels = child.labels
    distances = [np.mean(_renamed(each.labels, labels, colours) != labels) for each in members]
    rival = np.argmin(distances if min(distances) <= KIN else list(map(KEPT, members)))
    members[rival] = max(members[rival], child, key=KEPT)
