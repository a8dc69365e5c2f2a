"""Whether the array code and the numba code give the same labels on real graphs."""

from dataclasses import replace
from unittest.mock import patch

import scml_gpu
from bench.graphs import cases
from scml_gpu.presets import DEFAULT, PRESETS, Handover

FAMILIES = ["pixel", "social", "image-seg", "knott", "connectomics", "cplib"]


def run(options):
    other, checked, differing = "gpu" if options.device == "gpu" else "numpy", 0, []
    for case in cases(options.graphs or FAMILIES):
        _, edges, weights = case.arrays()
        # A small graph would never reach the code that differs, so force it there too.
        for small_edges in {DEFAULT.handover.edges, min(DEFAULT.handover.edges, len(edges) // 4)}:
            with patch.dict(
                PRESETS, default=replace(DEFAULT, handover=Handover(edges=small_edges))
            ):
                first, second = (scml_gpu.solve(edges, weights, device=d) for d in ("cpu", other))
            if (first.labels != second.labels).any():
                differing.append(case.name)
        checked += 1
    print(f"cpu and {other} differ on {len(set(differing))} of {checked} graphs", *differing)
    raise SystemExit(bool(differing))
