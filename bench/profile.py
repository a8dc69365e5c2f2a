"""Where the time of one solve goes."""

import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from unittest.mock import patch

import scml_gpu
from bench.graphs import cases
from bench.measure import header, row, side_by_side
from scml_gpu.graph.public import as_signed
from scml_gpu.multilevel.strategies import Synchronous
from scml_kernels.backend import Backend

PHASES = ("cluster", "contract", "refine", "find_cores", "split", "cut", "solve_coarsest")


class Profile:
    """Seconds by level and phase."""

    def __init__(self):
        self.levels, self.busy = defaultdict(Counter), False

    def phase(self, name, function):
        def timed(owner, level, *arguments):
            if self.busy:
                return function(owner, level, *arguments)
            self.busy, started = True, time.perf_counter()
            value = function(owner, level, *arguments)
            self.levels[level.n_nodes, level.n_edges][name] += time.perf_counter() - started
            self.busy = False
            return value

        return timed

    def record(self, solve):
        with ExitStack() as patches:
            for owner in (Synchronous, Backend):
                for name in (name for name in PHASES if hasattr(owner, name)):
                    timed = self.phase(name, getattr(owner, name))
                    patches.enter_context(patch.object(owner, name, timed))
            self.result = solve()
        return self

    def total(self, phase):
        return sum(phases[phase] for phases in self.levels.values())


def fastest_profile(graph, repeats, **settings):
    profiles = [
        Profile().record(lambda: scml_gpu.solve(graph, **settings)) for _ in range(repeats + 1)
    ]
    return min(profiles, key=lambda profile: profile.result.seconds)


def run(options):
    for case in cases(options.graphs or ["mosaic2m"]):
        graph = case.graph()
        profile = fastest_profile(
            graph, options.repeats, device=options.device, threads=options.threads
        )
        header(f"{case.name}: nodes", "Edges", *(f"{phase}, ms" for phase in PHASES))
        for (n, m), phases in profile.levels.items():
            row(
                f"{n:,}",
                f"{m:,}",
                *(f"{1e3 * phases[p]:.0f}" if p in phases else "" for p in PHASES),
            )
        result = profile.result
        print(f"\ncut {result.cut:,.0f} in {result.seconds:.2f} s")
        print(f"small levels on the host: {profile.total('solve_coarsest') / result.seconds:.0%}")

        serial = fastest_profile(graph, options.repeats, device="cpu", threads=1)
        level = as_signed(graph).level
        streams = {"graph": lambda level=level: level.weights.max()}
        stream = side_by_side(streams, options.repeats)["graph"].seconds
        print(
            f"one thread: {serial.result.seconds:.2f} s, or {serial.result.seconds / stream:.0f} "
            f"times the {1e3 * stream:.0f} ms of reading the weights once"
        )
