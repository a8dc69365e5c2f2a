"""How often `evolve` reaches the best known cut, in one process on one thread."""

import math
from collections import defaultdict
from unittest.mock import patch

import scml_gpu
from bench.graphs import cases
from bench.measure import header, row
from scml_gpu.cli.warming import compile_all
from scml_gpu.multilevel.record import Record

TOLERANCE = 1e-4  # the reference cuts have four decimals


def until_best_known(graph, best_known, seconds, seed=0):
    """A run that has got there cannot lose it again, so it is ended early."""
    goal = -math.inf if best_known is None else best_known + TOLERANCE
    with patch.object(
        Record, "is_optimal", property(lambda self: self.history and self.cut <= goal)
    ):
        return scml_gpu.evolve(graph, time_limit=seconds, seed=seed, device="cpu", threads=1)


def run(options):
    compile_all()
    families = defaultdict(dict)
    for case in cases(options.graphs or ["image-seg", "knott", "cplib"]):
        if case.best_known is not None:
            result = until_best_known(case.graph(), case.best_known, options.seconds or 5)
            families[case.family][case.name] = result.cut <= case.best_known + TOLERANCE
    header("Family", "Best known cut reached", "Missed")
    for family, hits in families.items():
        missed = [name for name, hit in hits.items() if not hit]
        row(family, f"{len(hits) - len(missed)} of {len(hits)}", " ".join(missed))
