"""Runs kernels over ranges on a standard thread pool.

numba's own `parallel=True` can abort when two threads call it, and is unsafe across fork.
"""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from scml_kernels.level import Array

Range = tuple[int, int]
MAX_THREADS = 1024
SMALLEST_TASK = 1 << 15  # arcs; below this, waking a thread costs more than it saves
LARGEST_TASK = 1 << 23  # Ctrl-C is noticed between tasks
TASKS_PER_THREAD = 6  # evens out ranges that hold more active nodes than others


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(MAX_THREADS, "scml-gpu")  # threads start on demand


_pool: ThreadPoolExecutor
_start_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_pool)


class Team:
    """A number of threads, the caller's among them."""

    def __init__(self, size: int) -> None:
        self.size = min(size, MAX_THREADS)

    def _task_count(self, work: int) -> int:
        wanted = self.size * TASKS_PER_THREAD if self.size > 1 else 1
        return max(1, min(wanted, work // SMALLEST_TASK), work // LARGEST_TASK)

    def even(self, length: int) -> list[Range]:
        """Ranges of equal length."""
        count = self._task_count(length)
        return list(pairwise(length * task // count for task in range(count + 1)))

    def balanced(self, offsets: Array) -> list[Range]:
        """Ranges of rows with about equal numbers of arcs."""
        arcs = int(offsets[-1])
        count = self._task_count(arcs)
        if count == 1:
            return [(0, len(offsets) - 1)]
        marks = (np.arange(1, count) * arcs // count).astype(offsets.dtype)
        return list(pairwise([0, *np.searchsorted(offsets, marks).tolist(), len(offsets) - 1]))

    def run(self, function: Callable[..., Any], tasks: Sequence[Any], *shared: Any) -> list[Any]:
        """Return `function(*shared, *task)` of each task, in order."""
        if self.size == 1 or len(tasks) == 1:
            return [function(*shared, *task) for task in tasks]
        results: list[Any] = [None] * len(tasks)
        waiting = deque(enumerate(tasks))

        def work() -> None:
            while True:
                try:
                    position, task = waiting.popleft()
                except IndexError:
                    return
                results[position] = function(*shared, *task)

        try:
            helpers = [_pool.submit(work) for _ in range(min(self.size, len(tasks)) - 1)]
            work()
        finally:
            waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return results
