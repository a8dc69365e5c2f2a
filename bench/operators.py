"""`evolve` without each operator in turn: an operator stays only if some graph misses it."""

from unittest.mock import patch

import scml_gpu
from bench.graphs import cases
from bench.measure import header, row
from scml_gpu.memetic.operators import OPERATORS

GRAPHS = ["chess", "slashdot090221", "ihc512", "108070", "gm_knott_3d_098", "p500-5-6"]


def run(options):
    graphs = {case.name: case.graph() for case in cases(options.graphs or GRAPHS)}
    scml_gpu.evolve(next(iter(graphs.values())), generations=20)  # compiles
    header("Without", *graphs)
    for left_out in ["nothing", *OPERATORS]:
        with patch.dict(OPERATORS):
            OPERATORS.pop(left_out, None)
            cuts = [
                scml_gpu.evolve(graph, time_limit=options.seconds or 5, device="cpu", threads=1).cut
                for graph in graphs.values()
            ]
        row(left_out, *(f"{cut:,.1f}" for cut in cuts))
