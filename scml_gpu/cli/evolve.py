import traceback
from argparse import Namespace
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scml_gpu.cli.job import claim_files, engine_of, load, save, shows_progress
from scml_gpu.cli.report import gap_facts, report, result_facts
from scml_gpu.errors import InputError, require
from scml_gpu.formats.labels import write_labels
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.memetic.budget import validate_budget
from scml_gpu.memetic.checkpoint import CHECKPOINT_FILE
from scml_gpu.memetic.crew import Crew
from scml_gpu.memetic.evolution import run_islands
from scml_gpu.memetic.keeping import Keeper
from scml_gpu.memetic.problem import Plan, share_problem
from scml_gpu.memetic.ranks import launched_world
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.multilevel.options import validate_options
from scml_gpu.result import Result
from scml_gpu.runtime.files import atomic, check_distinct, check_picture_path
from scml_gpu.runtime.signals import Interruption


def run(options: Namespace) -> int:
    crew = Crew(world := launched_world())
    try:
        with ExitStack() as claims, crew:
            if crew.rank == 0:
                _claim(options, claims)
            return _run(options, crew)
    except InputError:
        if crew.rank > 0:  # all ranks raise it, and one message is enough
            return 2
        raise
    finally:
        if crew.is_broken:
            traceback.print_exc()
            world.Abort(1)


def _claim(options: Namespace, claims: ExitStack) -> None:
    if options.checkpoint and options.output:
        check_distinct([Path(options.checkpoint, CHECKPOINT_FILE), options.output], [])
    if options.plot:
        check_picture_path(options.plot)
        require("matplotlib", "plot")
    claims.enter_context(claim_files(options))


def _run(options: Namespace, crew: Crew) -> int:
    switches = {"bound": options.bound, "progress": shows_progress(options)}
    settings = validate_options(**engine_of(options), **switches)
    budget = validate_budget(options.time_limit, options.generations)
    given, notes, initial, markers, lifted = _load(options, crew.rank)
    plan = Plan(settings, budget, initial, options.checkpoint, markers, lifted)
    plan = plan._replace(answers_all_ranks=False)
    with Interruption() as interruption:
        problem = share_problem(crew, plan, given)
        del given  # so that the host keeps only the shared copy
        graph = problem.common.plain
        if options.output and crew.rank == 0 and crew.size > 1:
            # Open MPI's launcher kills the ranks a quarter of a second after it passes on a signal.
            keeper = Keeper(partial(_write_best, options.output, graph), "the best labels so far")
            plan = plan._replace(keepers=(keeper,))
        result, number = run_islands(crew, plan, problem, interruption)
        if result is not None:
            save(options, graph, result)
            if options.plot:
                _plot(options.plot, result)
            gap = gap_facts(result) if options.bound else {}
            report(result_facts(graph, result, notes) | gap | {"islands": crew.size}, options.json)
        crew.meet()  # until the files are written, a further signal is only noted
    return 128 + number if number else 0


def _write_best(path: str, graph: SignedGraph, individuals: list[Clustering], _: int) -> None:
    write_labels(path, graph, individuals[0].labels.astype(np.int64))


def _load(options: Namespace, rank: int) -> tuple[Any, ...]:
    if rank > 0:
        return None, [], None, None, None
    return load(options)


def _plot(path: str, result: Result) -> None:
    figure = require("matplotlib.figure", "plot").Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.step(*zip(*result.history, (result.seconds, result.cut), strict=True), where="post")
    axes.set(xlabel="seconds", ylabel="best cut", xscale="log")
    axes.ticklabel_format(axis="y", useOffset=False)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=150)
