"""`evolve`: sets up the islands, runs them, and agrees on the result."""

import hashlib
import math
import signal
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import DeviceError, InputError
from scml_gpu.graph.labels import validate_labels
from scml_gpu.memetic.budget import validate_budget
from scml_gpu.memetic.checkpoint import Checkpoint, Saved
from scml_gpu.memetic.crew import Crew
from scml_gpu.memetic.island import Island, Outside
from scml_gpu.memetic.keeping import Keeper
from scml_gpu.memetic.population_island import PopulationIsland
from scml_gpu.memetic.problem import Plan, Problem, share_problem
from scml_gpu.memetic.region_island import RegionIsland
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.multilevel.incumbent import Incumbent
from scml_gpu.multilevel.options import validate_options
from scml_gpu.result import Result
from scml_gpu.runtime.devices import gpu_count, run_on, wants_gpu
from scml_gpu.runtime.files import PathLike
from scml_gpu.runtime.gpu_memory import Size
from scml_gpu.runtime.scratch import lock_folder
from scml_gpu.runtime.signals import Interruption
from scml_kernels.backend import to_host
from scml_kernels.level import Index, Labels


class Outcome(NamedTuple):
    result: Result | None  # if this rank is to have it
    signal: int | None  # that stopped any rank


def evolve(
    graph: Any,
    weights: Any = None,
    *,
    n_nodes: int | None = None,
    time_limit: float | None = None,
    generations: int | None = None,
    preset: str = "default",
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    initial: Any = None,
    markers: Any = None,
    lifted: Any = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    bound: bool = False,
) -> Result:
    """Search for a lower cut than `solve` finds, for as long as allowed.

    Parameters
    ----------
    graph, weights, n_nodes, preset, seed, device, threads, initial, markers, lifted, progress
        As for `solve`. With `comm`, ranks other than 0 may pass None as the graph, and the markers
        and lifted edges of rank 0 count.
    time_limit : float, optional
        Seconds. With neither this nor `generations`, ten.
    generations : int, optional
        Offspring on each island. A seed then repeats exactly on one island, and on any fixed
        number of them if the graph has regions, as an image's has.
    comm : mpi4py communicator, optional
        One island a rank. All ranks must call, and all get the same result.
    checkpoint : folder, optional
        Where rank 0 saves its population every few seconds, and resumes from.
    bound : bool
        Let rank 0 spend up to a quarter of the time on `Result.lower_bound`, and stop as soon as
        the cut meets it.

    Returns
    -------
    Result
        The best clustering that any island has found.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, after saving the checkpoint. Its attribute `result` is the best so far.

    Examples
    --------
    >>> evolve([(0, 1), (1, 2), (0, 2)], [2, -3, 1], generations=5).cut
    -2.0
    """
    if comm is not None and not hasattr(comm, "allgather"):
        raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")

    with Interruption() as interruption, Crew(comm) as crew:
        options = validate_options(preset, seed, device, threads, progress=progress, bound=bound)
        budget = validate_budget(time_limit, generations)
        plan = Plan(options, budget, initial, checkpoint, markers, lifted, n_nodes)
        outcome = run_islands(crew, plan, share_problem(crew, plan, graph, weights), interruption)
    return _hand_over(outcome)


def evolve_with(plan: Plan, graph: Any, weights: Any = None) -> Result:
    with Interruption() as interruption, Crew() as crew:
        outcome = run_islands(crew, plan, share_problem(crew, plan, graph, weights), interruption)
    return _hand_over(outcome)


def _hand_over(outcome: Outcome) -> Result:
    """Let a signal that has stopped the search take its usual effect."""
    assert outcome.result is not None
    if outcome.signal is not None:
        try:
            signal.raise_signal(outcome.signal)
        except KeyboardInterrupt as stop:
            stop.result = outcome.result  # type: ignore[attr-defined]
            raise
    return outcome.result


def run_islands(crew: Crew, plan: Plan, problem: Problem, interruption: Interruption) -> Outcome:
    """Run one island on each rank, and agree on the best result."""
    common, is_first = problem.common, crew.rank == 0
    initial = []
    if plan.initial is not None:
        initial.append(to_host(validate_labels(plan.initial, common.plain, "initial")))
    with ExitStack() as stack:
        keepers, saved = _open_checkpoint(plan.checkpoint if is_first else None, problem, stack)
        shows_progress, threads = plan.options.progress and is_first, problem.share.threads
        incumbent = Incumbent(common.graph, problem.started, threads, shows_progress)
        stack.enter_context(incumbent)
        generation = crew.broadcast(saved.generation)
        outside = Outside(crew, interruption, [*keepers, *plan.keepers], generation)
        run = _run_on_regions if common.region_edges else _run_populations
        island, device = run(plan, problem, incumbent, outside, saved.labels, initial)

        _agree_on_best(crew, incumbent, plan.answers_all_ranks or not common.region_edges)
        island.save(keepers)
        number = next(filter(None, crew.allgather(interruption.number)), None)
        is_answered = is_first or plan.answers_all_ranks
        return Outcome(incumbent.result(device, problem.input_gpu) if is_answered else None, number)


