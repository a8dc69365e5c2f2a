"""Setting up a segmentation's work: its device, its threads and its memory."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from scml_gpu.imaging.clock import Clock, Progress
from scml_gpu.imaging.links import Predicted
from scml_gpu.imaging.output import check_out
from scml_gpu.imaging.segmentation import Segmentation
from scml_gpu.imaging.work import Memory, Runner, Site, Threads, Work
from scml_gpu.multilevel.options import Options
from scml_gpu.runtime.devices import BYTES_PER_NODE, run_on, thread_count
from scml_kernels.backend import Backend

BYTES_PER_VOXEL = 20  # of the stored stages and the labels


class Running(NamedTuple):
    """None of this changes a label."""

    out: Any = None
    progress: Progress = False

    def runner(self, options: Options) -> Runner:
        return Threads(thread_count(options.threads))


class Footprint(NamedTuple):
    """A graph that needs as much of a device as an image does."""

    n_nodes: int
    n_edges: int = 1 << 20


def with_work(
    steps: Callable[[Work], Segmentation],
    links: Predicted,
    settings: Any,
    options: Options,
    running: Running,
) -> Segmentation:
    layout = links.prediction.layout
    if running.out is not None:
        check_out(running.out, layout.shape)

    def attempt(backend: Backend) -> Segmentation:
        threads = 1 if backend.name == "gpu" else thread_count(options.threads)
        with Clock(running.progress) as clock:
            site = Site(layout, Memory(), backend, threads)
            return steps(Work(site, running.runner(options), clock))

    size = Footprint(math.prod(layout.shape) * BYTES_PER_VOXEL // BYTES_PER_NODE)
    return run_on(options.device, options.threads, size, links.prediction.gpu, attempt)
