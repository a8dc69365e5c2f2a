"""The options of the solver, and what a segmentation hands back."""

from typing import Any, NamedTuple

from scml_gpu.graph.edges import EdgeList
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.memetic.budget import Budget, checked_budget
from scml_gpu.memetic.evolution import Plan, evolve_with
from scml_gpu.multilevel.options import Options, checked_options
from scml_gpu.presets import PRESETS
from scml_gpu.result import Result
from scml_gpu.runtime.arrays import import_cupy, working_on
from scml_gpu.solver import solve_with
from scml_kernels.backend import to_host
from scml_kernels.level import Array


class Solving(NamedTuple):
    options: Options
    budget: Budget | None  # for `evolve`

    @property
    def settings(self) -> dict[str, Any]:
        """Those that change the labels."""
        preset = next(name for name, each in PRESETS.items() if each == self.options.preset)
        return {
            "preset": preset,
            "seed": self.options.seed,
            "time_limit": self.budget and self.budget.seconds,
        }

    def __call__(self, graph: SignedGraph | EdgeList) -> Result:
        if self.budget is None:
            return solve_with(self.options, graph)
        return evolve_with(Plan(self.options, self.budget), graph)


def checked_solving(
    preset: Any = "default",
    seed: Any = 0,
    device: Any = "auto",
    threads: Any = None,
    time_limit: Any = None,
) -> Solving:
    # A segmentation gives better advice than the solver's warning that nothing repels.
    options = checked_options(preset, seed, device, threads, expects_repulsion=False)
    return Solving(options, None if time_limit is None else checked_budget(time_limit))


class Solved(NamedTuple):
    """The graph of an image's pixels, fragments or superpixels, and its clustering."""

    nodes: int
    edges: int
    clusters: int
    cut: float
    lower_bound: float
    z_value: float
    optimal: bool


def solved(graph: SignedGraph, result: Result) -> Solved:
    return Solved(
        graph.n_nodes,
        graph.n_edges,
        result.n_clusters,
        result.cut,
        result.lower_bound,
        result.z_value,
        result.optimal,
    )


class Segmentation(NamedTuple):
    image: Any
    segments: int
    solved: Solved
    device: str
    seconds: dict[str, float]  # by stage


def placed(image: Array, gpu: int | None) -> Array:
    if gpu is None:
        return to_host(image)
    with working_on(gpu):
        return import_cupy().asarray(image)
