from argparse import Namespace

from scml_gpu.cli.job import graph_of
from scml_gpu.cli.report import graph_facts, report
from scml_gpu.files import check_distinct, check_writable
from scml_gpu.formats.writing import format_for, write_graph


def run(options: Namespace) -> None:
    format = format_for(options.output, options.to)
    check_distinct([options.output], [options.graph])
    check_writable(options.output)
    graph = graph_of(options)
    write_graph(graph, options.output, format=format)
    report(graph_facts(graph) | {"written": f"{options.output} as {format}"}, options.json)
