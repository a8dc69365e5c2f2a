"""Solving an image's graph."""

from typing import Any, NamedTuple

from scml_gpu.graph import Graph
from scml_gpu.result import Result
from scml_gpu.solver import solve
from scml_kernels.level import Array


class Solving(NamedTuple):
    """The options that every segmentation passes on to the solver."""

    preset: str = "default"
    seed: int = 0
    device: str = "auto"
    threads: int | None = None
    time_limit: float | None = None

    def __call__(self, graph: Graph) -> Result:
        options: dict[str, Any] = self._asdict()
        del options["time_limit"]
        return solve(graph, **options)


class Segmentation(NamedTuple):
    image: Array
    graph: Graph
    result: Result
