"""Acting later on the signals that end a run, so that a search or a write can end in order."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

# Batch systems warn of a job's end by these. A program may have its own use for them.
WARNINGS = ("SIGUSR1", "SIGUSR2", "SIGXCPU")


def exit_in_order(number: int, _: Any) -> None:
    """Handle a signal by unwinding the stack, so that scratch folders are removed."""
    sys.exit(128 + number)


def termination_signals() -> list[int]:
    """Return SIGTERM, SIGHUP unless nohup ignores it, and the warnings that would end the run."""
    if not hasattr(signal, "SIGHUP"):
        return [signal.SIGTERM]
    hang_up = [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)
    warnings = [getattr(signal, name) for name in WARNINGS]
    return [signal.SIGTERM, *hang_up, *filter(_would_end_the_run, warnings)]


def _would_end_the_run(number: int) -> bool:
    handler = signal.getsignal(number)
    is_noted = isinstance(getattr(handler, "__self__", None), Interruption)
    return is_noted or handler in (signal.SIG_DFL, exit_in_order)


class Interruption:
    """Notes the first signal instead of acting on it. A second Ctrl-C acts as usual."""

    def __init__(self) -> None:
        self.number: int | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, *termination_signals()):
                if signal.getsignal(number) is not None:
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: Any) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: Any) -> None:
        if self.number == number == signal.SIGINT:
            raise KeyboardInterrupt
        self.number = self.number or number


@contextmanager
def defer_signals() -> Iterator[None]:
    """Let the block finish before a signal that arrives meanwhile takes effect."""
    interruption = Interruption()
    try:
        with interruption:
            yield
    finally:
        if interruption.number is not None:
            signal.raise_signal(interruption.number)
