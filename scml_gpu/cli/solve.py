from argparse import Namespace

from scml_gpu.cli.job import engine_of, load, save, shows_progress
from scml_gpu.cli.report import report, result_facts
from scml_gpu.solver import solve


def run(options: Namespace) -> None:
    graph, initial = load(options)
    result = solve(graph, initial=initial, progress=shows_progress(options), **engine_of(options))
    save(options, graph, result)
    report(result_facts(graph, result), options.json)
