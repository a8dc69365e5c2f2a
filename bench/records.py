"""The command line on two ranks, beside the lowest cut in any column of the paper's table."""

import json
import subprocess
import sys
from pathlib import Path

from bench.graphs import DATA, cases
from bench.measure import header, row

PUBLISHED = {
    "bitcoinalpha": -5561,
    "bitcoinotc": -20433,
    "elec": -7735,
    "chess": -4802,
    "slashdot090221": -50926,
    "epinions": -70321,
}


def run(options):
    header("Graph", "Cut", "Seconds", "Best in the paper")
    for case in cases(options.graphs or PUBLISHED):
        command = [
            Path(sys.executable).with_name("mpiexec"),
            "-n",
            "2",
            sys.executable,
            "-m",
            "scml_gpu",
        ]
        command += [
            "evolve",
            DATA / case.source,
            "--time-limit",
            str(options.seconds or 120),
            "--json",
        ]
        facts = json.loads(subprocess.check_output([*command, "--device", options.device]))
        row(
            case.name,
            f"{facts['cut']:,.0f}",
            f"{facts['seconds']:.0f}",
            f"{PUBLISHED[case.name]:,}",
        )
