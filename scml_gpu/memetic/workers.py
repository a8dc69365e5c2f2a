"""Threads that work through jobs, while the caller's thread stays free for MPI and signals."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Self


class Workers:
    """Leaving the `with` block drops the jobs that have not begun, and waits for the others."""

    def __init__(self, count: int) -> None:
        self.is_closing = threading.Event()  # which long jobs should heed
        self.unfinished = 0  # of the jobs that were given once
        self._jobs: SimpleQueue[tuple[Callable[[], Any], bool] | None] = SimpleQueue()
        self._results: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()
        self._threads = [
            threading.Thread(target=self._serve, name="scml-gpu", daemon=True) for _ in range(count)
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self.is_closing.set()
        for _thread in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join()

    def run_once(self, job: Callable[[], Any]) -> None:
        self.unfinished += 1
        self._jobs.put((job, False))

    def run_for_ever(self, job: Callable[[], Any]) -> None:
        """Let all threads repeat a job, so that none is idle while the caller waits elsewhere."""
        self.unfinished = -1
        for _ in self._threads:
            self._jobs.put((job, True))

    def collect(self, seconds: float) -> list[Any]:
        """Return the results after this long, or when all are there. Raise what a job has."""
        deadline, results = time.perf_counter() + seconds, []
        with suppress(Empty):
            while self.unfinished:
                result, error = self._results.get(timeout=max(deadline - time.perf_counter(), 0))
                if error is not None:
                    raise error
                results.append(result)
                self.unfinished -= 1
        return results

    def _serve(self) -> None:
        while (entry := self._jobs.get()) and not self.is_closing.is_set():
            job, repeats = entry
            try:
                self._results.put((job(), None))
            except BaseException as error:
                self._results.put((None, error))
                return
            if repeats:
                self._jobs.put(entry)
