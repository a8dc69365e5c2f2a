"""A whole solve: the first cycle, then global search."""

from collections.abc import Iterator
from dataclasses import replace

from scml_gpu.multilevel.cycle import Clustering, connected, cycle, fuse
from scml_gpu.multilevel.small import search_small
from scml_gpu.multilevel.synchronous import Synchronous
from scml_gpu.presets import Preset
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.host.ordering import canonical
from scml_kernels.level import Level
from scml_kernels.primitives.hashing import derive


def is_small(level: Level, preset: Preset) -> bool:
    """Depends on the graph alone, so that all back ends take the same path."""
    return level.n_edges <= preset.small_edges


def large_tools(backend: Backend, level: Level, preset: Preset) -> Synchronous:
    small_edges = min(preset.small_edges, level.n_edges / preset.small_shrink)
    widest = int((level.offsets[1:] - level.offsets[:-1]).max())
    has_hubs = widest * level.n_nodes > preset.hub_degree * len(level.targets)
    return Synchronous(
        preset, backend, small_edges, preset.hub_reaches if has_hubs else preset.reaches
    )


def cycle_count(level: Level, preset: Preset) -> int:
    """The most clusterings that `search` yields."""
    return len(preset.steps) if is_small(level, preset) else 1 + preset.searches


def search(
    backend: Backend, level: Level, preset: Preset, seed: int, start: Clustering | None = None
) -> Iterator[Clustering]:
    """The best clustering after each cycle, never worse than `start`."""
    if is_small(level, preset):
        start = start and Clustering(to_host(start.labels), start.cut)
        small = canonical(HOST.take_level(level))
        for labels, cut in search_small(small, preset, preset.steps, seed, start):
            yield Clustering(backend.take(labels), cut)
        return

    tools = large_tools(backend, level, preset)
    best = cycle(tools, level, derive(seed, -1))
    if start is not None:
        best = fuse(tools, level, start, best, derive(seed, 0))
    yield best
    if best.cut <= (1 - preset.search_above) * backend.repulsion(level):
        return
    for number in range(1, preset.searches + 1):
        best = _search_doubtful_part(tools, level, best, derive(seed, number))
        yield best


def _search_doubtful_part(
    tools: Synchronous, level: Level, best: Clustering, seed: int
) -> Clustering:
    """Global search with each cluster's core as one node. What is in a core needs no refining."""
    backend = tools.backend
    coarse, mapping = backend.contract(
        level, backend.cores(level, best.labels, tools.preset.firmness)
    )
    start = backend.restrict(best.labels, mapping, coarse.n_nodes)
    # If nearly all is in doubt, as on a dense graph, only the sequential tools make headway.
    if tools.is_coarsest(coarse, level):
        labels = tools.solve_coarsest(coarse, start, seed)
    else:
        labels = cycle(replace(tools, reaches=(0,)), coarse, seed, start=start).labels
    return connected(backend, level, backend.project(labels, mapping))
