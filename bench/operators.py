"""`evolve` without each of its operators and rules in turn. One stays if some family misses it.

A cell is the share of the way from `solve` to the lowest cut seen that is left at the end, in
percent, as a mean over graphs and seeds with its standard error.
"""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np

import scml_gpu
from bench.graphs import cases
from bench.measure import header, row
from bench.optima import TOLERANCE, until_best_known
from scml_gpu.cli.warming import compile_all
from scml_gpu.memetic.operators import OPERATORS
from scml_gpu.presets import Memetic

# Where five seconds leave something to gain. Dense graphs and large images have no operators.
GRAPHS = ["chess", "slashdot090221", "ihc256", "FIB25-test", "image-seg"]
RULES = {
    "filling": (Memetic, "FILLING_SHARE", 0),
    "growing effort": (Memetic, "MOST_WORK_TIMED", 0),
    "sharing by gain": (Memetic, "EVEN_SHARE", 1),
}


@cache
def _graph(name):
    return cases([name])[0].graph()


def _cut(seconds, job):
    case, left_out, seed = job
    with patch.dict(OPERATORS), ExitStack() as stack:
        for name in left_out.split(", "):
            OPERATORS.pop(name, None)
            if name in RULES:
                stack.enter_context(patch.object(*RULES[name]))
        return until_best_known(_graph(case.name), case.best_known, seconds, seed).cut


def cuts_without(variants, wanted, seeds, seconds, processes):
    """By graph, variant and seed. Variants take turns, since a machine's speed drifts."""
    jobs = [(case, each, seed) for case in wanted for seed in range(seeds) for each in variants]
    with ProcessPoolExecutor(processes, get_context("spawn"), compile_all) as pool:
        cuts = list(pool.map(partial(_cut, seconds), jobs))
    return np.reshape(cuts, (len(wanted), seeds, len(variants))).swapaxes(1, 2)


def report(variants, wanted, cuts):
    columns = defaultdict(list)
    for case, found in zip(wanted, cuts, strict=True):
        way = scml_gpu.solve(_graph(case.name), device="cpu").cut - found.min()
        if way > TOLERANCE:
            name = case.family if case.family == "image-seg" else case.name
            columns[name].append(100 * (found - found.min()) / way)
    header("Without", *columns)
    for at, variant in enumerate(variants):
        left = [np.mean(each, axis=0)[at] for each in columns.values()]
        row(variant, *(f"{x.mean():.1f} ± {x.std(ddof=1) / len(x) ** 0.5:.1f}" for x in left))


def run(options):
    variants, wanted = ["nothing", *OPERATORS, *RULES], cases(options.graphs or GRAPHS)
    cuts = cuts_without(variants, wanted, options.seeds, options.seconds or 5, options.threads)
    report(variants, wanted, cuts)
