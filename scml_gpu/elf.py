"""A multicut solver for elf, the library behind ilastik and PlantSeg pipelines."""

from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.edges import validate_edges
from scml_gpu.memetic.budget import validate_budget
from scml_gpu.memetic.evolution import evolve_with
from scml_gpu.memetic.problem import Plan
from scml_gpu.multilevel.options import validate_options
from scml_gpu.solver import solve_with
from scml_kernels.level import Array

# elf's time limit is a ceiling, often of hours, and not a wish to be kept waiting that long.
MOST_GENERATIONS = 200


def elf_solver(graph: Any, costs: Any, time_limit: float | None = None, **ignored: Any) -> Array:
    """Solve a multicut, wherever elf takes a solver.

    Parameters
    ----------
    graph : graph of bioimage-cpp or nifty
        The nodes and edges.
    costs : array
        One for each edge: positive attracts, negative repels.
    time_limit : float, optional
        Go on with ``evolve`` for this many seconds, or 200 generations.
    **ignored
        Of elf's other arguments, only ``n_threads`` is used.

    Returns
    -------
    array
        The uint64 label of each node.

    Examples
    --------
    >>> import numpy as np
    >>> from bioimage_cpp.graph import UndirectedGraph
    >>> graph = UndirectedGraph.from_edges(3, np.array([(0, 1), (1, 2)], np.uint64))
    >>> elf_solver(graph, [1.0, -1.0]).tolist()
    [0, 0, 1]
    """
    return _solve(graph, costs, None, time_limit, ignored.get("n_threads"))


def elf_lifted_solver(
    graph: Any,
    costs: Any,
    lifted_uv_ids: Any,
    lifted_costs: Any,
    time_limit: float | None = None,
    **ignored: Any,
) -> Array:
    """Solve a lifted multicut, wherever elf takes a solver for those.

    Parameters
    ----------
    graph : graph of bioimage-cpp or nifty
        The nodes and edges.
    costs : array
        One for each edge: positive attracts, negative repels.
    lifted_uv_ids : array
        The lifted edges, of shape (m, 2).
    lifted_costs : array
        One for each lifted edge.
    time_limit : float, optional
        Go on with ``evolve`` for this many seconds, or 200 generations.
    **ignored
        Of elf's other arguments, only ``n_threads`` is used.

    Returns
    -------
    array
        The uint64 label of each node.

    Examples
    --------
    >>> import numpy as np
    >>> from bioimage_cpp.graph import UndirectedGraph
    >>> graph = UndirectedGraph.from_edges(3, np.array([(0, 1), (1, 2)], np.uint64))
    >>> elf_lifted_solver(graph, [3.0, 1.0], [(0, 2)], [-5.0]).tolist()
    [0, 0, 1]
    """
    return _solve(graph, costs, (lifted_uv_ids, lifted_costs), time_limit, ignored.get("n_threads"))


def _solve(
    graph: Any, costs: Any, lifted: Any, time_limit: float | None, threads: int | None
) -> Array:
    if hasattr(graph, "uv_ids"):
        edges, n_nodes = graph.uv_ids(), graph.number_of_nodes
    elif hasattr(graph, "uvIds"):
        edges, n_nodes = graph.uvIds(), graph.numberOfNodes
    else:
        raise InputError(f"a {type(graph).__name__} has neither uv_ids() nor uvIds()")
    source = validate_edges(edges, costs, n_nodes)
    options = validate_options(
        threads=threads if threads and threads > 0 else None, expects_repulsion=False
    )
    if time_limit is None:
        result = solve_with(options, source, lifted=lifted)
    else:
        budget = validate_budget(time_limit, MOST_GENERATIONS)
        result = evolve_with(Plan(options, budget, lifted=lifted), source)
    return result.labels.astype(np.uint64)
