"""The cycles that a small level gets."""

from collections.abc import Iterator, Sequence

from scml_gpu.multilevel.cycle import Clustering, cycle, fuse
from scml_gpu.multilevel.sequential import Coarsening, Sequential
from scml_gpu.presets import Preset, Step
from scml_kernels.level import Level
from scml_kernels.primitives.hashing import derive


def search_small(
    level: Level, preset: Preset, steps: Sequence[Step], seed: int, best: Clustering | None
) -> Iterator[Clustering]:
    """The best clustering of a canonical level after each step."""
    searcher = (
        Sequential(preset, Coarsening.PAIRS) if preset.search_by_pairs else Sequential(preset)
    )
    for number, step in enumerate(steps):
        salt = derive(seed, number)
        if best is not None and step is Step.SEARCH:
            best = cycle(searcher, level, salt, start=best.labels)
        else:
            if step is Step.GREEDY:
                fresh = cycle(Sequential(preset, Coarsening.GREEDY), level, salt)
            else:
                fresh = cycle(Sequential(preset), level, salt)
            best = fresh if best is None else fuse(searcher, level, best, fresh, salt)
        yield best
