"""Solving an image's graph, and handing back the label image."""

import warnings
from typing import Any, NamedTuple

from scml_gpu.arrays import import_cupy, working_on
from scml_gpu.graph import Graph
from scml_gpu.memetic.evolution import evolve
from scml_gpu.result import Result
from scml_gpu.solver import solve
from scml_kernels.level import Array

NEARLY_ALL = 0.9


class Solving(NamedTuple):
    """The options that every segmentation passes on to the solver."""

    preset: str = "default"
    seed: int = 0
    device: str = "auto"
    threads: int | None = None
    time_limit: float | None = None

    def __call__(self, graph: Graph) -> Result:
        graph._may_all_attract = True  # warn_if_degenerate gives better advice
        options: dict[str, Any] = self._asdict()
        if self.time_limit is not None:
            return evolve(graph, **options)
        del options["time_limit"]
        return solve(graph, **options)


class Segmentation(NamedTuple):
    image: Array
    graph: Graph
    result: Result


def warn_if_degenerate(segments: int, units: int, name: str, advice: str) -> None:
    """`units` is how many pixels or superpixels there were to cluster."""
    if units > 1 and (segments == 1 or segments > NEARLY_ALL * units):
        outcome = "one segment" if segments == 1 else f"nearly all single {name}"
        warnings.warn(f"the result is {outcome}: {advice}", stacklevel=4)


def placed(image: Array, gpu: int | None) -> Array:
    if gpu is None:
        return image
    with working_on(gpu):
        return import_cupy().asarray(image)
