"""What wraps the stages: the checks of size, the scratch or work folder, and the device."""

import math
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scml_gpu.errors import InputError, warn
from scml_gpu.imaging.blockwise.blocking import Blocking
from scml_gpu.imaging.blockwise.dask import Cluster
from scml_gpu.imaging.blockwise.executor import Executor, TaskContext, Threads
from scml_gpu.imaging.blockwise.progress import Clock
from scml_gpu.imaging.blockwise.run import BlockwiseRun
from scml_gpu.imaging.blockwise.store import Folder
from scml_gpu.imaging.options import ExecutionOptions, Segmentation, SolverOptions
from scml_gpu.imaging.prediction.source import Images, Source
from scml_gpu.imaging.work_folder.manifest import Job, is_unused, prepare_folder
from scml_gpu.runtime.arrays import gpu_of
from scml_gpu.runtime.completeness import check_complete
from scml_gpu.runtime.devices import run_on, thread_count
from scml_gpu.runtime.gpu_memory import BYTES_PER_NODE, Size
from scml_gpu.runtime.limits import check_reduced_graph
from scml_gpu.runtime.machine import memory_bytes
from scml_gpu.runtime.scratch import lock_folder, scratch_folder
from scml_gpu.runtime.stores import chunks_of, folder_of, innermost, is_stored
from scml_kernels.backend import Backend
from scml_kernels.voxels import Shape

REDUCED_EDGES_A_VOXEL = 0.003  # with room to spare: flyem's affinities leave 0.001
STORED_BYTES_A_VOXEL, HELD_BYTES_A_VOXEL = 12, 16  # the second with the labels
HELD_VOXELS = 1 << 25  # the stages of a larger image that stays in its store go to a folder too
BATCH_BYTES_A_VOXEL = 100  # of one tile, on a device
MOST_REREADING = 8  # times that the tiles may read each chunk, without a warning


@dataclass(frozen=True)
class Workspace:
    execution: ExecutionOptions
    executor: Executor
    folder: Folder | None

    def run(self, job: Job, stages: Callable[[BlockwiseRun], Segmentation]) -> Segmentation:
        """Run the stages on the chosen device, and again on the CPU if a GPU fails."""
        blocking, options = job.affinities.prediction.blocking, job.solver.options
        _warn_of_wide_chunks(job.images.input, blocking)
        note_input = None
        if self.folder and isinstance(self.executor, Cluster):
            self.executor.check_shared(self.execution.out, self.folder.scratch, job.images)
        if self.folder and self.execution.work_dir is not None:
            note_input = prepare_folder(self.folder, job, self.executor)

        def attempt(backend: Backend) -> Segmentation:
            with Clock(self.execution.progress) as clock:
                context = TaskContext(blocking, backend, thread_count(options.threads))
                return stages(BlockwiseRun(context, self.executor, self.folder, clock, note_input))

        held = 0 if self.folder else blocking.image.size * HELD_BYTES_A_VOXEL
        held += min(math.prod(blocking.tile), blocking.image.size) * BATCH_BYTES_A_VOXEL
        size = Size(held // BYTES_PER_NODE, 0)
        return run_on(
            options.device,
            options.threads,
            size,
            gpu_of(job.images.input.array),
            attempt,
            ("graphs", "images"),
        )


@contextmanager
def open_workspace(
    images: Images, solver: SolverOptions, execution: ExecutionOptions
) -> Iterator[Workspace]:
    """Refuse what cannot be done, before any value is read, and hold the folders meanwhile."""
    client, threads = execution.client, solver.options.threads
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    check_feasible(images)
    check_out(execution.out, images.input.shape)
    with ExitStack() as stack:
        folder = _open_folder(images.input, execution, stack)
        if execution.frame == 0:
            for role, source in images.given.items():
                name = "the image" if role == "input" else source.name
                check_complete(source.array, name, may_be_sparse=role in ("mask", "markers"))
        if folder and client is not None:
            yield Workspace(execution, Cluster(client, threads or 1, folder.scratch), folder)
        else:
            yield Workspace(execution, Threads(thread_count(threads)), folder)


def check_feasible(images: Images) -> Images:
    """Refuse an image whose reduced graph would not fit, unless a mask may shrink it."""
    if images.mask is None:
        check_reduced_graph(round(REDUCED_EDGES_A_VOXEL * math.prod(images.input.shape)))
    return images


def lock_work_folder(path: Any) -> AbstractContextManager[Path]:
    """Hold a work folder, so that no other run uses it meanwhile."""
    return lock_folder(Path(path), f"the work folder {path}")


def _open_folder(source: Source, execution: ExecutionOptions, stack: ExitStack) -> Folder | None:
    voxels = math.prod(source.shape)
    if execution.work_dir is not None:
        folder = Folder(
            Path(execution.work_dir).absolute(),
            stack.enter_context(lock_work_folder(execution.work_dir)),
        )
        if is_unused(folder.path):
            _check_room(folder.path, voxels)
        return folder
    is_large = voxels > HELD_VOXELS and is_stored(innermost(source.array))
    if (
        execution.client is None
        and not is_large
        and voxels * HELD_BYTES_A_VOXEL <= memory_bytes() / 3
    ):
        return None
    # Near the output, since workers can write there and a system's own folder may be small.
    parent, out = execution.scratch_parent, innermost(execution.out)
    if parent is None and folder_of(out):
        parent = out.store.root.absolute().parent
    scratch = stack.enter_context(scratch_folder(parent))
    _check_room(scratch.parent, voxels)
    return Folder(scratch, scratch)


def _check_room(place: Path, voxels: int) -> None:
    needed, free = voxels * STORED_BYTES_A_VOXEL, shutil.disk_usage(place).free
    if needed > free:
        raise InputError(
            f"the work needs about {needed / 1e6:,.0f} MB in {place}, where {free / 1e6:,.0f} MB "
            "are free; choose another work folder"
        )


def check_out(out: Any, shape: Shape) -> None:
    """Refuse an output array that cannot take labels of this shape."""
    if out is None:
        if (size := 4 * math.prod(shape)) > memory_bytes() / 2:
            raise InputError(
                f"labels of {size / 1e9:,.0f} GB are past the limit of half of the memory: "
                "pass a Zarr array or an HDF5 dataset as out"
            )
        return
    if not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
        raise InputError(f"out must be an array that can be filled, not {type(out).__name__}")
    if tuple(out.shape) != shape:
        raise InputError(f"shapes disagree: {tuple(out.shape)} for out, {shape} for the image")
    if getattr(out.dtype, "kind", None) not in ("i", "u"):
        raise InputError(f"out must hold whole numbers, such as uint32, not {out.dtype}")
    if getattr(out, "read_only", False) or (
        isinstance(out, np.ndarray) and not out.flags.writeable
    ):
        raise InputError("out is read-only")


def _warn_of_wide_chunks(source: Source, blocking: Blocking) -> None:
    if chunks := chunks_of(source.array):
        sides = np.minimum((1, *chunks[-len(source.shape) :])[-3:], blocking.image.shape)
        if (times := int(np.prod(-(-sides // blocking.tile)))) >= MOST_REREADING:
            warn(
                f"the chunks of {source.name}, {chunks}, are so wide that each is read {times} "
                "times; it is quicker to store it in chunks of about 128 on each side"
            )
