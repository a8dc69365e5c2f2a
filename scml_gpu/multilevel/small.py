"""The cycles that a small level gets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from scml_gpu.multilevel.crossover import partition_crossover
from scml_gpu.multilevel.cycle import (
    Clustering,
    cycle,
    fusion_move,
    is_worth_searching,
    last_of,
    make_connected,
    search_doubtful_part,
    search_repeatedly,
)
from scml_gpu.multilevel.perturbation import Perturber
from scml_gpu.multilevel.sequential import Coarsening, Sequential
from scml_gpu.presets import Preset, Small, Step
from scml_gpu.result import cut_at
from scml_kernels.backend import SERIAL
from scml_kernels.host.tabu import search_by_tabu
from scml_kernels.level import Array, Labels, Level
from scml_kernels.primitives.hashing import derive


def search_small(
    level: Level, preset: Preset, steps: Sequence[Step], seed: int, best: Clustering | None
) -> Iterator[Clustering]:
    """Yield the best clustering of a canonical level after each step."""
    if _suits_tabu_search(level, preset.small):
        labels = search_by_tabu(level, preset.small.tabu_moves * level.n_nodes, derive(seed, 0))
        found = make_connected(SERIAL, level, labels)
        yield (best := best if best and best.cut <= found.cut else found)
        if not (steps := [step for step in steps if step not in Small.steps]):
            return
    searcher = (
        Sequential(preset, Coarsening.PAIRS) if preset.search.by_pairs else Sequential(preset)
    )
    perturber = Perturber(level, preset)
    for number, step in enumerate(steps):
        salt = derive(seed, number)
        if best is None or step in (Step.GREEDY, Step.PROPAGATE):
            fresh = cycle(_choose_fresh_start(level, preset, step, best), level, salt)
            best = fresh if best is None else fusion_move(searcher, level, best, fresh, salt)
        elif step is Step.INSIST:
            best = cycle(searcher, level, salt, start=best.labels)
        elif step is Step.SEARCH:
            if is_worth_searching(SERIAL, level, best, preset.search.above):
                best = search_repeatedly(searcher, level, best, salt, preset.search)
        elif level.n_edges:
            best = partition_crossover(level, best, _perturb(perturber, step, best, salt))
        yield best
        if number == 0 and best.cut < cut_at(preset.small.focus_below, SERIAL.repulsion(level)):
            # The default's steps go first and alone, so that further ones start from its result.
            for part in filter(None, (steps[1 : len(Small.steps)], steps[len(Small.steps) :])):
                improve = partial(_take_steps, preset, part, salt)
                firmness = preset.small.focus_firmness
                yield (best := search_doubtful_part(SERIAL, level, best, firmness, improve))
            return


def _suits_tabu_search(level: Level, small: Small) -> bool:
    has_half_of_pairs = 4 * level.n_edges >= level.n_nodes**2
    most_nodes = small.tabu_nodes * (small.dense_tabu_factor if has_half_of_pairs else 1)
    return level.n_nodes <= most_nodes and not (level.is_lifted or len(level.pinned))


def _choose_fresh_start(
    level: Level, preset: Preset, step: Step, best: Clustering | None
) -> Sequential:
    if step is Step.GREEDY:
        return Sequential(preset, Coarsening.GREEDY)
    if (
        best
        and preset.sweeps.shortcuts
        and not is_worth_searching(SERIAL, level, best, preset.search.above)
    ):
        preset = replace(preset, sweeps=replace(preset.sweeps, coarsening=1))
    return Sequential(preset)


def _take_steps(
    preset: Preset, steps: Sequence[Step], seed: int, level: Level, labels: Labels
) -> Array:
    unfocused = replace(preset, small=replace(preset.small, focus_below=0))
    start = make_connected(SERIAL, level, labels)
    return last_of([start, *search_small(level, unfocused, steps, seed, start)]).labels


def _perturb(perturber: Perturber, step: Step, best: Clustering, seed: int) -> Clustering:
    preset = perturber.preset
    if step is Step.NOISY:
        return perturber.noisy_greedy(preset.perturbation.noise, seed)
    if perturber.matrix:
        colours = int(best.labels.max()) + 3
        return perturber.recolour(
            best, preset.perturbation.temperature, colours, preset.perturbation.dense_sweeps, seed
        )
    return perturber.anneal(
        best, preset.perturbation.temperature, 1, preset.perturbation.sweeps, seed
    )
