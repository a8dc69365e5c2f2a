"""How often `evolve` reaches the best known cut, in one process on one thread."""

from collections import defaultdict
from unittest.mock import patch

import scml_gpu
from bench.graphs import cases
from bench.measure import header, row
from scml_gpu.multilevel.record import Record

TOLERANCE = 1e-4  # the reference cuts have four decimals


def until_best_known(case, seconds):
    """A run that has got there cannot lose it again, so it is ended early."""
    reached = property(lambda record: record.history and record.cut <= case.best_known + TOLERANCE)
    with patch.object(Record, "is_optimal", reached):
        return scml_gpu.evolve(case.graph(), time_limit=seconds, device="cpu", threads=1)


def run(options):
    families = defaultdict(dict)
    for case in cases(options.graphs or ["image-seg", "knott", "cplib"]):
        if case.best_known is not None:
            if not families:
                scml_gpu.evolve(case.graph(), generations=20)  # compiles
            result = until_best_known(case, options.seconds or 5)
            families[case.family][case.name] = result.cut <= case.best_known + TOLERANCE
    header("Family", "Best known cut reached", "Missed")
    for family, hits in families.items():
        missed = [name for name, hit in hits.items() if not hit]
        row(family, f"{len(hits) - len(missed)} of {len(hits)}", " ".join(missed))
