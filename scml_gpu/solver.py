"""`solve` and `edge_cut`."""

import math
import time
from typing import Any

from scml_gpu.bounds.bound import bound_by, default_seconds
from scml_gpu.graph.constraints import apply_constraints, gather_lifted, validate_constraints
from scml_gpu.graph.labels import validate_labels
from scml_gpu.graph.public import as_signed, open_input
from scml_gpu.graph.signed import build_graph, build_in_place
from scml_gpu.multilevel.cycle import Clustering, make_connected, partition_crossover
from scml_gpu.multilevel.incumbent import Incumbent
from scml_gpu.multilevel.options import (
    Options,
    check_bound,
    validate_options,
    warn_if_nothing_repels,
)
from scml_gpu.multilevel.search import search
from scml_gpu.result import Result
from scml_gpu.runtime.devices import run_on, thread_count
from scml_kernels.backend import SERIAL, Backend, to_host
from scml_kernels.host.ordering import canonicalize
from scml_kernels.stencil import AnyLevel


def solve(
    graph: Any,
    weights: Any = None,
    *,
    n_nodes: int | None = None,
    preset: str = "default",
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    initial: Any = None,
    markers: Any = None,
    lifted: Any = None,
    progress: bool = False,
    bound: bool = False,
) -> Result:
    """Cluster a signed graph so that the summed weight between clusters is low.

    Parameters
    ----------
    graph : array, Graph, table, matrix, or graph of NetworkX or igraph
        Node indices of shape (m, 2), or anything that holds its own weights. It may have up to 500
        million nodes and a billion edges.
    weights : array or str, optional
        One for each edge: positive attracts, negative repels. For a table, NetworkX or igraph, the
        name of the column or attribute that holds them.
    n_nodes : int, optional
        The number of nodes, if the last ones have no edge.
    preset : {"default", "strong", "paper"}
        "strong" takes several times as long and never cuts higher. "paper" is the published method.
    seed : int
        One seed gives the same labels on every device and number of threads.
    device : {"auto", "cpu", "gpu", "numpy"}
        Where to solve. "auto" takes a GPU if the input is there or starting one pays.
    threads : int, optional
        By default, all cores that the process may use.
    initial : array, dict or Series, optional
        Labels to start from; the result is never worse. A dict or a Series is matched by id.
    markers : array, dict or Series, optional
        A whole number for each node, where 0 is free. Equal markers end in one cluster, which may
        then be in pieces, and different ones never do. A dict or a Series is matched by id, and may
        leave free nodes out.
    lifted : tuple or Graph, optional
        Edges and weights that count in the cut, but hold no cluster together. Names and a Graph are
        matched by id, and bare integers are positions.
    progress : bool
        Show a bar on standard error.
    bound : bool
        Spend the default time of ``lower_bound`` on tightening ``Result.lower_bound``.

    Returns
    -------
    Result
        The labels, their cut, and what is known of it.

    Examples
    --------
    >>> result = solve([(0, 1), (1, 2), (0, 2)], [2, -3, 1])
    >>> result.labels.tolist(), result.cut
    ([0, 0, 1], -2.0)
    """
    options = validate_options(preset, seed, device, threads, progress=progress, bound=bound)
    return solve_with(options, graph, weights, initial, markers, lifted, n_nodes)


def solve_with(
    options: Options,
    graph: Any,
    weights: Any = None,
    initial: Any = None,
    markers: Any = None,
    lifted: Any = None,
    n_nodes: int | None = None,
) -> Result:
    started, preset = time.perf_counter(), options.preset
    threads = thread_count(options.threads)
    size, gpu, validate = open_input(graph, weights, n_nodes, keeps_types=True)

    def work(backend: Backend) -> Result:
        source = validate(backend)
        given = None if initial is None else validate_labels(initial, source, "initial")
        constraints = validate_constraints(source, markers, lifted)
        check_bound(options, constraints)
        signed = apply_constraints(build_graph(source, backend), constraints, backend)
        del source  # which may be a converted copy
        signed.sum_repulsions(threads)
        if options.expects_repulsion:
            warn_if_nothing_repels(signed)
        level = signed.level
        with Incumbent(signed, started, threads, options.progress) as incumbent:
            start = None
            if given is not None:
                start = make_connected(backend, level, backend.to_device(signed.gather(given)))
                incumbent.offer(start)
            passes = search(backend, level, preset, options.seed, start, signed.cut, signed.is_grid)
            for found, done in passes:
                is_amended = start is not None and constraints.markers is not None
                incumbent.offer(_amend_start(backend, level, start, found) if is_amended else found)
                incumbent.show(done)
                if incumbent.is_optimal:
                    break
            if options.bound and not incumbent.is_optimal:
                deadline = time.perf_counter() + default_seconds(signed)
                incumbent.bound = bound_by(signed, deadline, incumbent.cut)
        return incumbent.result(backend.name, gpu)

    return run_on(options.device, threads, size, gpu, work)


def _amend_start(backend: Backend, level: AnyLevel, start: Any, found: Clustering) -> Clustering:
    """Take over into the start the components in which `found` is better."""
    first, second = (Clustering(to_host(each.labels), each.cut) for each in (found, start))
    labels, cut = partition_crossover(canonicalize(SERIAL.to_rows(level)), first, second)
    return Clustering(backend.to_device(labels), cut)


def edge_cut(graph: Any, labels: Any, *, lifted: Any = None) -> float:
    """Sum the weights of the edges, `lifted` ones too, whose ends have different labels.

    Parameters
    ----------
    graph : Graph, table, matrix, or graph of NetworkX or igraph
        Anything that ``solve`` takes without weights.
    labels : array, dict or Series
        A label of any type for each node. A dict or a Series is matched by id.
    lifted : tuple or Graph, optional
        As for ``solve``.

    Returns
    -------
    float
        The cut. It is a plain sum, which does not check that the clusters are connected.

    Examples
    --------
    >>> from scml_gpu import Graph
    >>> edge_cut(Graph.from_edges([(0, 1), (1, 2)], [2, -0.5]), ["a", "a", "b"])
    -0.5
    """
    signed = as_signed(graph)
    labels = validate_labels(labels, signed, "labels")
    if (extra := gather_lifted(signed, lifted)) is None:
        return signed.cut(labels)
    cut = signed.cut(labels) + build_in_place(extra).cut(labels)
    return math.inf if math.isnan(cut) else cut
