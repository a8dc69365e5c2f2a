"""Work off the interface's thread. A new job cancels the one before it."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from threading import Lock, Thread, main_thread
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from scml_gpu.napari.request import Tell

POLL_MILLISECONDS = 30


class _Job:
    """Its thread never touches Qt, so a window may close at any time."""

    def __init__(self, finish: Callable[[Any], None]) -> None:
        self.finish, self.share, self.is_cancelled = finish, 0.0, False
        self.future: Future[Any] = Future()

    def run(self, work: Callable[[Tell], Any], turn: Any) -> None:
        try:
            with turn:  # a cancelled job first has to notice
                self.tell("", 0.0)
                self.future.set_result(work(self.tell))
        except Exception as error:
            self.future.set_exception(error)

    def tell(self, stage: str, share: float) -> None:
        if self.is_cancelled or not main_thread().is_alive():
            raise CancelledError
        self.share = share


class Background(QObject):
    progressed = Signal(float)
    failed = Signal(object)
    busy = Signal(bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.turn, self.job = Lock(), _Job(lambda _: None)
        self.timer = QTimer(self, interval=POLL_MILLISECONDS, timeout=self._poll)

    @property
    def is_busy(self) -> bool:
        return self.timer.isActive()

    def start(self, work: Callable[[Tell], Any], finish: Callable[[Any], None]) -> None:
        """`finish` gets the result, on the interface's thread."""
        self.job.is_cancelled, self.job = True, _Job(finish)
        Thread(target=self.job.run, args=(work, self.turn), name="scml-gpu").start()
        self.timer.start()
        self.progressed.emit(0.0)
        self.busy.emit(True)

    def cancel(self) -> None:
        self.job.is_cancelled = True
        self.timer.stop()
        self.busy.emit(False)

    def _poll(self) -> None:
        is_done = self.job.future.done()
        self.progressed.emit(self.job.share)
        if is_done:
            self.cancel()
            if (error := self.job.future.exception()) is None:
                self.job.finish(self.job.future.result())
            else:
                self.failed.emit(error)
