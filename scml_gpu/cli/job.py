"""What the commands that cluster a graph file share."""

import sys
from argparse import Namespace
from typing import Any

from scml_gpu.files import check_distinct, check_writable
from scml_gpu.formats.labels import check_labels_path, read_labels, write_labels
from scml_gpu.formats.reading import read_graph
from scml_gpu.graph import Graph
from scml_gpu.result import Result
from scml_kernels.level import Array


def graph_of(options: Namespace) -> Graph:
    names = ("format", "columns", "weight", "decimal", "encoding", "sign")
    return read_graph(options.graph, **{name: getattr(options, name) for name in names})


def load(options: Namespace) -> tuple[Graph, Array]:
    """The graph and the initial labels. A bad output path is reported before any work is done."""
    initial = getattr(options, "initial", None)
    outputs = [options.output, getattr(options, "plot", None)]
    check_distinct(outputs, [options.graph, initial])
    for path in filter(None, outputs):
        check_writable(path)
    graph = graph_of(options)
    if options.output:
        check_labels_path(options.output, graph)
    return graph, read_labels(initial, graph) if initial else None


def engine_of(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("preset", "seed", "device", "threads")}


def shows_progress(options: Namespace) -> bool:
    return options.progress or sys.stderr.isatty()


def save(options: Namespace, graph: Graph, result: Result) -> None:
    if options.output:
        write_labels(options.output, graph, result.labels)
