"""The cycles that a small level gets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from scml_gpu.multilevel.cycle import (
    Clustering,
    connected,
    cycle,
    fuse,
    is_worth_searching,
    search_doubtful_part,
)
from scml_gpu.multilevel.regions import best_of_both
from scml_gpu.multilevel.sequential import Coarsening, Sequential
from scml_gpu.multilevel.shaking import Shaker
from scml_gpu.presets import Preset, Step
from scml_gpu.result import cut_at
from scml_kernels.backend import HOST
from scml_kernels.level import Array, Level
from scml_kernels.primitives.hashing import derive


def search_small(
    level: Level, preset: Preset, steps: Sequence[Step], seed: int, best: Clustering | None
) -> Iterator[Clustering]:
    """The best clustering of a canonical level after each step."""
    searcher = (
        Sequential(preset, Coarsening.PAIRS) if preset.search.by_pairs else Sequential(preset)
    )
    shaker, repulsion = Shaker(level, preset), HOST.repulsion(level)
    for number, step in enumerate(steps):
        salt = derive(seed, number)
        if best is None or step in (Step.GREEDY, Step.PROPAGATE):
            coarsening = Coarsening.GREEDY if step is Step.GREEDY else Coarsening.PROPAGATION
            fresh = cycle(Sequential(preset, coarsening), level, salt)
            best = fresh if best is None else fuse(searcher, level, best, fresh, salt)
        elif step in (Step.SEARCH, Step.INSIST):
            if step is Step.INSIST or is_worth_searching(HOST, level, best, preset.search.above):
                best = cycle(searcher, level, salt, start=best.labels)
        elif level.n_edges:
            best = best_of_both(level, best, _shaken(shaker, step, best, salt))
        yield best
        if number == 0 and best.cut < cut_at(preset.small.focus_below, repulsion):
            improve = partial(_take_steps, preset, steps[1:], salt)
            yield search_doubtful_part(HOST, level, best, preset.small.focus_firmness, improve)
            return


def _take_steps(
    preset: Preset, steps: Sequence[Step], seed: int, level: Level, labels: Array
) -> Array:
    unfocused = replace(preset, small=replace(preset.small, focus_below=0))
    start = connected(HOST, level, labels)
    *_, found = start, *search_small(level, unfocused, steps, seed, start)
    return found.labels


def _shaken(shaker: Shaker, step: Step, best: Clustering, seed: int) -> Clustering:
    preset = shaker.preset
    if step is Step.NOISY:
        return shaker.noisy_greedy(preset.shaking.noise, seed)
    if shaker.matrix:
        colours = int(best.labels.max()) + 3
        return shaker.recolour(
            best, preset.shaking.heat, colours, preset.shaking.dense_sweeps, seed
        )
    return shaker.reheat(best, preset.shaking.heat, 1, preset.shaking.sweeps, seed)
