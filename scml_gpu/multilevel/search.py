"""A whole solve: the first cycle, then global search."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from scml_gpu.multilevel.cycle import (
    Clustering,
    cycle,
    fuse,
    is_worth_searching,
    search_doubtful_part,
)
from scml_gpu.multilevel.small import search_small
from scml_gpu.multilevel.synchronous import Synchronous
from scml_gpu.presets import Preset
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.host.ordering import canonical
from scml_kernels.level import Array, Level
from scml_kernels.primitives.hashing import derive


def is_small(level: Level, preset: Preset) -> bool:
    """Depends on the graph alone, so that all back ends take the same path."""
    return level.n_edges <= preset.handover.edges


def large_tools(backend: Backend, level: Level, preset: Preset) -> Synchronous:
    small_edges = min(preset.handover.edges, level.n_edges / preset.handover.shrink)
    degrees = level.offsets[1:] - level.offsets[:-1]
    widest = int((degrees * ~level.pinned if len(level.pinned) else degrees).max())
    has_hubs = widest * level.n_nodes > preset.large.hub_degree * len(level.targets)
    return Synchronous(
        preset, backend, small_edges, preset.large.hub_reaches if has_hubs else preset.large.reaches
    )


def cycle_count(level: Level, preset: Preset) -> int:
    """The most clusterings that `search` yields."""
    return len(preset.small.steps) if is_small(level, preset) else 1 + preset.search.cycles


def search(
    backend: Backend, level: Level, preset: Preset, seed: int, start: Clustering | None = None
) -> Iterator[Clustering]:
    """The best clustering after each cycle, never worse than `start`."""
    if is_small(level, preset):
        start = start and Clustering(to_host(start.labels), start.cut)
        small = canonical(HOST.take_level(level))
        for labels, cut in search_small(small, preset, preset.small.steps, seed, start):
            yield Clustering(backend.take(labels), cut)
        return

    tools = large_tools(backend, level, preset)
    best = cycle(tools, level, derive(seed, -1))
    if start is not None:
        best = fuse(tools, level, start, best, derive(seed, 0))
    yield best
    if not is_worth_searching(backend, level, best, preset.search.above):
        return
    for number in range(1, preset.search.cycles + 1):
        improve = partial(_search_again, tools, level, derive(seed, number))
        best = search_doubtful_part(backend, level, best, preset.search.firmness, improve)
        yield best


def _search_again(tools: Synchronous, whole: Level, seed: int, part: Level, start: Array) -> Array:
    # If nearly all is in doubt, as on a dense graph, only the sequential tools make headway.
    if tools.is_coarsest(part, whole):
        return tools.solve_coarsest(part, start, seed)
    return cycle(replace(tools, reaches=(0,)), part, seed, start=start).labels
