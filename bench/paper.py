"""Whether the `paper` preset behaves like the authors' own code."""

import scml_gpu
from bench import peers
from bench.graphs import cases
from bench.measure import cut_of, gain, header, row

SEEDS = range(10)


def run(options):
    header("Graph", "`paper`", "Authors", "Gain")
    for case in cases(options.graphs or ["social"]):
        _, edges, weights = arrays = case.arrays()
        graph, authors = case.graph(), peers.authors(*arrays)
        ours = min(scml_gpu.solve(graph, preset="paper", seed=s, device="cpu").cut for s in SEEDS)
        theirs = min(cut_of(edges, weights, authors(seed)) for seed in SEEDS)
        row(case.name, f"{ours:,.0f}", f"{theirs:,.0f}", f"{gain(ours, theirs):+.2f}%")
