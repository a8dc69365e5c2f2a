"""The passes that the tables in presets.py name. None returns a higher cut than it is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from scml_gpu import presets
from scml_gpu.multilevel.bridging import bridge_clusters
from scml_gpu.multilevel.cycle import (
    Clustering,
    LevelStrategy,
    cycle,
    fusion_move,
    make_connected,
    markers_apart,
    partition_crossover,
)
from scml_gpu.multilevel.perturbation import Perturber
from scml_gpu.multilevel.strategies import Coarsening, Sequential, Synchronous
from scml_gpu.presets import Pass, Preset, Trait
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.host.ordering import canonicalize
from scml_kernels.host.tabu import search_by_tabu


@dataclass(frozen=True)
class Task:
    """A graph, or the doubtful part of one, and the means to cluster it."""

    backend: Backend
    level: Any  # a stencil or rows, which are canonical and on the host, if the graph is small
    preset: Preset
    traits: Trait  # of the whole graph
    whole_edges: int

    @cached_property
    def on_host(self) -> "Task":
        """The same task for the sequential kernels."""
        if Trait.SMALL in self.traits:
            return self
        level = canonicalize(SERIAL.to_rows(self.level))
        return replace(self, backend=SERIAL, level=level, traits=self.traits | Trait.SMALL)

    @cached_property
    def repulsion(self) -> int:
        return self.backend.repulsion(self.level)

    @cached_property
    def forced_cut(self) -> int:
        """What the markers force to be cut, which is no sign that a search would gain."""
        backend, level = self.backend, self.level
        return max(backend.cut(level, markers_apart(backend, level)), 0) if len(level.pinned) else 0

    @cached_property
    def perturber(self) -> Perturber:
        return Perturber(self.level, self.preset)

    def choose_improver(self, step: Pass) -> LevelStrategy:
        """Return the strategy of the cycles that start from a clustering."""
        preset = self.preset
        if Trait.SMALL in self.traits:
            how = Coarsening.PROPAGATION if preset.is_published else Coarsening.PAIRS
            return Sequential(preset, how)
        coarsest_edges = min(preset.small_edges, presets.IMPROVING_SHARE * self.whole_edges)
        return Synchronous(preset, self.backend, step, coarsest_edges)


# Only the first pass of a row may get no clustering to improve.
PassFunction = Callable[[Task, Pass, Clustering, int], Clustering]
PASSES: dict[str, PassFunction] = {}


def register(function: PassFunction) -> PassFunction:
    """Let the tables name this function."""
    PASSES[function.__name__] = function
    return function


def register_for_host(function: PassFunction) -> PassFunction:
    """Let the tables name this function, and hand it the task and the labels on the host."""

    def run_on_host(task: Task, step: Pass, best: Clustering, seed: int) -> Clustering:
        best = best and Clustering(to_host(best.labels), best.cut)
        labels, cut = function(task.on_host, step, best, seed)
        return Clustering(task.backend.to_device(labels), cut)

    PASSES[function.__name__] = run_on_host
    return function


@register
def parallel_cycle(task: Task, step: Pass, best: Clustering | None, seed: int) -> Clustering:
    """Cluster a large graph afresh, with all nodes at once."""
    strategy = Synchronous.for_fresh_start(task.preset, task.backend, step, task.level)
    return _fuse(task, best, cycle(strategy, task.level, seed), seed)


@register_for_host
def greedy_cycle(task: Task, step: Pass, best: Clustering | None, seed: int) -> Clustering:
    """Cluster afresh by greedy contraction, which is best on real weights."""
    fresh = cycle(Sequential(task.preset, Coarsening.GREEDY), task.level, seed)
    return _fuse(task, best, fresh, seed)


@register_for_host
def propagation_cycle(task: Task, step: Pass, best: Clustering | None, seed: int) -> Clustering:
    """Cluster afresh by label propagation, which escapes the early mistakes of greed."""
    return _fuse(task, best, cycle(Sequential(task.preset), task.level, seed), seed)


@register_for_host
def tabu_search(task: Task, step: Pass, best: Clustering | None, seed: int) -> Clustering:
    """Cluster afresh in one kernel, by greedy contraction and tabu search on a matrix."""
    labels = search_by_tabu(task.level, presets.TABU_MOVES * task.level.n_nodes, seed)
    found = make_connected(SERIAL, task.level, labels)
    return best if best and best.cut <= found.cut else found


@register
def global_search(task: Task, step: Pass, best: Clustering, seed: int) -> Clustering:
    """Run a cycle that contracts no cut edge, so that groups of nodes move as wholes."""
    return cycle(task.choose_improver(step), task.level, seed, start=best.labels)


@register_for_host
def anneal(task: Task, step: Pass, best: Clustering, seed: int) -> Clustering:
    """Heat and cool the clustering. On a matrix, few labels and many sweeps do best."""
    perturber, temperature = task.perturber, presets.TEMPERATURE
    if perturber.matrix:
        colours = best.n_clusters + presets.SPARE_COLOURS
        found = perturber.recolour(best, temperature, colours, presets.DENSE_SWEEPS, seed)
    else:
        found = perturber.anneal(best, temperature, step.depth, presets.SWEEPS, seed)
    return partition_crossover(task.level, best, found)


@register_for_host
def noisy_greedy(task: Task, step: Pass, best: Clustering, seed: int) -> Clustering:
    """Cluster afresh by greedy contraction of disturbed weights."""
    return partition_crossover(task.level, best, task.perturber.noisy_greedy(presets.NOISE, seed))


@register_for_host
def add_bridges(task: Task, step: Pass, best: Clustering, seed: int) -> Clustering:
    """Join clusters that lifted edges draw together. It comes last, as refining would undo it."""
    return bridge_clusters(task.level, best)


def _fuse(task: Task, best: Clustering | None, fresh: Clustering, seed: int) -> Clustering:
    return (
        fusion_move(task.choose_improver(presets.SEARCH_ONCE), task.level, best, fresh, seed)
        if best
        else fresh
    )
