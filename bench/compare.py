"""The default preset from arrays, beside the authors and GAEC from their prepared graphs."""

from collections import defaultdict
from functools import partial

import numpy as np

import scml_gpu
from bench import peers
from bench.graphs import cases
from bench.measure import cut_of, gain, geometric_mean, header, row, spread, take_turns, time_ratios

FAMILIES = ["pixel", "voxel", "social", "few-negative", "image-seg", "knott", "connectomics"]
FAMILIES += ["planted", "neighbours", "pixel-signs"]
SHOWN_FROM_EDGES = 450_000  # smaller graphs appear in their family's row only
GAEC_UP_TO_EDGES = 1_200_000


def compare_on(case, options):
    """Print its row, and return the gain over the better peer and the two ratios of time."""
    _, edges, weights = arrays = case.arrays()
    solve = partial(_labels, arrays, options.device)
    solve(options.threads)  # compiles
    solvers = {
        "ours": partial(solve, options.threads),
        "one thread": partial(solve, 1),
        "authors": peers.authors(*arrays),
    }
    runs = take_turns(solvers, options.repeats)
    cut, authors = (cut_of(edges, weights, runs[name][0].value) for name in ("ours", "authors"))
    has_gaec = options.slow or len(edges) <= GAEC_UP_TO_EDGES
    gaec = cut_of(edges, weights, peers.gaec(*arrays)()) if has_gaec else 0
    speeds = [time_ratios(runs["authors"], runs[name]) for name in ("ours", "one thread")]
    if len(edges) >= SHOWN_FROM_EDGES or case.name in options.graphs:
        row(
            case.name,
            f"{len(edges):,}",
            f"{cut:,.0f}",
            f"{gain(cut, authors):+.2f}%",
            f"{gain(cut, gaec):+.2f}%" if has_gaec else "",
            spread([run.seconds for run in runs["ours"]], 3),
            *(spread(each, 1) for each in speeds),
            f"{runs['ours'][-1].megabytes:,.0f} ({runs['authors'][-1].megabytes:,.0f})",
        )
    return gain(cut, min(authors, gaec)), *map(np.mean, speeds)


def run(options):
    families = defaultdict(list)
    header(
        *("Graph", "Edges", "Cut", "Gain over the authors", "Over GAEC", "Seconds"),
        *(f"Times faster, {options.threads} threads", "1 thread"),
        "Peak MB (authors')",
    )
    for case in cases(options.graphs or FAMILIES):
        families[case.family].append(compare_on(case, options))

    header(
        "Family",
        "No worse than both peers",
        "Least gain",
        "Mean gain",
        "Times faster",
        "On 1 thread",
    )
    for family, results in families.items():
        gains, speeds, serial_speeds = zip(*results, strict=True)
        row(
            family,
            f"{sum(value >= 0 for value in gains)} of {len(gains)}",
            f"{min(gains):+.2f}%",
            f"{sum(gains) / len(gains):+.2f}%",
            f"{geometric_mean(speeds):.1f}",
            f"{geometric_mean(serial_speeds):.1f}",
        )


def _labels(arrays, device, threads):
    n, edges, weights = arrays
    return scml_gpu.solve(edges, weights, n_nodes=n, device=device, threads=threads).labels
