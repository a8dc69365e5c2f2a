"""Which MPI job this process belongs to, and its share of its host."""

import os
import socket
import stat
from contextlib import suppress
from typing import Any, NamedTuple

from scml_gpu.errors import InputError, MissingExtra, install_hint, warn
from scml_gpu.memetic.crew import Crew
from scml_gpu.runtime.machine import allowed_cores, available_cores

# How Open MPI, MVAPICH, and MPICH or Intel MPI tell a process the size of its job. The first that
# is set counts, since the last may be left over from the Slurm step that the launcher runs in.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE")
# How srun shows that it has set up PMIx, or Cray's PMI, which do not tell the size.
WIRING_VARIABLES = ("PMIX_RANK", "PMI_CONTROL_PORT")
LAUNCHERS = ("hydra", "mpiexec", "mpirun", "orted", "orterun", "prte", "slurmstepd", "srun")


def launched_world() -> Any:
    """Return the communicator of the job that started this process, or None if it is alone."""
    sizes = [size for name in SIZE_VARIABLES if (size := _number(name))]
    tasks = _number("SLURM_STEP_NUM_TASKS")
    if not sizes and not any(name in os.environ for name in WIRING_VARIABLES):
        if tasks > 1 and _number("SLURM_PROCID") > 0:
            raise InputError(
                f"srun started {tasks} tasks without MPI, and they would all write the same "
                "file: give it --mpi=pmix, or --mpi=pmi2 for MPICH"
            )
        return None
    if max(sizes or [tasks]) == 1:
        return None
    if _is_started_by_a_rank():
        warn("running alone, since a rank of another MPI job has started this command")
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise MissingExtra(
            f"this is one of several MPI ranks, but mpi4py cannot be loaded ({error}): "
            f"{install_hint('mpi')}, with your MPI on the library path"
        ) from error
    if MPI.COMM_WORLD.size == 1 and (expected := (sizes or [tasks])[0]) > 1:
        raise MissingExtra(
            f"{expected} ranks were started, but mpi4py sees {MPI.COMM_WORLD.size}: it uses "
            f"another MPI ({MPI.get_vendor()[0]}) than the launcher. Use that MPI's mpiexec (with "
            "srun, the --mpi that fits it), or rebuild mpi4py with "
            "`pip install --force-reinstall --no-binary mpi4py mpi4py`"
        )
    return MPI.COMM_WORLD


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _is_started_by_a_rank() -> bool:
    """A rank's child inherits its variables, but cannot take its place: starting MPI would abort.

    A script that only wraps this command has not loaded MPI, and passes the launcher's socket on.
    """
    import psutil

    if "PMI_FD" in os.environ and not _is_socket(_number("PMI_FD")):
        return True
    with suppress(psutil.Error, AttributeError):  # macOS lists no libraries
        for ancestor in psutil.Process().parents():
            if any(name in ancestor.name() for name in LAUNCHERS):
                break
            if any("libmpi" in os.path.basename(each.path) for each in ancestor.memory_maps()):
                return any(name in ancestor.environ() for name in SIZE_VARIABLES + WIRING_VARIABLES)
    return False


def _is_socket(descriptor: int) -> bool:
    try:
        return stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except OSError:
        return False


class Share(NamedTuple):
    """This rank's part of its host."""

    threads: int
    gpu_turn: int  # how many earlier ranks see the same GPUs


def share_of_host(crew: Crew) -> Share:
    host, gpus = socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES")
    cores = allowed_cores()
    everyone = crew.allgather((host, cores, gpus))
    rivals = sum(
        its_host == host and bool(its_cores & cores) for its_host, its_cores, _ in everyone
    )
    turn = sum(
        (its_host, its_gpus) == (host, gpus) for its_host, _, its_gpus in everyone[: crew.rank]
    )
    return Share(max(1, available_cores() // rivals), turn)
