"""Tiles on a Dask cluster. Workers read and write the stores, and send back next to nothing."""

import asyncio
import io
import queue
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from scml_gpu.errors import InputError, WorkError, require, warn
from scml_gpu.imaging.blockwise.blocking import Box
from scml_gpu.imaging.blockwise.executor import Task, TaskContext, Value
from scml_gpu.imaging.blockwise.store import check_shared
from scml_gpu.runtime.scratch import scratch_folder
from scml_gpu.runtime.stores import folder_of, innermost, is_from, is_stored, new_npy, reopen
from scml_kernels.backend import to_host

RETRIES = 2  # after an error; the scheduler itself repeats the tasks of a lost worker
QUIET_SECONDS = 3  # without a result, after which we look whether there is a worker
LAST_TASK_SECONDS = 30  # that an aborted run waits for the tasks which have begun
COPIED_VALUES = 1 << 24  # at a time


@dataclass(frozen=True)
class Cluster:
    client: Any
    threads: int  # of each task
    scratch: Path

    def share(self, array: Any) -> Any:
        """Copy an array in the client's memory to a file, or each task would carry all of it."""
        array = reopen(array)
        if is_stored(innermost(array)) and not _is_in_memory_store(innermost(array)):
            return array
        stored = new_npy(self.scratch / f"{uuid4().hex}.npy", tuple(array.shape), array.dtype)
        rest = (slice(None),) * (len(array.shape) - 1)
        step = max(1, COPIED_VALUES // int(np.prod(array.shape[1:])))
        for start in range(0, array.shape[0], step):
            window = (slice(start, start + step), *rest)
            stored[window] = to_host(array[window])
        return stored

    def can_fill(self, out: Any) -> bool:
        """Only Zarr takes writes from many processes, and only in a store that they all reach."""
        array = innermost(out)
        is_zarr = is_from(array, "zarr") and not _is_in_memory_store(array)
        return is_zarr and bool(folder_of(array) or hasattr(array.store, "fs"))

    def check_shared(self, out: Any, scratch: Path, images: Any) -> None:
        """Prove that each worker sees the stores and folders that the client sees.

        A folder of the same name on a worker's own disk lacks the scratch folder that is made here.
        """
        folder = folder_of(innermost(out))
        with scratch_folder(folder or scratch) as probe:
            arrays = [out if self.can_fill(out) else None, images]
            task = partial(_check_folders, [scratch, probe], arrays)
            boxes = {None: Box((0, 0, 0), (0, 0, 0))}
            list(self._results(task, boxes))  # waits for a first worker
            self.client.run(_call, _pickle(task), type(None))

    def map(self, task: Callable[[Box], Value], boxes: Sequence[Box], on_gpu: bool) -> list[Value]:
        """Return the task's result for each box, in order."""
        results = dict(self._results(task, dict(zip(boxes, boxes, strict=True))))
        return [results[box] for box in boxes]

    def run(self, task: Task, context: TaskContext, boxes: dict[Any, Box], done: Callable) -> None:
        """Run the task for each numbered box on the workers, and call `done` after each."""
        threads = 1 if context.backend.name == "gpu" else self.threads
        results = self._results(partial(task, context.with_threads(threads)), boxes)
        with closing(results):
            for _ in results:
                done()

    def _results(
        self, task: Callable[[Any], Any], boxes: dict[Any, Box]
    ) -> Generator[Any, None, None]:
        client, name = self.client, f"scml-{uuid4().hex}"
        # A task and not scattered data, so that the scheduler can make it again.
        shared = client.submit(bytes, _pickle(task), key=f"{name}-task")
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        waiting = {}
        try:
            for at, key in enumerate(boxes):
                future = client.submit(
                    _call, shared, partial(_same, key), key=(name, at), retries=RETRIES
                )
                future.add_done_callback(finished.put)
                waiting[future.key] = future, key
            while waiting:
                future, key = waiting[self._next(finished).key]
                yield key, _result_of(future, boxes[key])
                del waiting[future.key]
                future.release()  # or losing its worker would have it computed again
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.cancel([shared, *(future for future, _ in waiting.values())])
                if waiting and client.status == "running":
                    client.run(_wait_for_tasks, name, on_error="ignore")

    def _next(self, finished: queue.SimpleQueue[Any]) -> Any:
        has_said = False
        while True:
            with suppress(queue.Empty):
                return finished.get(timeout=QUIET_SECONDS)
            with suppress(OSError):
                if not has_said and self.client.status == "running" and not self.client.nthreads():
                    warn(f"waiting for a worker to join {self.client.scheduler.address}")
                    has_said = True


def _result_of(future: Any, box: Box) -> Any:
    try:
        return future.result()
    except InputError:
        raise
    except Exception as error:
        subject = f"the block {box.describe(3)}" if box.size else "the check of the workers"
        raise WorkError(f"{subject} keeps failing: {type(error).__name__}: {error}") from error


def _is_in_memory_store(array: Any) -> bool:
    if not is_from(array, "zarr"):
        return False
    holder = getattr(array.store, "fs", array.store)
    return "Memory" in type(getattr(holder, "sync_fs", holder)).__name__


def _pickle(task: Any) -> bytes:
    """Pickle a task with absolute paths in its Zarr stores, and with a list of its Zarr arrays."""
    arrays: list[Any] = []

    class Pickler(require("cloudpickle", "dask").Pickler):  # type: ignore[misc]
        def reducer_override(self, item: Any) -> Any:
            if is_from(item, "zarr"):
                kind = type(item).__name__
                if kind == "Array":
                    arrays.append(item)
                elif kind == "LocalStore":
                    return partial(item.__class__, read_only=item.read_only), (
                        item.root.absolute(),
                    )
                elif kind == "ZipStore":  # unpickling would reopen it in its mode, and so empty it
                    return partial(item.__class__, mode="r"), (item.path.absolute(),)
            return super().reducer_override(item)

    stream = io.BytesIO()
    try:
        Pickler(stream).dump((task, arrays))  # the list is full by the time that it is reached
    except Exception as error:
        raise InputError(f"an image cannot be sent to the workers: {error}") from error
    return stream.getvalue()


def _call(pickled: bytes, key: Callable[[], Any]) -> Any:
    task, arrays = require("cloudpickle", "dask").loads(pickled)
    for array in arrays:
        _check_visible(array)
    return task(key())


def _check_visible(array: Any) -> None:
    """Zarr reads a store that is not there as all zeros, and writes to it as to a new one."""
    zarr = require("zarr", "imaging")
    try:
        seen = zarr.Array.open(array.store_path)
    except (OSError, ValueError, TypeError):
        seen = None
    if seen is None or (seen.shape, seen.dtype) != (array.shape, array.dtype):
        raise InputError(
            f"a worker cannot see the array {array.store_path}: keep it on a file system that all "
            "workers share, under one path"
        )


def _check_folders(folders: Sequence[Path], arrays: Any, _: None) -> None:
    """The arrays come along only to be checked on their arrival."""
    for folder in folders:
        check_shared(folder)


def _same(key: Any) -> Any:
    """Dask would take a bare tuple apart."""
    return key


async def _wait_for_tasks(name: str, dask_worker: Any) -> None:
    """A cancelled task runs on, and would write into folders that the client has removed."""
    deadline = time.monotonic() + LAST_TASK_SECONDS
    while time.monotonic() < deadline and any(name in str(key) for key in dask_worker.active_keys):
        await asyncio.sleep(0.05)
