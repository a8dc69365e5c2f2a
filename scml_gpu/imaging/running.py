"""Setting up a segmentation's work: its device, its workers and its store."""

import tempfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from scml_gpu.errors import InputError
from scml_gpu.imaging.clock import Clock, Progress
from scml_gpu.imaging.cluster import Cluster
from scml_gpu.imaging.folder import opened
from scml_gpu.imaging.links import Predicted
from scml_gpu.imaging.output import check_out
from scml_gpu.imaging.segmentation import Segmentation
from scml_gpu.imaging.sources import Source, is_stored
from scml_gpu.imaging.work import Memory, Runner, Site, Store, Threads, Work
from scml_gpu.multilevel.options import Options
from scml_gpu.runtime.devices import BYTES_PER_NODE, Size, run_on, thread_count
from scml_gpu.runtime.files import SCRATCH_PREFIX, PathLike
from scml_gpu.runtime.machine import memory_bytes
from scml_gpu.runtime.stores import folder_of, innermost, stamp
from scml_kernels.backend import Backend

BYTES_PER_VOXEL = 16  # of the stored stages and the labels
TILE_AS_EDGES = 1 << 20  # a graph that needs as much of a device as a tile does
HELD_VOXELS = 1 << 25  # the stages of a larger image that stays in its store go to a folder too


@dataclass
class Running:
    """Nothing here changes a label. Its temporary folders last until it is left."""

    options: Options
    out: Any = None
    client: Any = None
    work_dir: PathLike | None = None
    progress: Progress = False
    beside: Path | None = None  # where temporary folders go
    labels_before: int = 0  # in earlier frames of the same output
    stack: ExitStack = field(default_factory=ExitStack, init=False)

    def __enter__(self) -> Self:
        if self.client is not None and not hasattr(self.client, "submit"):
            raise InputError(
                f"client must be a dask.distributed.Client, not {type(self.client).__name__}"
            )
        return self

    def __exit__(self, *_: Any) -> None:
        self.stack.close()

    @property
    def runner(self) -> Runner:
        if self.client is None:
            return Threads(thread_count(self.options.threads))
        return Cluster(self.client, self.options.threads or 1, self._temporary_folder)

    def run(
        self, steps: Callable[[Work], Segmentation], links: Predicted, settings: dict[str, Any]
    ) -> Segmentation:
        """`settings` are all else that the labels depend on."""
        layout, options = links.prediction.layout, self.options
        check_out(self.out, layout.shape)
        folder = self._folder(links, settings)
        size = Size(
            0 if folder else layout.image.size * BYTES_PER_VOXEL // BYTES_PER_NODE, TILE_AS_EDGES
        )

        def attempt(backend: Backend) -> Segmentation:
            threads = 1 if backend.name == "gpu" else thread_count(options.threads)
            with Clock(self.progress) as clock:
                return steps(
                    Work(Site(layout, folder or Memory(), backend, threads), self.runner, clock)
                )

        return run_on(options.device, options.threads, size, links.prediction.gpu, attempt)

    def _folder(self, links: Predicted, settings: dict[str, Any]) -> Store | None:
        voxels = links.prediction.layout.image.size
        if self.work_dir is not None:
            return opened(Path(self.work_dir), _origin(links, settings), voxels)
        is_large = voxels > HELD_VOXELS and is_stored(innermost(links.prediction.values.array))
        if self.client is not None or is_large or voxels * BYTES_PER_VOXEL > memory_bytes() / 3:
            return opened(self._temporary_folder(), {}, voxels)
        return None

    def _temporary_folder(self) -> Path:
        """Near the output, since workers can write there and a system's own may be small."""
        parent, out = self.beside, innermost(self.out)
        if self.work_dir is not None:
            parent = Path(self.work_dir).absolute().parent
            parent.mkdir(parents=True, exist_ok=True)
        elif parent is None and folder_of(out):
            parent = out.store.root.absolute().parent
        folder = tempfile.TemporaryDirectory(
            prefix=SCRATCH_PREFIX, dir=parent, ignore_cleanup_errors=True
        )
        return Path(self.stack.enter_context(folder))


def _origin(links: Predicted, settings: dict[str, Any]) -> dict[str, Any]:
    prediction, layout = links.prediction, links.prediction.layout
    origin = settings | {
        "input": prediction.values,
        "sample": zlib.crc32(prediction.sample.tobytes()),
        "mask": prediction.mask,
        "polarity": prediction.is_inverted,
        "beta": float(links.beta),
        "offsets": [*links.faces, *links.given],
        "voxel_size": layout.thickness,
        "blocks": [layout.cell, layout.block, layout.tile],
    }
    return {key: _described(value) for key, value in origin.items() if value is not None}


def _described(value: Any) -> Any:
    if not isinstance(value, Source):
        return value
    array = value.array
    return [
        list(map(int, array.shape)),
        str(array.dtype),
        stamp(array),
        getattr(array, "fixed", None),
    ]
