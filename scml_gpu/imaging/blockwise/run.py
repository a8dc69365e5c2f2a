"""Running one stage after another, and skipping what an earlier run has stored."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from scml_gpu.imaging.blockwise.blocking import Blocking
from scml_gpu.imaging.blockwise.executor import Executor, TaskContext
from scml_gpu.imaging.blockwise.progress import Clock
from scml_gpu.imaging.blockwise.store import Folder, Record, Records, Stage

TileTask = Callable[[TaskContext, int], Record]


@dataclass(frozen=True)
class BlockwiseRun:
    context: TaskContext
    executor: Executor
    folder: Folder | None  # without one, records stay in memory
    clock: Clock
    # What is done before a tile's input is read, so that a later run can tell its input.
    note_input: TileTask[None] | None = None

    @property
    def blocking(self) -> Blocking:
        """How the image is divided."""
        return self.context.blocking

    @property
    def all_tiles(self) -> range:
        """The numbers of the image's tiles."""
        return range(len(self.blocking.tiles))

    def map_tiles(
        self, stage: Stage[Record], task: TileTask[Record], numbers: Iterable[int]
    ) -> Records[Record]:
        """Compute the record of each of these tiles that has none yet, and return them all."""
        records = self.folder.open(stage) if self.folder else {}
        waiting = {at: self.blocking.tiles[at] for at in numbers if at not in records}
        store = partial(
            _store_record, records, task, self.note_input if stage.reads_input else None
        )
        with self.clock.time_stage(stage.name, stage.progress, len(waiting)) as done:
            self.executor.run(store, self.context, waiting, done)
        return records

    def once(self, stage: Stage[Record], task: Callable[[], Record]) -> Record:
        """Compute the one record of a stage that sees the whole image, unless it is there."""
        records = self.folder.open(stage) if self.folder else {}
        if 0 not in records:
            with self.clock.time_stage(stage.name, stage.progress, 1):
                records[0] = task()
        return records[0]


def _store_record(
    records: Records[Record],
    task: TileTask[Record],
    note_input: TileTask[None] | None,
    context: TaskContext,
    number: int,
) -> None:
    if number not in records:
        if note_input:
            note_input(context, number)
        records[number] = task(context, number)
