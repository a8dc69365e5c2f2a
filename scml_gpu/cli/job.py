"""What the commands that cluster a graph file share."""

import sys
from argparse import Namespace
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from scml_gpu.errors import InputError
from scml_gpu.formats.graphs.reading import Reading, read_with_notes
from scml_gpu.formats.labels import (
    check_labels_path,
    read_labels,
    read_markers,
    save_labels,
)
from scml_gpu.graph.by_id import validate_lifted
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.result import Result
from scml_gpu.runtime.files import claim_outputs
from scml_kernels.level import Array, Labels


class Job(NamedTuple):
    graph: SignedGraph
    notes: list[str]
    initial: Labels | None = None
    markers: Array | None = None
    lifted: SignedGraph | None = None


def read(options: Namespace, path: str | None = None) -> Reading:
    names = ("format", "columns", "weight", "decimal", "encoding", "sign")
    return read_with_notes(
        path or options.graph, **{name: getattr(options, name) for name in names}
    )


def read_lifted(options: Namespace, graph: SignedGraph) -> SignedGraph | None:
    """Its nodes are those of the graph that have the same ids."""
    if not getattr(options, "lifted", None):
        return None
    lifted = read(options, options.lifted).graph
    try:
        validate_lifted(lifted, graph)  # before the work, and in the name of the file
    except InputError as error:
        raise InputError(f"{options.lifted}: {str(error).removeprefix('lifted: ')}") from error
    return lifted


def claim_files(options: Namespace) -> AbstractContextManager[None]:
    """Report a bad output path before any work is done, and hold the outputs meanwhile."""
    inputs = [getattr(options, name, None) for name in ("graph", "initial", "markers", "lifted")]
    return claim_outputs([options.output, getattr(options, "plot", None)], inputs)


def load(options: Namespace) -> Job:
    initial, markers = (getattr(options, name, None) for name in ("initial", "markers"))
    graph, notes = read(options)
    if options.output:
        check_labels_path(options.output, graph)
    initial, markers = (
        initial and read_labels(initial, graph),
        markers and read_markers(markers, graph),
    )
    return Job(graph, notes, initial, markers, read_lifted(options, graph))


def engine_of(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("preset", "seed", "device", "threads")}


def shows_progress(options: Namespace) -> bool:
    return options.progress or sys.stderr.isatty()


def save(options: Namespace, graph: SignedGraph, result: Result) -> None:
    if options.output:
        save_labels(options.output, graph, result.labels)
