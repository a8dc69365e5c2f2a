"""What a solve would ask of a GPU, counted by the stand-in for CuPy. No GPU runs here."""

import sys

import scml_gpu
from bench.graphs import ROOT, cases
from bench.measure import header, row
from bench.profile import fastest_profile
from scml_gpu.graph.public import as_signed
from scml_gpu.runtime.devices import device_bytes

# A model of an NVIDIA A100 (1,555 GB/s): a third of that for gathers and element-wise work, and
# round guesses for the rest.
BYTES_PER_SECOND, SORTED_BYTES_PER_SECOND, TRANSFER_BYTES_PER_SECOND = 500e9, 15e9, 10e9
SECONDS_PER_OPERATION, SECONDS_PER_WAIT = 15e-6, 30e-6


def run(options):
    sys.path.insert(0, str(ROOT / "tests"))
    import standin

    for case in cases(options.graphs or ["mosaic2m"]):
        n, edges, weights = case.arrays()
        graph = case.graph()
        profile = fastest_profile(graph, options.repeats, device="cpu", threads=options.threads)
        host = profile.total("solve_coarsest")
        with standin.installed() as cupy:
            result = scml_gpu.solve(edges, weights, device="gpu")
        meter, graph_bytes = cupy.meter, sum(part.nbytes for part in as_signed(graph).level)
        estimate = (
            meter.bytes_touched / BYTES_PER_SECOND
            + meter.bytes_sorted / SORTED_BYTES_PER_SECOND
            + (meter.bytes_to_host + meter.bytes_to_device) / TRANSFER_BYTES_PER_SECOND
            + meter.operations * SECONDS_PER_OPERATION
            + meter.waits * SECONDS_PER_WAIT
            + host
        )
        header(f"{case.name}, from host arrays to host labels", "")
        row("Labels equal to the CPU's", (result.labels == profile.result.labels).all())
        row("Operations", f"{meter.operations:,}")
        row("Waits for the device", meter.waits)
        row("Read and written", f"{meter.bytes_touched / 1e9:.0f} GB")
        row("Keys sorted", f"{meter.bytes_sorted / 1e6:,.0f} MB")
        row("Sent to the host", f"{meter.bytes_to_host / graph_bytes:.0%} of the graph's bytes")
        row("Peak device memory", f"{meter.peak / len(edges):.0f} bytes an edge")
        row(
            "Memory that `auto` asks for",
            f"{device_bytes(n, len(edges)) / len(edges):.0f} bytes an edge",
        )
        row(
            "Small levels on the host",
            f"{host:.2f} s, {host / profile.result.seconds:.0%} of the CPU solve",
        )
        row("Estimate for an A100, not measured", f"{estimate:.1f} s")
