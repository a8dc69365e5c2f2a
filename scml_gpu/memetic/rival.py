"""The search in one region: a rival is solved afresh, and crossed with the board's labels."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from scml_gpu.memetic.regions import Patch, Region
from scml_gpu.multilevel.cycle import (
    Clustering,
    cycle,
    fusion_move,
    make_connected,
    partition_crossover,
)
from scml_gpu.multilevel.perturbation import Perturber
from scml_gpu.multilevel.strategies import Synchronous
from scml_gpu.presets import DEFAULT, SWEEPS, Regions
from scml_kernels.backend import SERIAL
from scml_kernels.host.crossover import align_labels
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Index, Labels, Level


def breed_patch(
    region: Region, n_labels: int, rng: np.random.Generator, should_stop: Callable[[], bool]
) -> Patch:
    """Return what to change in a region. New clusters get labels below `n_labels`."""
    level = region.level
    if not level.n_edges:
        return Patch(0, region.nodes[:0], region.names[:0])
    search = RegionSearch(Perturber(level, DEFAULT, should_stop), rng)
    numbered = np.unique(region.names, return_inverse=True)[1].astype(Index)
    start, rival = make_connected(SERIAL, level, numbered), search.make_rival()
    best = partition_crossover(level, start, rival)
    fused = search.improve_contracted(best, SERIAL.split(level, best.labels, rival.labels))
    best = partition_crossover(level, start, fused)
    labels = _name_clusters(region, start.labels, best.labels, n_labels, rng)
    is_changed = labels != region.names[: len(labels)]
    return Patch(start.cut - best.cut, region.nodes[is_changed], labels[is_changed])


@dataclass(frozen=True)
class RegionSearch:
    fine: Perturber
    rng: np.random.Generator

    def seed(self) -> int:
        return int(self.rng.integers(2**32))

    def make_rival(self) -> Clustering:
        """Solve without a look at the board's labels, since improving those soon stalls.

        What some quick solves agree on is contracted, which leaves a few percent of the edges.
        """
        level, unpinned = self.fine.level, Level(*self.fine.level.rows)
        rival = cycle(self.fine.strategy, level, self.seed())
        agreed = rival.labels
        for _ in range(Regions.QUICK_SOLVES):
            if self.fine.should_stop():
                return rival
            step = Regions.QUICK_CYCLES[self.rng.integers(len(Regions.QUICK_CYCLES))]
            strategy = Synchronous(DEFAULT, SERIAL, step, Regions.COARSE_SHARE * level.n_edges)
            agreed = SERIAL.split(unpinned, agreed, cycle(strategy, unpinned, self.seed()).labels)
        rival = self.improve_contracted(rival, agreed)
        cores = SERIAL.find_cores(level, rival.labels, Regions.FIRMNESS)
        return self.improve_contracted(rival, cores)

    def improve_contracted(self, start: Clustering, groups: Labels) -> Clustering:
        """Solve again and anneal with each group as one node."""
        fine = self.fine
        coarse, mapping = SERIAL.contract(fine.level, groups)
        if not coarse.n_edges or fine.should_stop():
            return start
        small = replace(fine, level=canonicalize(coarse))
        level, strategy = small.level, small.strategy
        best = make_connected(SERIAL, level, SERIAL.restrict(start.labels, mapping, level.n_nodes))
        best = fusion_move(strategy, level, best, cycle(strategy, level, self.seed()), self.seed())
        for temperatures, depths in Regions.ANNEALINGS:
            temperature = self.rng.uniform(*temperatures) * fine.attraction / small.attraction
            depth = int(self.rng.integers(*depths))
            annealed = small.anneal(best, temperature, depth, SWEEPS, self.seed())
            best = partition_crossover(level, best, annealed)
        labels = strategy.refine(fine.level, SERIAL.project(best.labels, mapping), self.seed())
        return make_connected(SERIAL, fine.level, labels)


def _name_clusters(
    region: Region, start: Labels, found: Labels, n_labels: int, rng: np.random.Generator
) -> Labels:
    """Return the board's label for each of the region's own nodes.

    A cluster keeps its name, or takes that of its pinned node. A new one draws a name at random.
    A clash is rare, and harmless, since every gain is worked out again when the patch is merged.
    """
    inner, level = len(region.nodes), region.level
    aligned = align_labels(start, found, SERIAL.split(level, start, found))
    names = rng.integers(n_labels, size=2 * level.n_nodes, dtype=Index)
    is_free = ~np.isin(start, start[inner:])
    names[start[is_free]] = region.names[is_free]
    names[aligned[inner:]] = region.names[inner:]
    return names[aligned[:inner]]
