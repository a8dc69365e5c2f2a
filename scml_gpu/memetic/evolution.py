"""`evolve`: sets up the islands, runs them, and agrees on the result."""

import math
import signal
import time
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.adapters import as_graph, home_of
from scml_gpu.arrays import is_integer, working_on
from scml_gpu.devices import device_named, gpu_count, run_on, wants_gpu
from scml_gpu.errors import DeviceError, InputError
from scml_gpu.files import PathLike
from scml_gpu.graph import Graph
from scml_gpu.memetic.checkpoint import Checkpoint, Saved
from scml_gpu.memetic.gossip import Gossip
from scml_gpu.memetic.interruption import Interruption
from scml_gpu.memetic.island import Budget, Island
from scml_gpu.memetic.ranks import Alone, share_of_host, together
from scml_gpu.memetic.sharing import agree_on_best, shared_graph
from scml_gpu.multilevel.cycle import connected
from scml_gpu.presets import preset_named
from scml_gpu.problem import (
    checked_labels,
    checked_seconds,
    checked_seed,
    warn_if_nothing_repels,
)
from scml_gpu.record import Record
from scml_gpu.result import Result
from scml_kernels.backend import HOST, Backend, to_host
from scml_kernels.level import Array

DEFAULT_SECONDS = 10.0


class Options(NamedTuple):
    time_limit: Any
    generations: Any
    preset: str
    seed: int
    device: str
    threads: int | None
    initial: Any
    checkpoint: PathLike | None
    progress: bool
    bound: bool


class Outcome(NamedTuple):
    result: Result
    signal: int | None  # that stopped any rank


def evolve(
    graph: Any,
    weights: Any = None,
    *,
    time_limit: float | None = None,
    generations: int | None = None,
    preset: str = "default",
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    initial: Any = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    bound: bool = False,
) -> Result:
    """Search for a lower cut than `solve` finds, for as long as allowed.

    Parameters
    ----------
    graph, weights, preset, seed, device, threads, initial, progress
        As for `solve`. With `comm`, ranks other than 0 may pass None as the graph.
    time_limit : float, optional
        Seconds. With neither this nor `generations`, ten.
    generations : int, optional
        Offspring on each island. On one island, a seed then repeats exactly.
    comm : mpi4py communicator, optional
        One island a rank. All ranks must call, and all get the same result.
    checkpoint : folder, optional
        Where rank 0 saves its population every few seconds, and resumes from.
    bound : bool
        Let rank 0 spend up to a quarter of the time on `Result.lower_bound`, and stop as soon as
        the cut meets it.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, after saving the checkpoint. Its attribute `result` is the best so far.

    Examples
    --------
    >>> evolve([(0, 1), (1, 2), (0, 2)], [2, -3, 1], generations=5).cut
    -2.0
    """
    options = Options(
        time_limit, generations, preset, seed, device, threads, initial, checkpoint, progress, bound
    )
    with Interruption() as interruption:
        result, number = run_islands(graph, weights, options, comm, interruption)
    if number is not None:
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt as stop:
            stop.result = result  # type: ignore[attr-defined]
            raise
    return result


def run_islands(
    graph: Any, weights: Any, options: Options, comm: Any, interruption: Interruption
) -> Outcome:
    started = time.perf_counter()
    if comm is not None and not hasattr(comm, "allgather"):
        raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    with ExitStack() as stack:
        if comm is None or comm.size == 1:
            comm = Alone()
        else:
            comm = comm.Dup()  # keeps our messages apart from the caller's
            stack.callback(comm.Free)
        share = share_of_host(comm)
        threads = share.threads if options.threads is None else options.threads
        options = options._replace(threads=threads, progress=options.progress and comm.rank == 0)

        own, home = together(comm, lambda: _own_graph(graph, weights, comm.rank, threads))
        whole = shared_graph(comm, own)
        checkpoint, saved = together(comm, lambda: _open_checkpoint(whole, options, comm.rank))
        saved = comm.bcast(saved)
        record = stack.enter_context(Record(whole, started, threads, options.progress))
        gossip = (
            Gossip(comm, whole.n_nodes, np.random.default_rng(comm.rank)) if comm.size > 1 else None
        )

        def search() -> Island:
            try:
                device, gpu = _place(options.device, whole, home, share.gpu_turn)
                island = run_on(
                    device, threads, whole, gpu, lambda b: _found(b, record, options, saved, comm)
                )
                island.interruption, island.gossip, island.checkpoint = (
                    interruption,
                    gossip,
                    checkpoint,
                )
                with working_on(gpu if island.breeder.backend.name == "gpu" else None):
                    if options.bound and comm.rank == 0:
                        island.find_bound()
                    island.run()
                return island
            except BaseException:
                if gossip:
                    gossip.stop_all()
                raise
            finally:
                if gossip:
                    gossip.finish()

        island = together(comm, search)
        agree_on_best(comm, record)
        together(comm, island.save)
        number = next(filter(None, comm.allgather(interruption.number)), None)
        return Outcome(record.result(island.breeder.backend.name, home), number)


def _own_graph(
    graph: Any, weights: Any, rank: int, threads: int
) -> tuple[Graph | None, int | None]:
    if graph is None and rank > 0:
        return None, None
    built = as_graph(graph, weights, threads)
    if rank == 0:
        warn_if_nothing_repels(built)
    return built, home_of(built)


def _open_checkpoint(
    graph: Graph, options: Options, rank: int
) -> tuple[Checkpoint | None, Saved | None]:
    if options.checkpoint is None or rank > 0:
        return None, None
    checkpoint = Checkpoint(options.checkpoint, graph)
    return checkpoint, checkpoint.open()


def _place(device: str, graph: Graph, home: int | None, turn: int) -> tuple[str, int | None]:
    """Ranks take their host's GPUs in turn. Under "auto", those left over use the CPU."""
    device = device_named(device)
    if home is None and turn > 0 and wants_gpu(device, graph, None):
        with suppress(DeviceError):  # run_on reports it
            count = gpu_count()
            return ("cpu", None) if device == "auto" and turn >= count else (device, turn % count)
    return device, home


def _found(
    backend: Backend, record: Record, options: Options, saved: Saved | None, comm: Any
) -> Island:
    """An island with its first individuals: the caller's, the saved ones, and a new one."""
    graph, generation = record.graph, saved.generation if saved else 0
    rng = np.random.default_rng([checked_seed(options.seed), comm.rank, generation])
    level, preset = backend.take_level(graph._level), preset_named(options.preset)
    island = Island(backend, level, preset, record, _budget(options), rng)
    island.earlier_generations = generation
    given: list[Array] = (
        [*saved.labels[:1], *saved.labels[1 + comm.rank :: comm.size]] if saved else []
    )
    if options.initial is not None:
        given.append(to_host(checked_labels(options.initial, graph.n_nodes, "initial")))
    island.settle(connected(HOST, island.host_level, labels) for labels in given)
    island.settle([island.solve_afresh()])
    return island


def _budget(options: Options) -> Budget:
    generations = options.generations
    if generations is None:
        return Budget(checked_seconds(options.time_limit, DEFAULT_SECONDS), math.inf)
    if not is_integer(generations) or generations < 0:
        raise InputError(f"generations must be a whole number from 0, not {generations!r}")
    return Budget(checked_seconds(options.time_limit, math.inf), generations)
