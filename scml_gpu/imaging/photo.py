"""Segmenting a photograph by colour."""

import math
import time
from typing import Any

import numpy as np

from scml_gpu.errors import InputError, require, warn
from scml_gpu.graph import Graph
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.checks import check_min_size
from scml_gpu.imaging.diagnosis import degenerate
from scml_gpu.imaging.grid import grid_graph
from scml_gpu.imaging.markers import divided, joined_by_marks, marks_of, read_markers
from scml_gpu.imaging.regions import absorbed, regions_of
from scml_gpu.imaging.segmentation import Segmentation, Solving, checked_solving, placed, solved
from scml_gpu.imaging.sources import source_like
from scml_gpu.runtime.arrays import as_array, gpu_of, working_on
from scml_gpu.runtime.devices import backend_for
from scml_kernels.backend import HOST, to_host
from scml_kernels.level import Array, Index
from scml_kernels.voxels import Window

# (offset, strides). The far links see an edge that is too soft for the near ones.
LINKS = [((0, d), (s, s)) for d, s in ((1, 1), (4, 1), (16, 2))]
LINKS += [(offset[::-1], strides) for offset, strides in LINKS]
BLUR = 1.5  # pixels; hides grain and JPEG blocks
SHARP = 20.0  # the CIELAB distance past which a change is an edge, and no grain
CONTRAST = 6.0  # the CIELAB distance past which neighbours repel, at coarseness 1
SMALLEST_SHARE = 1 / 1000  # of the pixels; blurred edges leave slivers below this
STEPS = 1024  # of the weights, from 0 to 1


def photo_graph(rgb: Any, *, coarseness: float = 1.0) -> Graph:
    """The graph of a photograph's pixels: like colours attract, and others repel."""
    return Graph(_graph(_smoothed(_colours(rgb)), coarseness, None))


def segment_photo(
    rgb: Any,
    *,
    coarseness: float = 1.0,
    min_size: int | None = None,
    markers: Any = None,
    time_limit: float | None = None,
    preset: str = "default",
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
) -> Array:
    """A label image of a photograph's regions of like colour, each in one piece.

    Parameters
    ----------
    rgb : (y, x, 3) array
        uint8, uint16, or floats from 0 to 1. Grey works too, and alpha is ignored.
    coarseness : float
        Higher gives fewer and larger segments.
    min_size : int, optional
        By default a thousandth of the pixels, times `coarseness`.
    markers, time_limit, preset, seed, device, threads
        As for `segment_affinities`.
    """
    solving = checked_solving(preset, seed, device, threads, time_limit)
    return segment_photo_fully(rgb, coarseness, min_size, markers, solving).image


def segment_photo_fully(
    rgb: Any, coarseness: float, min_size: int | None, markers: Any, solving: Solving
) -> Segmentation:
    check_min_size(min_size)
    started, skimage, sharp = time.perf_counter(), require("skimage", "imaging"), _colours(rgb)
    colours = _smoothed(sharp)
    graph = _graph(colours, coarseness, solving.options.threads)
    result = solving(graph)
    if outcome := degenerate(result.n_clusters, graph.n_nodes, "pixels"):
        warn(f"the result is {outcome}: try another coarseness")
    clusters, marks = result.labels, np.zeros(graph.n_nodes, np.uint64)
    if given := source_like(markers, "the markers", colours.shape[:2]):
        marks = read_markers(given, Box((0, 0, 0), (1, *given.shape))).ravel()
        clusters = divided(clusters, marks, *graph.edge_list())
    pieces = skimage.measure.label(clusters.reshape(colours.shape[:2]) + 1, connectivity=1)
    if min_size is None:
        min_size = round(pieces.size * min(SMALLEST_SHARE * coarseness, 0.1))
    slope = np.linalg.norm(skimage.filters.sobel(colours, axis=(0, 1)), axis=-1)
    regions = regions_of(pieces, 1 - np.exp(-slope / CONTRAST), None)
    nodes = regions.image.ravel() - Index(1)
    marks = marks_of(nodes, len(regions.ids), marks)
    sizes = np.bincount(nodes) + min_size * (marks != 0)  # what is marked counts as large
    labels = absorbed(
        joined_by_marks(np.arange(len(marks)), marks), sizes, regions.contacts, min_size
    )
    labels = HOST.renumber(labels.astype(Index), len(labels)) + Index(1)
    image, seconds = labels[nodes].reshape(pieces.shape), {"photo": time.perf_counter() - started}
    return Segmentation(
        placed(image, gpu_of(rgb)), int(labels.max()), solved(graph, result), result.device, seconds
    )


def _colours(rgb: Any) -> Array:
    """The photograph in CIELAB."""
    skimage = require("skimage", "imaging")
    with working_on(gpu_of(rgb)):
        photo = to_host(as_array(rgb, "the photograph"))
    photo = photo[..., None] if photo.ndim == 2 else photo
    if photo.ndim != 3 or not 1 <= photo.shape[2] <= 4 or photo.size == 0:
        raise InputError(
            f"a photograph has shape (rows, columns, 3), or is grey; not {photo.shape}"
        )
    photo = photo[..., :3] if photo.shape[2] >= 3 else photo[..., [0, 0, 0]]
    if photo.dtype.kind not in "biuf":
        raise InputError(f"a photograph holds numbers, not {photo.dtype}")
    if np.isnan(photo).any():
        raise InputError("the photograph holds NaN")
    white = 1 if photo.dtype.kind in "bf" else 65535 if photo.dtype.str[1:] == "u2" else 255
    if photo.min() < -1e-6 or photo.max() > white + 1e-6:
        raise InputError(
            f"a photograph of {photo.dtype} must lie in [0, {white}], "
            f"not [{photo.min():g}, {photo.max():g}]"
        )
    return skimage.color.rgb2lab(photo.astype(np.float32) / white)


def _smoothed(colours: Array) -> Array:
    """Blurred, but not across sharp edges, which that would line with slivers of mixed colour."""
    reach = math.ceil(2 * BLUR)
    for _ in range(2):
        padded = np.pad(colours, ((reach, reach), (0, 0), (0, 0)), "edge")
        sums, weights = np.zeros_like(colours), np.zeros(colours.shape[:2], np.float32)
        for step in range(-reach, reach + 1):
            change = padded[reach + step :][: len(colours)] - colours
            is_near = np.einsum("yxc,yxc->yx", change, change) < SHARP**2
            weight = is_near * np.float32(math.exp(-(step**2) / (2 * BLUR**2)))
            sums += weight[..., None] * change
            weights += weight
        colours = np.ascontiguousarray((colours + sums / weights[..., None]).swapaxes(0, 1))
    return colours


def _graph(colours: Array, coarseness: Any, threads: int | None) -> SignedGraph:
    if not isinstance(coarseness, int | float | np.number) or not 0 < coarseness < math.inf:
        raise InputError(f"coarseness must be a number above 0, not {coarseness!r}")

    def weigh(channel: int, here: Window, there: Window) -> Array:
        distance = np.linalg.norm(colours[here] - colours[there], axis=-1)
        tolerance = CONTRAST * coarseness * math.sqrt(max(LINKS[channel][0]))
        return np.rint(STEPS * np.tanh(1 - distance / tolerance)).astype(np.int32)

    backend = backend_for(threads=threads)
    return grid_graph(backend, colours.shape[:2], LINKS, weigh, unit=1 / STEPS, threads=threads)
