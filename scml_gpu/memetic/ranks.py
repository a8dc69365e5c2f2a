"""What MPI ranks do together, before and after their searches."""

import os
import socket
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from scml_gpu.errors import DeviceError, InputError, MissingExtra, install_hint
from scml_gpu.runtime.devices import available_cores

Value = TypeVar("Value")
# How MPICH and Intel MPI, Open MPI, MVAPICH and srun tell a process the size of its job.
SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class Alone:
    """Stands for the communicator of a single island, which needs no mpi4py."""

    rank, size = 0, 1

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def bcast(self, value: Any, root: int = 0) -> Any:
        return value


def launched_world() -> Any:
    """The communicator of the job that started this process."""
    sizes = [os.environ[name] for name in SIZE_VARIABLES if os.environ.get(name, "").isdigit()]
    expected = int(sizes[0]) if sizes else None
    if expected == 1 or (expected is None and "PMIX_RANK" not in os.environ):
        return Alone()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise MissingExtra(
            f"this is one of several MPI ranks, but mpi4py cannot be loaded ({error}): "
            f"{install_hint('mpi')}, with your MPI on the library path"
        ) from error
    if expected not in (None, MPI.COMM_WORLD.size):
        raise MissingExtra(
            f"{expected} ranks were started, but mpi4py sees {MPI.COMM_WORLD.size}: it uses "
            f"another MPI ({MPI.get_vendor()[0]}) than the launcher. Use that MPI's mpiexec, or "
            "rebuild mpi4py with `pip install --force-reinstall --no-binary mpi4py mpi4py`"
        )
    return MPI.COMM_WORLD


def together(comm: Any, work: Callable[[], Value]) -> Value:
    """Run `work` on every rank. If it fails on one it fails on all, and none is left waiting."""
    try:
        value = work()
    except BaseException as error:
        kinds = (InputError, DeviceError, MissingExtra, KeyboardInterrupt)
        kind = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)
        text = str(error) if kind in kinds else f"{type(error).__name__}: {error}"
        comm.allgather(kind(f"on rank {comm.rank}: {text}"))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure
    return value


class Share(NamedTuple):
    """This rank's part of its host."""

    threads: int
    gpu_turn: int  # how many earlier ranks see the same GPUs


def share_of_host(comm: Any) -> Share:
    bound = hasattr(os, "sched_getaffinity")
    host, gpus = socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES")
    cores = os.sched_getaffinity(0) if bound else set(range(available_cores()))
    everyone = comm.allgather((host, cores, gpus))
    rivals = sum(
        its_host == host and bool(its_cores & cores) for its_host, its_cores, _ in everyone
    )
    turn = sum(
        (its_host, its_gpus) == (host, gpus) for its_host, _, its_gpus in everyone[: comm.rank]
    )
    return Share(max(1, len(cores) // rivals), turn)
