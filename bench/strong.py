"""The strong preset beside the default, and beside GAEC followed by Kernighan–Lin with joins."""

from functools import partial

import scml_gpu
from bench import peers
from bench.graphs import cases
from bench.measure import cut_of, gain, header, once, row, side_by_side

FAMILIES = [
    "bitcoinalpha",
    "bitcoinotc",
    "elec",
    "chess",
    "image-seg",
    "knott",
    "connectomics",
    "cplib",
]


def run(options):
    header("Graph", "`strong`'s cut", "Gain over the default", "Times as long")
    for case in cases([] if options.graphs else ["pixel", "voxel", "slashdot090221", "epinions"]):
        solve = partial(
            scml_gpu.solve, case.graph(), device=options.device, threads=options.threads
        )
        presets = {name: partial(solve, preset=name) for name in ("default", "strong")}
        quick, strong = side_by_side(presets, options.repeats).values()
        cut, times = strong.value.cut, strong.seconds / quick.seconds
        row(case.name, f"{cut:,.0f}", f"{gain(cut, quick.value.cut):+.2f}%", f"{times:.1f}")

    gains = []
    header(
        "Graph on which the peer needs over 1 s",
        "`strong`",
        "Seconds",
        "GAEC+KLj",
        "Seconds",
        "Times faster",
    )
    for case in cases(options.graphs or FAMILIES):
        _, edges, weights = arrays = case.arrays()
        solve = partial(
            scml_gpu.solve,
            case.graph(),
            preset="strong",
            device=options.device,
            threads=options.threads,
        )
        ours, theirs = side_by_side({"": solve}, options.repeats)[""], once(peers.gaec_klj(*arrays))
        cut, rival = ours.value.cut, cut_of(edges, weights, theirs.value)
        gains.append(gain(cut, rival))
        if theirs.seconds > 1:
            row(
                case.name,
                f"{cut:,.1f}",
                f"{ours.seconds:.2f}",
                f"{rival:,.1f}",
                f"{theirs.seconds:.1f}",
                f"{theirs.seconds / ours.seconds:.1f}",
            )
    print(
        f"\nno worse on {sum(g >= 0 for g in gains)} of {len(gains)}; least gain {min(gains):+.3f}%"
    )
