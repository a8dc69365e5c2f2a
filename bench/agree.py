"""Whether the numba code gives the labels of the array code, or of the CUDA kernels."""

import importlib
import sys
from dataclasses import replace
from unittest.mock import patch

import scml_gpu
from bench.graphs import cases
from bench.paths import ROOT
from scml_gpu.presets import DEFAULT, PRESETS

FAMILIES = ["pixel", "social", "image-seg", "knott", "connectomics", "cplib"]


def run(options):
    if options.device == "emulated":
        sys.path.insert(0, str(ROOT / "tests"))
        with importlib.import_module("emulator").plugged_in():
            compare(options, "gpu")
    compare(options, "gpu" if options.device == "gpu" else "numpy")


def compare(options, other):
    checked, differing = 0, []
    for case in cases(options.graphs or FAMILIES):
        _, edges, weights = case.arrays()
        # A small graph would never reach the code that differs, so force it there too.
        for small_edges in {DEFAULT.small_edges, min(DEFAULT.small_edges, len(edges) // 4)}:
            with patch.dict(PRESETS, default=replace(DEFAULT, small_edges=small_edges)):
                first, second = (scml_gpu.solve(edges, weights, device=d) for d in ("cpu", other))
            if (first.labels != second.labels).any():
                differing.append(case.name)
        checked += 1
    print(f"cpu and {other} differ on {len(set(differing))} of {checked} graphs", *differing)
    raise SystemExit(bool(differing))
