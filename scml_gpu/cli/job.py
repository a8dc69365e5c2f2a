"""What the commands that cluster a graph file share."""

import sys
from argparse import Namespace
from typing import Any

from scml_gpu.formats.graphs.reading import Reading, read_with_notes
from scml_gpu.formats.labels import check_labels_path, read_labels, write_labels
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.result import Result
from scml_gpu.runtime.files import check_distinct, check_writable
from scml_kernels.level import Array


def read(options: Namespace) -> Reading:
    names = ("format", "columns", "weight", "decimal", "encoding", "sign")
    return read_with_notes(options.graph, **{name: getattr(options, name) for name in names})


def load(options: Namespace) -> tuple[Reading, Array]:
    """The graph and the initial labels. A bad output path is reported before any work is done."""
    initial = getattr(options, "initial", None)
    outputs = [options.output, getattr(options, "plot", None)]
    check_distinct(outputs, [options.graph, initial])
    for path in filter(None, outputs):
        check_writable(path)
    reading = read(options)
    if options.output:
        check_labels_path(options.output, reading.graph)
    return reading, read_labels(initial, reading.graph) if initial else None


def engine_of(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("preset", "seed", "device", "threads")}


def shows_progress(options: Namespace) -> bool:
    return options.progress or sys.stderr.isatty()


def save(options: Namespace, graph: SignedGraph, result: Result) -> None:
    if options.output:
        write_labels(options.output, graph, result.labels)
