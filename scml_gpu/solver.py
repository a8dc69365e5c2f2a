"""`solve` and `edge_cut`."""

import math
import time
from typing import Any

from scml_gpu.bounds.bound import bound_by, default_seconds
from scml_gpu.graph.labels import checked_labels
from scml_gpu.graph.public import as_signed, as_source
from scml_gpu.graph.signed import built, built_in_place
from scml_gpu.graph.steering import checked_lifted, checked_steering, steered
from scml_gpu.multilevel.cycle import Clustering, connected
from scml_gpu.multilevel.options import (
    Options,
    check_bound,
    checked_options,
    warn_if_nothing_repels,
)
from scml_gpu.multilevel.record import Record
from scml_gpu.multilevel.regions import best_of_both
from scml_gpu.multilevel.search import cycle_count, search
from scml_gpu.result import Result
from scml_gpu.runtime.devices import run_on
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.host.ordering import canonical
from scml_kernels.level import Level


def solve(
    graph: Any,
    weights: Any = None,
    *,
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
    graph : (m, 2) node indices, Graph, square or sparse matrix, NetworkX or igraph graph
        At most 500 million nodes and a billion edges.
    weights : (m,) numbers
        Positive attracts, negative repels. For NetworkX and igraph, an edge attribute's name.
    preset : "default", "strong" or "paper"
    seed : int
        One seed gives the same labels on every device and number of threads.
    device : "auto", "cpu", "gpu" or "numpy"
    threads : int, optional
        By default, all cores that the process may use.
    initial : (n,) labels, optional
        The result is never worse than these.
    markers : (n,) whole numbers, optional
        0 is free. Equal markers end in one cluster, which may then be in pieces, and different
        ones never do.
    lifted : (edges, weights), optional
        They count in the cut, but only the graph's own edges hold a cluster together.
    progress : bool
        Show a bar on standard error.
    bound : bool
        Spend the default time of `lower_bound` on tightening `Result.lower_bound`.

    Examples
    --------
    >>> result = solve([(0, 1), (1, 2), (0, 2)], [2, -3, 1])
    >>> result.labels.tolist(), result.cut
    ([0, 0, 1], -2.0)
    """
    options = checked_options(preset, seed, device, threads, progress=progress, bound=bound)
    return solve_with(options, graph, weights, initial, markers, lifted)


def solve_with(
    options: Options,
    graph: Any,
    weights: Any = None,
    initial: Any = None,
    markers: Any = None,
    lifted: Any = None,
) -> Result:
    started, source, preset = time.perf_counter(), as_source(graph, weights), options.preset
    given = None if initial is None else checked_labels(initial, source.n_nodes, "initial")
    steering = checked_steering(source, markers, lifted)
    check_bound(options, steering)

    def work(backend: Backend) -> Result:
        signed = steered(built(source, backend), steering, backend)
        if options.expects_repulsion:
            warn_if_nothing_repels(signed)
        level = backend.take_level(signed.level)
        with Record(signed, started, options.threads, options.progress) as record:
            start = (
                None
                if given is None
                else connected(backend, level, backend.take(signed.gathered(given)))
            )
            if start is not None:
                record.offer(start)
            for number, found in enumerate(search(backend, level, preset, options.seed, start), 1):
                is_amended = start is not None and steering.markers is not None
                record.offer(_amended(backend, level, start, found) if is_amended else found)
                record.show(number / cycle_count(level, preset))
                if record.is_optimal:
                    break
            if options.bound and not record.is_optimal:
                deadline = time.perf_counter() + default_seconds(signed)
                record.bound = bound_by(signed, deadline, record.cut)
        return record.result(backend.name, source.gpu)

    return run_on(options.device, options.threads, source, source.gpu, work)


def _amended(backend: Backend, level: Level, start: Any, found: Clustering) -> Clustering:
    """The start, but for the regions in which `found` is better."""
    first, second = (Clustering(to_host(each.labels), each.cut) for each in (found, start))
    labels, cut = best_of_both(canonical(HOST.take_level(level)), first, second)
    return Clustering(backend.take(labels), cut)


def edge_cut(graph: Any, labels: Any, *, lifted: Any = None) -> float:
    """The summed weight of the edges, `lifted` ones too, whose ends have different labels.

    Examples
    --------
    >>> from scml_gpu import Graph
    >>> edge_cut(Graph.from_edges([(0, 1), (1, 2)], [2, -0.5]), ["a", "a", "b"])
    -0.5
    """
    signed = as_signed(graph)
    labels = checked_labels(labels, signed.n_nodes, "labels")
    if lifted is None:
        return signed.cut(labels)
    cut = signed.cut(labels) + built_in_place(checked_lifted(lifted, signed.n_nodes)).cut(labels)
    return math.inf if math.isnan(cut) else cut
