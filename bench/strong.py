"""The strong preset beside GAEC followed by Kernighan–Lin with joins."""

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
