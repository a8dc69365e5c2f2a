"""Tiles on a Dask cluster. Workers read and write the stores, and send back next to nothing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from scml_gpu.errors import InputError, WorkError, require
from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.sources import Source, is_stored
from scml_gpu.imaging.work import Site, Value
from scml_gpu.runtime.stores import View, folder_of, innermost, is_from, new_npy, reopened, stamp
from scml_kernels.backend import to_host

RETRIES = 2  # after an error; the scheduler itself repeats the tasks of a lost worker


@dataclass(frozen=True)
class Cluster:
    client: Any
    threads: int  # of each task
    scratch: Callable[[], Path]

    def share(self, source: Source) -> Source:
        return replace(source, array=self._portable(source.array))

    def _portable(self, array: Any) -> Any:
        """An array in the client's memory goes to a file, or each task would carry all of it."""
        if isinstance(array, View):
            return replace(array, array=self._portable(array.array))
        if is_stored(array := reopened(array)):
            return array
        stored = new_npy(self.scratch() / f"{uuid4().hex}.npy", array.shape, array.dtype)
        stored[()] = to_host(array)
        return replace(stored, copied=stamp(array))

    def can_fill(self, out: Any) -> bool:
        """Only Zarr takes writes from many processes, and only in a store that they all reach."""
        array = innermost(out)
        return is_from(array, "zarr") and bool(folder_of(array) or hasattr(array.store, "fs"))

    def map(self, task: Callable[[Box], Value], boxes: Sequence[Box], on_gpu: bool) -> list[Value]:
        results = dict(self._results(task, dict(zip(boxes, boxes, strict=True))))
        return [results[box] for box in boxes]

    def run(
        self,
        task: Callable[[Site, Any], None],
        site: Site,
        boxes: dict[Any, Box],
        done: Callable[[], None],
    ) -> None:
        threads = 1 if site.backend.name == "gpu" else self.threads
        for _ in self._results(partial(task, site.with_threads(threads)), boxes):
            done()

    def _results(self, task: Callable[[Any], Any], boxes: dict[Any, Box]) -> Iterator[Any]:
        distributed, client, name = (
            require("distributed", "dask"),
            self.client,
            f"scml-{uuid4().hex}",
        )
        try:
            pickled = require("cloudpickle", "dask").dumps(task)
        except Exception as error:
            raise InputError(f"an image cannot be sent to the workers: {error}") from error
        # A task and not scattered data, so that the scheduler can make it again.
        shared = client.submit(bytes, pickled, key=f"{name}-task")
        waiting = {
            client.submit(_call, shared, partial(_same, key), key=(name, at), retries=RETRIES): key
            for at, key in enumerate(boxes)
        }
        try:
            for future in distributed.as_completed(list(waiting), loop=client.loop):
                try:
                    yield waiting[future], future.result()
                except InputError:
                    raise
                except Exception as error:
                    raise WorkError(
                        f"the block {boxes[waiting[future]].named(3)} keeps failing: "
                        f"{type(error).__name__}: {error}"
                    ) from error
                del waiting[future]
                future.release()  # or losing its worker would have it computed again
        finally:
            client.cancel([*waiting, shared])


def _same(key: Any) -> Any:
    """Dask would take a bare tuple apart."""
    return key


def _call(pickled: bytes, key: Callable[[], Any]) -> Any:
    return require("cloudpickle", "dask").loads(pickled)(key())
