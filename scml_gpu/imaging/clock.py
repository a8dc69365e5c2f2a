"""Where the time of a segmentation goes, and a bar with the time that is left."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

# How far a usual run has come after each of its longer stages.
MILESTONES = {"parts": 0.62, "seams": 0.68, "segments": 0.72, "flood": 0.92, "write": 1.0}
BAR = "{percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}"

# True for a bar, or a function that is told the stage and the share of the run that is done.
Progress = bool | Callable[[str, float], None]


def summary(seconds: dict[str, float]) -> str:
    return ", ".join(f"{stage} {spent:.2f} s" for stage, spent in seconds.items())


class Clock:
    def __init__(self, progress: Progress) -> None:
        self.seconds: dict[str, float] = {}
        self.reached, self.lock = 0.0, threading.Lock()
        self.bar: Any = None
        self.tell = progress if callable(progress) else self._draw
        if progress and not callable(progress):
            from tqdm import tqdm

            self.bar = tqdm(total=1.0, bar_format=BAR, miniters=0, smoothing=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self.bar is not None:
            self.bar.set_postfix_str(summary(self.seconds))
            self.bar.close()

    @contextmanager
    def timing(self, stage: str, count: int) -> Iterator[Callable[[], None]]:
        """Gives what to call after each of the stage's tasks."""
        started, goal = time.perf_counter(), max(MILESTONES.get(stage, 0.0), self.reached)
        step = (goal - self.reached) / max(count, 1)

        def done() -> None:
            with self.lock:
                self.reached = min(self.reached + step, goal)
                self.tell(stage, self.reached)

        self.tell(stage, self.reached)
        yield done
        self.reached = goal
        self.tell(stage, goal)
        name = stage.partition("-")[0]
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - started

    def _draw(self, stage: str, reached: float) -> None:
        if self.bar is not None:
            self.bar.set_postfix_str(stage, refresh=False)
            self.bar.update(reached - self.bar.n)
