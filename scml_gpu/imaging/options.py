"""What a caller asks of a segmentation, and what it hands back."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

from scml_gpu.errors import InputError
from scml_gpu.graph.edges import EdgeList
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.imaging.blockwise.progress import Progress
from scml_gpu.memetic.budget import Budget, validate_budget
from scml_gpu.memetic.evolution import evolve_with
from scml_gpu.memetic.problem import Plan
from scml_gpu.multilevel.options import Options, validate_options
from scml_gpu.result import Result
from scml_gpu.runtime.arrays import is_integer
from scml_gpu.runtime.files import PathLike
from scml_gpu.solver import solve_with
from scml_kernels.level import Labels


class SegmentOptions(NamedTuple):
    """What the segments should be like. api.py and photo.py explain each field."""

    invert: bool | None = False
    beta: float = 0.5
    min_size: int | None = None
    voxel_size: Any = None
    offsets: Any = None
    strides: Any = None
    offset_weights: Any = None
    split: bool = False
    size_weighted: bool = False
    coarseness: float = 1.0
    background: bool | None = None


class SolverOptions(NamedTuple):
    options: Options
    budget: Budget | None  # for `evolve`

    def solve(self, graph: SignedGraph | EdgeList) -> Result:
        """Solve a graph once, or search for as long as the time limit allows."""
        if self.budget is None:
            return solve_with(self.options, graph)
        return evolve_with(Plan(self.options, self.budget), graph)

    def label(self, graph: EdgeList) -> Labels:
        """Return only the labels of `solve`."""
        return self.solve(graph).labels


class ExecutionOptions(NamedTuple):
    """Where the work is done and the labels go. Nothing here changes a segment."""

    out: Any = None
    client: Any = None
    work_dir: PathLike | None = None
    progress: Progress = False
    scratch_parent: Path | None = None
    announce: Callable[[bool], None] | None = None  # is told the polarity before the work
    frame: int = 0  # among the time points that share one output
    labels_before: int = 0  # in the earlier ones


def validate_solver_options(
    preset: Any = "default",
    seed: Any = 0,
    device: Any = "auto",
    threads: Any = None,
    time_limit: Any = None,
) -> SolverOptions:
    """Check the caller's options for the solver, and gather them."""
    # A segmentation gives better advice than the solver's warning that nothing repels.
    options = validate_options(preset, seed, device, threads, expects_repulsion=False)
    return SolverOptions(options, None if time_limit is None else validate_budget(time_limit))


def check_min_size(min_size: Any) -> None:
    """Refuse a `min_size` that is no number of pixels."""
    if min_size is not None and (not is_integer(min_size) or min_size < 0):
        raise InputError(f"min_size must be a whole number of pixels, not {min_size!r}")


class SolveStats(NamedTuple):
    """The graph of an image's pixels, fragments or superpixels, and its clustering."""

    nodes: int
    edges: int
    clusters: int
    cut: float
    lower_bound: float
    z_value: float
    optimal: bool

    @classmethod
    def of(cls, graph: SignedGraph, result: Result) -> Self:
        """Describe a graph and the result of its solve."""
        quality = result.cut, result.lower_bound, result.z_value, result.optimal
        return cls(graph.n_nodes, graph.n_edges, result.n_clusters, *quality)


class Segmentation(NamedTuple):
    image: Any
    segments: int
    stats: SolveStats
    device: str
    seconds: dict[str, float]  # by stage
    is_inverted: bool = False
