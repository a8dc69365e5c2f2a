"""The commands that take a graph file and need no ranks: solve, exact, evaluate and convert."""

import time
from argparse import Namespace

import numpy as np

from scml_gpu.bounds.exact import solve_exact
from scml_gpu.cli.job import claim_files, engine_of, load, read, read_lifted, save, shows_progress
from scml_gpu.cli.report import gap_facts, graph_facts, report, result_facts
from scml_gpu.formats.graphs.writing import format_for, write_graph
from scml_gpu.formats.labels import read_labels
from scml_gpu.graph.constraints import gather_lifted
from scml_gpu.result import z_value
from scml_gpu.runtime.files import claim_outputs
from scml_gpu.solver import edge_cut, solve


def run(options: Namespace) -> None:
    commands = {"solve": _solve, "exact": _prove, "evaluate": _evaluate, "convert": _convert}
    commands[options.command](options)


def _solve(options: Namespace) -> None:
    with claim_files(options):
        graph, notes, initial, markers, lifted = load(options)
        result = solve(
            graph,
            initial=initial,
            markers=markers,
            lifted=lifted,
            bound=options.bound,
            progress=shows_progress(options),
            **engine_of(options),
        )
        save(options, graph, result)
    gap = gap_facts(result) if options.bound else {}
    report(result_facts(graph, result, notes) | gap, options.json)


def _prove(options: Namespace) -> None:
    with claim_files(options):
        graph, notes, *_ = load(options)
        result = solve_exact(graph, time_limit=options.time_limit)
        save(options, graph, result)
    report(result_facts(graph, result, notes) | gap_facts(result), options.json)


def _evaluate(options: Namespace) -> None:
    graph, notes = read(options)
    labels = read_labels(options.labels, graph)
    lifted, started = read_lifted(options, graph), time.perf_counter()
    cut = edge_cut(graph, labels, lifted=lifted)
    repulsion = graph.repulsion
    if (extra := gather_lifted(graph, lifted)) is not None:
        repulsion += float(extra.weights.clip(max=0).sum())
    facts = {
        "cut": cut,
        "clusters": len(np.unique(labels)),
        "z_value": z_value(cut, repulsion),
        "seconds": time.perf_counter() - started,
        "device": "cpu",
    }
    report(graph_facts(graph, notes) | facts, options.json)


def _convert(options: Namespace) -> None:
    format = format_for(options.output, options.to)
    with claim_outputs([options.output], [options.graph]):
        graph, notes = read(options)
        write_graph(graph, options.output, format=format)
    report(graph_facts(graph, notes) | {"written": f"{options.output} as {format}"}, options.json)
