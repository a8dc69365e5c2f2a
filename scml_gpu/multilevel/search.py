"""A whole solve: the first cycle, then global search."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from scml_gpu.multilevel.bridging import bridged
from scml_gpu.multilevel.cycle import (
    Clustering,
    connected,
    cycle,
    fuse,
    is_worth_searching,
    search_doubtful_part,
)
from scml_gpu.multilevel.regions import best_of_both
from scml_gpu.multilevel.shaking import Shaker
from scml_gpu.multilevel.small import search_small
from scml_gpu.multilevel.synchronous import Synchronous
from scml_gpu.presets import Preset
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.host.ordering import canonical
from scml_kernels.level import Array, Level
from scml_kernels.primitives.hashing import derive


def is_small(level: Level, preset: Preset) -> bool:
    """Depends on the graph alone, so that all back ends take the same path."""
    handover = preset.handover
    work = level.n_nodes * handover.edges_per_lifted_node if level.is_lifted else 0
    return max(level.n_edges, work) <= handover.edges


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
    if is_small(level, preset):
        return len(preset.small.steps)
    return 3 + len(preset.thorough.fresh) if preset.thorough else 2


def search(
    backend: Backend, level: Level, preset: Preset, seed: int, start: Clustering | None = None
) -> Iterator[Clustering]:
    """The best clustering after each cycle, never worse than `start`."""
    cycles = _cycles(backend, level, preset, seed, start)
    return _with_bridges(backend, level, cycles) if level.is_lifted else cycles


def _with_bridges(
    backend: Backend, level: Level, cycles: Iterator[Clustering]
) -> Iterator[Clustering]:
    yield next(cycles)  # another always follows
    on_host, best = canonical(HOST.take_level(level)), None
    for labels, cut in cycles:
        found = bridged(on_host, Clustering(to_host(labels), cut))
        best = found if best is None else best_of_both(on_host, best, found)
        yield Clustering(backend.take(best.labels), best.cut)


def _cycles(
    backend: Backend, level: Level, preset: Preset, seed: int, start: Clustering | None
) -> Iterator[Clustering]:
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
    if is_worth_searching(backend, level, best, preset.search.above):
        improve = partial(_search_again, tools, level, derive(seed, 1))
        best = search_doubtful_part(backend, level, best, preset.search.firmness, improve)
        yield best
    if thorough := preset.thorough:
        for number, reaches in enumerate(thorough.fresh, 2):
            other, salt = replace(tools, reaches=reaches), derive(seed, number)
            best = fuse(tools, level, best, cycle(other, level, salt), salt)
            yield best
        improve = partial(_annealed, tools, level, thorough.depth, derive(seed, 1, 1))
        yield search_doubtful_part(backend, level, best, thorough.firmness, improve)


def _annealed(
    tools: Synchronous, whole: Level, depth: int, seed: int, part: Level, start: Array
) -> Array:
    small, shaking = canonical(HOST.take_level(part)), tools.preset.shaking
    best, shaker = connected(HOST, small, to_host(start)), Shaker(small, tools.preset)
    if small.n_edges:
        shaken = shaker.reheat(best, shaking.heat, depth, shaking.sweeps, seed)
        best = best_of_both(small, best, shaken)
    return _search_again(tools, whole, seed, part, tools.backend.take(best.labels))


def _search_again(tools: Synchronous, whole: Level, seed: int, part: Level, start: Array) -> Array:
    # If nearly all is in doubt, as on a dense graph, only the sequential tools make headway.
    if tools.is_coarsest(part, whole):
        return tools.solve_coarsest(part, start, seed)
    return cycle(replace(tools, reaches=(0,)), part, seed, start=start).labels
