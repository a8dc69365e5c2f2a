import argparse
import importlib

SUITES = {
    "compare": "cut, time and memory beside the authors' solver and GAEC",
    "strong": "the strong preset beside GAEC with Kernighan–Lin",
    "scaling": "time and memory an edge, up to a billion edges and on awkward shapes",
    "tradeoff": "the figure of cut against time, for all solvers",
    "paper": "the paper preset beside the authors' solver, best of ten seeds",
    "cores": "a model of the speed-up on 8 and 64 cores, and what 64 threads cost here",
    "small": "the time of one call on small graphs, beside GAEC with Kernighan–Lin",
    "islands": "eight real ranks with their memory, and a simulation of 1 to 128 islands",
    "profile": "time by phase and level",
    "records": "evolve on two ranks beside the best published cuts",
    "optima": "how often five seconds of evolve reach the best known cut",
    "memetic": "evolve beside the authors' memetic solver, with the convergence figure",
    "operators": "evolve without each of its operators",
    "images": "segmentations of real predictions beside the mutex watershed, waterz and GASP",
    "large": "a billion voxels from Zarr to Zarr, on threads and on Dask",
    "steering": "what markers buy and cost, and lifted multicut beside bioimage-cpp",
    "reading": "read_graph beside Arrow's CSV reader, and the time to a first answer",
    "bounds": "gaps of the lower bound and proofs of the exact solver, by family",
    "agree": "whether the back ends give the same labels on every graph",
    "gpu-counts": "operations, waits, bytes and busy lanes of the GPU path, counted without a GPU",
}

parser = argparse.ArgumentParser(
    "python -m bench",
    formatter_class=argparse.RawDescriptionHelpFormatter,
    epilog="\n".join(f"{name:<12} {purpose}" for name, purpose in SUITES.items()),
)
parser.add_argument("suite", nargs="?", choices=SUITES, default="compare")
parser.add_argument("graphs", nargs="*", help="names or families; each suite has a default")
parser.add_argument("--device", default="cpu")
parser.add_argument("--threads", type=int, default=2)
parser.add_argument("--repeats", type=int, default=3, help="runs of each solver")
parser.add_argument("--seeds", type=int, default=5, help="in suites that use several")
parser.add_argument("--seconds", type=float, help="the time limit, in suites that have one")
parser.add_argument("--slow", action="store_true", help="also run peers that take minutes")
parser.add_argument("--json", action="store_true", help="cores, gpu-counts: print one JSON object")
if __name__ == "__main__":  # Dask's workers import this too
    options = parser.parse_intermixed_args()
    importlib.import_module(f"bench.{options.suite.replace('-', '_')}").run(options)
