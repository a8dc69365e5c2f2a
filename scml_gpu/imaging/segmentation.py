"""Solving an image's graph, and handing back the label image."""

import warnings
from typing import NamedTuple

from scml_gpu.graph.signed import SignedGraph
from scml_gpu.memetic.budget import checked_budget
from scml_gpu.memetic.evolution import Plan, evolve_with
from scml_gpu.multilevel.options import checked_options
from scml_gpu.result import Result
from scml_gpu.runtime.arrays import import_cupy, working_on
from scml_gpu.solver import solve_with
from scml_kernels.level import Array

NEARLY_ALL = 0.9


class Solving(NamedTuple):
    """The options that every segmentation passes on to the solver."""

    preset: str = "default"
    seed: int = 0
    device: str = "auto"
    threads: int | None = None
    time_limit: float | None = None

    def __call__(self, graph: SignedGraph) -> Result:
        # warn_if_degenerate gives better advice than the solver's own warning.
        options = checked_options(*self[:4], expects_repulsion=False)
        if self.time_limit is None:
            return solve_with(options, graph)
        return evolve_with(Plan(options, checked_budget(self.time_limit)), graph)


class Segmentation(NamedTuple):
    image: Array
    graph: SignedGraph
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
