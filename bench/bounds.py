"""How close the lower bound gets, and what the exact solver proves."""

from collections import defaultdict

import numpy as np

import scml_gpu
from bench.graphs import cases
from bench.measure import header, once, row

FAMILIES = ["image-seg", "knott", "connectomics", "social", "cplib", "mosaic2m"]
PROOF_SECONDS = {"image-seg": 10, "knott": 60, "connectomics": 60, "social": 60, "cplib": 2}
ROUNDING = 1e-4  # of the reference cuts


def run(options):
    scml_gpu.lower_bound([(0, 1), (1, 2), (0, 2)], [2, -3, 1])  # compiles
    gaps, proofs, invalid = defaultdict(list), defaultdict(list), []
    for case in cases(options.graphs or FAMILIES):
        graph = case.graph()
        if case.family == "pixel":
            result, bound = (
                scml_gpu.solve(graph, device="cpu"),
                once(lambda g=graph: scml_gpu.lower_bound(g)),
            )
            closed = (bound.value - result.lower_bound) / (result.cut - result.lower_bound)
            print(
                f"{case.name}: bound {bound.value:,.0f} in {bound.seconds:.1f} s, which closes "
                f"{closed:.0%} of the distance to the cut {result.cut:,.0f}"
            )
        elif case.proven:
            bound = scml_gpu.lower_bound(graph, time_limit=options.seconds or 2)
            gaps[case.family].append(100 * (case.best_known - bound) / abs(case.best_known))
            exact = scml_gpu.solve_exact(graph, time_limit=PROOF_SECONDS[case.family])
            proofs[case.family].append(exact.seconds if exact.optimal else np.inf)
            if max(bound, exact.lower_bound) > case.best_known + ROUNDING:
                invalid.append(case.name)
    header(
        "Family",
        "Median gap",
        "Largest gap",
        "Proven",
        "Within, s",
        "Median, s",
        "Slowest proof, s",
    )
    for family, found in gaps.items():
        times = [seconds for seconds in proofs[family] if seconds < np.inf]
        spent = (f"{f(times):.1f}" if times else "" for f in (np.median, max))
        row(
            family,
            f"{np.median(found):.3f}%",
            f"{max(found):.2f}%",
            f"{len(times)} of {len(found)}",
            PROOF_SECONDS[family],
            *spent,
        )
    print(f"\nbounds above a known optimum: {' '.join(invalid) or 'none'}")
