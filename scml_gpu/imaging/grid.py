"""Graphs whose nodes are the pixels of an image, in row-major order."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from scml_gpu import presets
from scml_gpu.graph.grids import is_grid
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.runtime.devices import thread_count
from scml_gpu.runtime.limits import check_planes_size, check_size
from scml_kernels.backend import Backend
from scml_kernels.cpu.threads import ThreadPool
from scml_kernels.layout import lay_out
from scml_kernels.level import Array, Mask
from scml_kernels.stencil import Planes
from scml_kernels.voxels import Window

SLAB, DEVICE_SLAB = 1 << 17, 1 << 24  # pixels weighed at a time, which bounds the working memory


def _find_windows(
    shape: Sequence[int], offset: Sequence[int], strides: Sequence[int]
) -> tuple[Window, Window]:
    """Return the pixels x on the strides whose x + offset is in the image, and those."""
    here, there = [], []
    for size, step, stride in zip(shape, offset, strides, strict=True):
        first, stop = -(min(step, 0) // stride) * stride, size - max(step, 0)
        here.append(slice(first, stop, stride) if first < stop else slice(0, 0))
        there.append(slice(first + step, stop + step, stride) if first < stop else slice(0, 0))
    return tuple(here), tuple(there)


def build_grid_graph(
    backend: Backend,
    shape: tuple[int, ...],
    links: Sequence[tuple[Sequence[int], Sequence[int]]],
    weigh: Callable[[int, Window, Window], Array],
    *,
    dtype: type,
    unit: float,
    mask: Mask | None = None,
    threads: int | None = None,
) -> SignedGraph:
    """Link pixels by each (offset, strides), with the integers `weigh(channel, here, there)`."""
    n, pitches = math.prod(shape), [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    windows = [_find_windows(shape, *link) for link in links]
    shifts = {
        channel: sum(a * b for a, b in zip(offset, pitches, strict=True))
        for channel, (offset, _) in enumerate(links)
        if all(span.start < span.stop for span in windows[channel][0])
    }
    lengths = {abs(shift) for shift in shifts.values()} or {1}
    check_planes_size(n, len(lengths), np.dtype(dtype).itemsize)
    planes = Planes.allocate(backend.xp, n, list(lengths), dtype)

    def fill(channel: int, here: Window, there: Window) -> None:
        weights, shift = weigh(channel, here, there), shifts[channel]
        plane = planes.values[planes.shifts.index(abs(shift))].reshape(shape)
        plane[here if shift > 0 else there] += (
            weights if mask is None else weights * (mask[here] & mask[there])
        )

    pool = ThreadPool(thread_count(threads) if backend.xp is np else 1)
    for channel in shifts:  # in turn, since opposite offsets share a plane
        rows = -(-(SLAB if backend.xp is np else DEVICE_SLAB) // pitches[0])
        pool.run(fill, _split_into_slabs(*windows[channel], rows), channel)
    survey = backend.survey(planes)
    if survey.n_edges > presets.SMALL_EDGES and is_grid(n, survey.n_edges, len(lengths)):
        return SignedGraph(lay_out(backend, planes, survey), unit=unit, is_grid=True)
    check_size(n, survey.n_edges)
    return SignedGraph(backend.expand(planes), unit=unit)


def _split_into_slabs(here: Window, there: Window, rows: int) -> list[tuple[Window, Window]]:
    """Split two windows alike along their first axis."""

    def take(window: Window, first: int) -> Window:
        places = range(window[0].start, window[0].stop, window[0].step)[first : first + rows]
        return slice(places.start, places[-1] + 1, places.step), *window[1:]

    count = len(range(here[0].start, here[0].stop, here[0].step))
    return [(take(here, first), take(there, first)) for first in range(0, count, rows)]
