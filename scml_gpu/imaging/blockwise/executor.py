"""Who runs the tasks: threads here, or the workers of dask.py. That changes no result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from scml_gpu.imaging.blockwise.blocking import Blocking, Box
from scml_gpu.runtime.stores import reopen
from scml_kernels.backend import SERIAL, Backend, fused
from scml_kernels.cpu.threads import ThreadPool

Value = TypeVar("Value")
# Each thread gets tiles of its own only if there are this many for it; else they share each tile.
TILES_A_THREAD = 4
MOST_TILES = 8  # at a time, since each takes some 200 MB


@dataclass(frozen=True)
class TaskContext:
    """What a task computes with."""

    blocking: Blocking
    backend: Backend
    threads: int

    def with_threads(self, threads: int) -> "TaskContext":
        """Return the same context with this many threads."""
        backend = fused(threads) if self.backend.name == "cpu" else self.backend
        return replace(self, backend=backend, threads=threads)

    @property
    def prefers_batches(self) -> bool:
        """Array code does much at once, where the CPU gives each thread what fits its cache."""
        return self.backend.name != "cpu"

    def map(self, task: Callable[[Backend, Any], Value], items: Sequence[Any]) -> list[Value]:
        """Call the task for each item, each on one thread."""
        if self.backend.name != "cpu":
            return [task(self.backend, item) for item in items]
        return ThreadPool(self.threads).run(task, [(item,) for item in items], SERIAL)


Task = Callable[[TaskContext, Any], None]


class Executor(Protocol):
    def share(self, array: Any) -> Any:
        """Return the same image in a form that its tasks can read."""

    def can_fill(self, out: Any) -> bool:
        """Return whether its tasks can write to this array."""

    def map(self, task: Callable[[Box], Value], boxes: Sequence[Box], on_gpu: bool) -> list[Value]:
        """Return a small result for each box."""

    def run(self, task: Task, context: TaskContext, boxes: dict[Any, Box], done: Callable) -> None:
        """Call the task with each key, and `done` after each. The boxes name any failure."""


@dataclass(frozen=True)
class Threads:
    count: int

    def share(self, array: Any) -> Any:
        """Return an array in the form in which the tasks can read it."""
        return reopen(array) if isinstance(array, np.memmap) else array

    def can_fill(self, out: Any) -> bool:
        """Return whether tasks can write their tiles straight into this output."""
        return True

    def map(self, task: Callable[[Box], Value], boxes: Sequence[Box], on_gpu: bool) -> list[Value]:
        """Return the task's result for each box, in order."""
        return ThreadPool(1 if on_gpu else self.count).run(task, [(box,) for box in boxes])

    def run(self, task: Task, context: TaskContext, boxes: dict[Any, Box], done: Callable) -> None:
        """Run the task for each numbered box, and call `done` after each."""
        at_once = min(context.threads, len(boxes) // TILES_A_THREAD, MOST_TILES) or 1
        at_once = 1 if context.backend.name == "gpu" else at_once
        own_share = context.with_threads(context.threads // at_once)

        def run_one(key: Any) -> None:
            task(own_share, key)
            done()

        ThreadPool(at_once).run(run_one, [(key,) for key in boxes])
