"""The multilevel cycle. Global search, recombination and mutation differ only in its arguments."""

from typing import NamedTuple, Protocol

from scml_kernels.backend import SERIAL, Backend
from scml_kernels.host.crossover import align_labels, choose_by_component
from scml_kernels.level import Array, Index, Labels, Level
from scml_kernels.primitives.hashing import derive
from scml_kernels.stencil import AnyLevel


class Clustering(NamedTuple):
    """Connected clusters numbered by first node, and their cut in the level's integer weights."""

    labels: Labels
    cut: int

    @property
    def n_clusters(self) -> int:
        return int(self.labels.max()) + 1


class LevelStrategy(Protocol):
    """How a cycle treats its levels: synchronously while large, sequentially when small."""

    @property
    def backend(self) -> Backend: ...

    def cluster(self, level: AnyLevel, barriers: Labels, depth: int, seed: int) -> Labels: ...

    def is_coarsest(self, level: AnyLevel, finer: AnyLevel) -> bool: ...

    def solve_coarsest(self, level: Level, start: Labels | None, seed: int) -> Labels: ...

    def refine(self, level: AnyLevel, labels: Labels, seed: int) -> Labels: ...


def cycle(
    strategy: LevelStrategy,
    level: AnyLevel,
    seed: int,
    *,
    start: Labels | None = None,
    barriers: Labels | None = None,
    groups: Labels | None = None,
) -> Clustering:
    """Cluster a level, never worse than `start` but for the annealing of a stencil.

    `barriers` are labels, by default those of `start`, between which no edge is contracted.
    `groups` are the clusters of the first contraction, if the caller has them; they must not cross
    a barrier.
    """
    backend, given = strategy.backend, start
    hierarchy: list[tuple[AnyLevel, Array]] = []
    while True:
        if groups is None:
            barred = next(b for b in (barriers, start, backend.nothing) if b is not None)
            depth = sum(isinstance(finer, Level) for finer, _ in hierarchy)  # in levels of rows
            groups = strategy.cluster(level, barred, depth, derive(seed, len(hierarchy)))
        finer, (coarse, mapping), groups = level, backend.contract(level, groups), None
        level = coarse
        hierarchy.append((finer, mapping))
        start, barriers = (
            None if labels is None else backend.restrict(labels, mapping, level.n_nodes)
            for labels in (start, barriers)
        )
        if strategy.is_coarsest(level, finer):
            break

    labels = strategy.solve_coarsest(coarse, start, derive(seed, len(hierarchy)))
    del coarse, finer
    while hierarchy:
        level, mapping = hierarchy.pop()
        labels = backend.project(labels, mapping)
        labels = strategy.refine(level, labels, derive(seed, len(hierarchy), 1))
        if hierarchy and level.is_lifted:
            labels = backend.split(level, labels, backend.nothing)
        elif hierarchy:
            labels = backend.renumber(labels, 2 * level.n_nodes)
    return _keep_no_worse(backend, level, make_connected(backend, level, labels), given)


def make_connected(backend: Backend, level: AnyLevel, labels: Labels) -> Clustering:
    """Split the clusters into their connected components, part any two markers, and sum the cut.

    Every clustering is made here, so each is valid. Without markers or lifted edges, its cut is no
    higher than that of the labels.
    """
    labels = backend.split(level, labels, backend.nothing)
    return Clustering(labels, backend.cut(level, labels))


def _keep_no_worse(
    backend: Backend, level: AnyLevel, found: Clustering, start: Labels | None
) -> Clustering:
    """Return the start if it is better: a move may cut lifted edges that it did not reckon with."""
    if start is None or not level.is_lifted:
        return found
    return min(found, make_connected(backend, level, start), key=lambda each: each.cut)


def fusion_move(
    strategy: LevelStrategy, level: AnyLevel, first: Clustering, second: Clustering, seed: int
) -> Clustering:
    """Contract all that two clusterings agree on, and go on from the better one."""
    agreed = strategy.backend.split(level, first.labels, second.labels)
    better = second if second.cut < first.cut else first
    found = cycle(strategy, level, seed, start=better.labels, groups=agreed)
    return found if found.cut <= better.cut else better


def partition_crossover(level: Level, first: Clustering, second: Clustering) -> Clustering:
    """Take the side that cuts lower wherever the two differ. It is never worse than either."""
    parts = SERIAL.split(level, first.labels, second.labels)
    renamed = align_labels(first.labels, second.labels, parts)
    mixed = make_connected(SERIAL, level, choose_by_component(level, first.labels, renamed))
    # A mixture can break the rules of markers or lifted edges, and mending that costs.
    return min(mixed, first, second, key=lambda each: each.cut)


def markers_apart(backend: Backend, level: AnyLevel) -> Array:
    """Return labels with each pinned node alone, and all others together."""
    return backend.xp.arange(1, level.n_nodes + 1, dtype=Index) * level.pinned
