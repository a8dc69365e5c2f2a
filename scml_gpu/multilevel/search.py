"""A whole solve: the one loop that runs a graph's row of passes."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from scml_gpu.multilevel.cycle import Clustering, make_connected
from scml_gpu.multilevel.passes import PASSES, Task, register
from scml_gpu.multilevel.traits import find_traits
from scml_gpu.presets import DOUBTFUL_SHARE, LEAST_GAIN, Pass, Passes, Preset, Trait
from scml_gpu.result import z_value
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Labels
from scml_kernels.primitives.hashing import derive
from scml_kernels.stencil import AnyLevel

LOGGER = logging.getLogger("scml_gpu")
Steps = Iterator[tuple[int, Pass, Clustering]]  # each with its place in the row
MeasureCut = Callable[[Labels, int], float]


def search(
    backend: Backend,
    level: AnyLevel,
    preset: Preset,
    seed: int,
    start: Clustering | None = None,
    measure_cut: MeasureCut | None = None,
    is_grid: bool = False,
) -> Iterator[tuple[Clustering, float]]:
    """Yield after each pass the best clustering, never worse than `start`, and the share done.

    With `measure_cut`, which gives the cut in the caller's weights, the passes are logged.
    """
    traits = find_traits(backend, level, preset, is_grid)
    passes = preset.choose_passes(traits)
    task = Task(backend, level, preset, traits, level.n_edges)
    if Trait.SMALL in traits:
        task = replace(task, backend=SERIAL, level=canonicalize(SERIAL.to_rows(level)))
        start = start and Clustering(to_host(start.labels), start.cut)
    steps = _run_passes(task, passes, start, seed)
    if measure_cut and LOGGER.isEnabledFor(logging.DEBUG):
        steps = _log(steps, task, f"{measure_cut(*start):.12g}" if start else "none", measure_cut)
    for position, _, (labels, cut) in steps:
        yield Clustering(backend.to_device(labels), cut), (position + 1) / len(passes)


def _log(steps: Steps, task: Task, before: str, measure_cut: MeasureCut) -> Steps:
    names = ", ".join(str(each.name).lower() for each in task.traits) or "none"
    LOGGER.debug("%d nodes, %d edges; traits: %s", task.level.n_nodes, task.whole_edges, names)
    started = time.perf_counter()
    for position, step, best in steps:
        seconds, after = time.perf_counter() - started, f"{measure_cut(*best):.12g}"
        LOGGER.debug("%s: cut %s -> %s in %.3f s", step.name, before, after, seconds)
        yield position, step, best
        before, started = after, time.perf_counter()


def _run_passes(task: Task, passes: Passes, best: Any, seed: int) -> Steps:
    """Run each pass that applies, and again while it gains."""
    for position, step in enumerate(passes):
        for run in range(step.most_runs if _applies(task, step, best) else 0):
            before, best = best, PASSES[step.name](task, step, best, derive(seed, position, run))
            yield position, step, best
            if run + 1 < step.most_runs and before.cut - best.cut <= -LEAST_GAIN * task.repulsion:
                break


def _applies(task: Task, step: Pass, best: Clustering | None) -> bool:
    if step.is_for_small_levels and task.level.n_edges > task.preset.small_edges:
        return False
    if best is None or (step.above, step.below) == (0, math.inf):
        return step.needs in task.traits
    if task.level.is_lifted:  # the bound says nothing
        return step.below == math.inf
    return step.above < z_value(best.cut - task.forced_cut, task.repulsion) <= step.below


@register
def search_cores(task: Task, step: Pass, best: Clustering, seed: int) -> Clustering:
    """Run the inner passes with each cluster's core as one node, which needs no refining."""
    backend, level = task.backend, task.level
    part, mapping = backend.contract(level, backend.find_cores(level, best.labels, step.firmness))
    # With lifted edges, searching the whole would take five times as long for 0.05%.
    if step.whole and part.n_edges > DOUBTFUL_SHARE * level.n_edges and not level.is_lifted:
        del part, mapping
        return _run_to_end(task, step.whole, best, seed)
    if part.n_edges == 0:
        return best
    part = canonicalize(part) if Trait.SMALL in task.traits else part
    start = make_connected(backend, part, backend.restrict(best.labels, mapping, part.n_nodes))
    labels = _run_to_end(replace(task, level=part), step.inner, start, seed).labels
    found = make_connected(backend, level, backend.project(labels, mapping))
    return found if found.cut <= best.cut else best


def _run_to_end(task: Task, passes: Passes, best: Clustering, seed: int) -> Clustering:
    for _, _, found in _run_passes(task, passes, best, seed):
        best = found
    return best
