"""The cycles that a small level gets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from scml_gpu.multilevel.cycle import Clustering, connected, cycle, fuse
from scml_gpu.multilevel.regions import best_of_both
from scml_gpu.multilevel.sequential import Coarsening, Sequential
from scml_gpu.multilevel.shaking import Shaker
from scml_gpu.presets import Preset, Step
from scml_kernels.backend import HOST
from scml_kernels.level import Level
from scml_kernels.primitives.hashing import derive


def search_small(
    level: Level, preset: Preset, steps: Sequence[Step], seed: int, best: Clustering | None
) -> Iterator[Clustering]:
    """The best clustering of a canonical level after each step."""
    searcher = (
        Sequential(preset, Coarsening.PAIRS) if preset.search_by_pairs else Sequential(preset)
    )
    shaker, repulsion = Shaker(level, preset), HOST.repulsion(level)
    for number, step in enumerate(steps):
        salt = derive(seed, number)
        if best is None or step in (Step.GREEDY, Step.PROPAGATE):
            coarsening = Coarsening.GREEDY if step is Step.GREEDY else Coarsening.PROPAGATION
            fresh = cycle(Sequential(preset, coarsening), level, salt)
            best = fresh if best is None else fuse(searcher, level, best, fresh, salt)
        elif step is Step.SEARCH:
            if best.cut > (1 - preset.search_above) * repulsion:
                best = cycle(searcher, level, salt, start=best.labels)
        elif level.n_edges:
            best = best_of_both(level, best, _shaken(shaker, step, best, salt))
        yield best
        if number == 0 and best.cut < (1 - preset.focus_below) * repulsion:
            yield from _search_doubtful_part(level, preset, steps[1:], salt, best)
            return


def _search_doubtful_part(
    level: Level, preset: Preset, steps: Sequence[Step], seed: int, best: Clustering
) -> Iterator[Clustering]:
    coarse, mapping = HOST.contract(level, HOST.cores(level, best.labels, preset.focus_firmness))
    start = connected(HOST, coarse, HOST.restrict(best.labels, mapping, coarse.n_nodes))
    *_, found = start, *search_small(coarse, replace(preset, focus_below=0), steps, seed, start)
    yield connected(HOST, level, HOST.project(found.labels, mapping))


def _shaken(shaker: Shaker, step: Step, best: Clustering, seed: int) -> Clustering:
    preset = shaker.preset
    if step is Step.NOISY:
        return shaker.noisy_greedy(preset.noise, seed)
    if len(shaker.matrix):
        colours = int(best.labels.max()) + 3
        return shaker.recolour(best, preset.heat, colours, preset.dense_annealing_sweeps, seed)
    return shaker.reheat(best, preset.heat, 1, preset.annealing_sweeps, seed)
