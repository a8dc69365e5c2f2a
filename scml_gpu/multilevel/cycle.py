"""The multilevel cycle. Global search, recombination and mutation differ only in its arguments."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from scml_gpu.result import cut_at
from scml_kernels.backend import Backend
from scml_kernels.level import Array, Index, Level
from scml_kernels.primitives.hashing import derive


class Clustering(NamedTuple):
    """Connected clusters numbered by first node, and their cut in the level's integer weights."""

    labels: Array
    cut: int


class Tools(Protocol):
    """How a cycle treats its levels: synchronously while large, sequentially when small."""

    @property
    def backend(self) -> Backend: ...

    def cluster(self, level: Level, blocks: Array, depth: int, seed: int) -> Array: ...

    def is_coarsest(self, level: Level, finer: Level) -> bool: ...

    def solve_coarsest(self, level: Level, start: Array, seed: int) -> Array: ...

    def refine(self, level: Level, labels: Array, seed: int) -> Array: ...


def cycle(
    tools: Tools,
    level: Level,
    seed: int,
    *,
    start: Array = None,
    blocks: Array = None,
    groups: Array = None,
) -> Clustering:
    """Cluster a level, never worse than `start`.

    No edge between `blocks` (default: the clusters of `start`) is contracted. `groups` are the
    clusters of the first contraction, if the caller has them; they must lie within the blocks.
    """
    backend, given = tools.backend, start
    hierarchy: list[tuple[Level, Array]] = []
    while True:
        if groups is None:
            barriers = next(b for b in (blocks, start, backend.nothing) if b is not None)
            groups = tools.cluster(level, barriers, len(hierarchy), derive(seed, len(hierarchy)))
        finer, (level, mapping), groups = level, backend.contract(level, groups), None
        hierarchy.append((finer, mapping))
        start, blocks = (
            None if labels is None else backend.restrict(labels, mapping, level.n_nodes)
            for labels in (start, blocks)
        )
        if tools.is_coarsest(level, finer):
            break

    labels = tools.solve_coarsest(level, start, derive(seed, len(hierarchy)))
    while hierarchy:
        level, mapping = hierarchy.pop()
        labels = backend.project(labels, mapping)
        labels = tools.refine(level, labels, derive(seed, len(hierarchy), 1))
        if hierarchy and level.is_lifted:
            labels = backend.split(level, labels, backend.nothing)
        elif hierarchy:
            labels = backend.renumber(labels, 2 * level.n_nodes)
    return _no_worse(backend, level, connected(backend, level, labels), given)


def connected(backend: Backend, level: Level, labels: Array) -> Clustering:
    """The clustering of these clusters' connected parts, with any two markers parted.

    Every clustering is made here, so each is valid. Without markers or lifted edges, its cut is
    no higher than that of the labels.
    """
    labels = backend.split(level, labels, backend.nothing)
    return Clustering(labels, backend.cut(level, labels))


def _no_worse(backend: Backend, level: Level, found: Clustering, start: Array) -> Clustering:
    """A move may take a cluster apart, and so cut lifted edges that it did not reckon with."""
    if start is None or not level.is_lifted:
        return found
    return min(found, connected(backend, level, start), key=lambda each: each.cut)


def fuse(
    tools: Tools, level: Level, first: Clustering, second: Clustering, seed: int
) -> Clustering:
    """Contract all that two clusterings agree on, and go on from the better one."""
    agreed = tools.backend.split(level, first.labels, second.labels)
    better = second if second.cut < first.cut else first
    return cycle(tools, level, seed, start=better.labels, groups=agreed)


def markers_apart(backend: Backend, level: Level) -> Array:
    """Labels with each pinned node alone, and all others together."""
    return backend.xp.arange(1, level.n_nodes + 1, dtype=Index) * level.pinned


def is_worth_searching(backend: Backend, level: Level, best: Clustering, above: float) -> bool:
    """Whether the cut's z-value is above this, apart from what markers may force it to hold."""
    if level.is_lifted:  # the bound says nothing
        return True
    forced = max(backend.cut(level, markers_apart(backend, level)), 0) if len(level.pinned) else 0
    return best.cut - forced > cut_at(above, backend.repulsion(level))


def search_doubtful_part(
    backend: Backend,
    level: Level,
    best: Clustering,
    firmness: int,
    improve: Callable[[Level, Array], Array],
) -> Clustering:
    """Let `improve` work with each cluster's core as one node, which needs no refining."""
    coarse, mapping = backend.contract(level, backend.cores(level, best.labels, firmness))
    labels = improve(coarse, backend.restrict(best.labels, mapping, coarse.n_nodes))
    found = connected(backend, level, backend.project(labels, mapping))
    return found if found.cut <= best.cut else best