def _run_on_regions(
    plan: Plan,
    problem: Problem,
    incumbent: Incumbent,
    outside: Outside,
    stored: Labels,
    initial: list[Labels],
) -> tuple[Island, str]:
    """The other ranks sleep while rank 0 solves, so that may use all the cores it is allowed."""
    options, crew, (_, graph, region_edges, _) = plan.options, outside.crew, problem.common
    assert region_edges is not None
    island = RegionIsland(options, incumbent, plan.budget, outside, region_edges)
    with island.saving_on_failure():
        work = partial(island.found, [*stored[:1], *_gather_distinct(crew, initial)])
        if crew.rank == 0:
            size = Size(graph.n_nodes, graph.n_edges)
            run_on(options.device, options.threads, size, problem.input_gpu, work)
        del work
        island.search(problem.share.threads)
    return island, crew.broadcast(island.device)


def _run_populations(
    plan: Plan,
    problem: Problem,
    incumbent: Incumbent,
    outside: Outside,
    stored: Labels,
    initial: list[Labels],
) -> tuple[Island, str]:
    options, crew, (_, graph, _, rows) = plan.options, outside.crew, problem.common
    assert rows is not None
    stored = crew.broadcast_array(stored)
    founders = [*stored[:1], *stored[1 + crew.rank :: crew.size], *initial]
    island = PopulationIsland(options, incumbent, plan.budget, outside, rows)
    size, (threads, gpu_turn) = Size(graph.n_nodes, graph.n_edges), problem.share
    device, gpu = _place(options.device, size, problem.input_gpu, gpu_turn, threads)
    work = partial(island.search, founders, options.bound and crew.rank == 0)
    with island.gossiping(), island.saving_on_failure():
        run_on(device, threads, size, gpu, work)
    return island, island.device


def _gather_distinct(crew: Crew, own: list[Labels]) -> list[Labels]:
    """Return the different labels that the ranks were given, which are usually all the same."""
    digests = crew.allgather(hashlib.sha256(own[0].data).digest() if own else None)
    roots = sorted({digests.index(each) for each in digests if each})
    return [crew.broadcast_array(own and own[0], root) for root in roots]


def _open_checkpoint(
    folder: PathLike | None, problem: Problem, stack: ExitStack
) -> tuple[list[Keeper], Saved]:
    plain = problem.common.plain
    nothing = Saved(np.zeros((0, plain.n_nodes), Index), 0)
    if folder is None:
        return [], nothing
    stack.enter_context(lock_folder(Path(folder), f"the checkpoint folder {folder}"))
    checkpoint = Checkpoint(folder, plain, problem.constraints)
    return [Keeper(checkpoint.save, "checkpoints")], checkpoint.open() or nothing


def _agree_on_best(crew: Crew, incumbent: Incumbent, sends_labels: bool) -> None:
    """Give every rank's record the best clustering of all, and the history of the whole job."""
    own_cut = incumbent.best.cut if incumbent.history else math.inf
    cuts, histories = zip(*crew.allgather((own_cut, incumbent.history)), strict=True)
    incumbent.bound, winner = crew.broadcast(incumbent.bound), cuts.index(min(cuts))
    if not sends_labels:
        return
    labels = crew.broadcast_array(crew.rank == winner and incumbent.best.labels, winner)
    incumbent.best, incumbent.history = Clustering(labels, cuts[winner]), []
    for seconds, cut in sorted(entry for history in histories for entry in history):
        if cut >= histories[winner][-1][1] and (not incumbent.history or cut < incumbent.cut):
            incumbent.history.append((seconds, cut))


def _place(
    device: str, size: Size, input_gpu: int | None, turn: int, threads: int
) -> tuple[str, int | None]:
    """Choose a device. Ranks take their host's GPUs in turn, and under auto the rest its CPU."""
    if input_gpu is None and turn > 0 and wants_gpu(device, size, None, threads):
        with suppress(DeviceError):  # run_on reports it
            count = gpu_count()
            return ("cpu", None) if device == "auto" and turn >= count else (device, turn % count)
    return device, input_gpu
