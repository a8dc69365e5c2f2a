"""Segmenting a photograph by colour."""

import math
import time
from typing import Any

import numpy as np
from scipy import ndimage

from scml_gpu.errors import InputError, require, warn
from scml_gpu.graph import Graph
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.imaging.blockwise.blocking import whole_box
from scml_gpu.imaging.diagnostics import describe_degenerate
from scml_gpu.imaging.grid import build_grid_graph
from scml_gpu.imaging.options import (
    Segmentation,
    SegmentOptions,
    SolverOptions,
    SolveStats,
    check_min_size,
    validate_solver_options,
)
from scml_gpu.imaging.prediction.source import open_like
from scml_gpu.imaging.stages.markers import divide_by_markers, marks_of, read_markers
from scml_gpu.imaging.stages.rag import find_regions
from scml_gpu.imaging.stages.size_filter import absorb_small_segments
from scml_gpu.runtime.arrays import as_array, gpu_of, move_to, working_on
from scml_gpu.runtime.devices import backend_for
from scml_kernels.backend import SERIAL, to_host
from scml_kernels.level import Array, Index, Labels
from scml_kernels.voxels import Window, neighbours_along

# (offset, strides). The far edges see an edge that is too soft for the near ones.
EDGES = [((0, d), (s, s)) for d, s in ((1, 1), (4, 1), (16, 2))]
EDGES += [(offset[::-1], strides) for offset, strides in EDGES]
BLUR = 1.5  # pixels; hides grain and JPEG blocks
SHARP = 20.0  # the CIELAB distance past which a change is an edge, and no grain
CONTRAST = 6.0  # the CIELAB distance past which neighbours repel, at coarseness 1
SMALLEST_SHARE = 1 / 1000  # of the pixels; blurred edges leave slivers below this
BORDER_REACH = 8  # pixels that a border may move; half of the longest edge
STEPS = 1024  # of the weights, from 0 to 1


def photo_graph(rgb: Any, *, coarseness: float = 1.0) -> Graph:
    """Build the graph of a photograph's pixels: like colours attract, and others repel.

    Parameters
    ----------
    rgb, coarseness
        As for `segment_photo`.

    Returns
    -------
    Graph
        Its nodes are the pixels in row-major order, linked over 1, 4 and 16 pixels.

    Examples
    --------
    >>> import numpy as np
    >>> rgb = np.zeros((8, 8, 3), np.uint8)
    >>> rgb[:, 4:] = 255
    >>> photo_graph(rgb)
    Graph(n_nodes=64, n_edges=176)
    """
    return Graph(_build_graph(_smooth(_to_lab(rgb)), coarseness, None))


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
    """Segment a photograph into regions of like colour, each in one piece.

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

    Returns
    -------
    array
        uint32 labels that count from 1 in order of first pixel.

    Examples
    --------
    >>> import numpy as np
    >>> rgb = np.zeros((8, 8, 3), np.uint8)
    >>> rgb[:, 4:] = 255
    >>> segment_photo(rgb)[0].tolist()
    [1, 1, 1, 1, 2, 2, 2, 2]
    """
    solver = validate_solver_options(preset, seed, device, threads, time_limit)
    options = SegmentOptions(min_size=min_size, coarseness=coarseness)
    return segment_colours(rgb, markers, options, solver).image


def segment_colours(
    rgb: Any, markers: Any, options: SegmentOptions, solver: SolverOptions
) -> Segmentation:
    """Segment a photograph by the multicut of its pixels."""
    started = time.perf_counter()
    check_min_size(options.min_size)
    colours = _smooth(_to_lab(rgb))
    graph = _build_graph(colours, options.coarseness, solver.options.threads)
    result = solver.solve(graph)
    if outcome := describe_degenerate(result.n_clusters, graph.n_nodes, "pixels"):
        warn(f"the result is {outcome}: try another coarseness")
    clusters, marks = result.labels, np.zeros(graph.n_nodes, np.uint64)
    if given := open_like(markers, "the markers", colours.shape[:2]):
        marks = read_markers(given, whole_box(given.shape)).ravel()
        clusters = divide_by_markers(clusters, marks, *graph.edge_list())
    slope = np.linalg.norm(
        require("skimage.filters", "imaging").sobel(colours, axis=(0, 1)), axis=-1
    )
    image = _absorb_slivers(clusters.reshape(slope.shape), slope, marks, options)
    image = _absorb_slivers(_move_borders(image, colours, slope, marks), slope, marks, options)
    stats, others = SolveStats.of(graph, result), time.perf_counter() - started - result.seconds
    seconds = {"photo": others, "solve": result.seconds}
    return Segmentation(
        move_to(gpu_of(rgb), image), int(image.max()), stats, result.device, seconds
    )


def _move_borders(image: Labels, colours: Array, slope: Array, marks: Array) -> Labels:
    """Move each soft border to the steepest change of colour near it, by a seeded watershed.

    The edges run along rows and columns, so where colours change slowly, the cut does too.
    """
    is_border, is_soft = np.zeros((2, *image.shape), np.bool_)
    for axis in range(2):
        behind, ahead = neighbours_along(axis)
        is_cut = image[behind] != image[ahead]
        is_gradual = np.linalg.norm(colours[behind] - colours[ahead], axis=-1) < CONTRAST
        for side in (behind, ahead):
            is_border[side] |= is_cut
            is_soft[side] |= is_cut & is_gradual
    depths = ndimage.distance_transform_edt(~is_border)
    deepest = ndimage.maximum(depths, image, np.arange(image.max() + 1))
    is_core = depths >= deepest[image] / 2  # so that a thin segment stays
    is_free = ndimage.binary_dilation(is_soft, iterations=BORDER_REACH) & ~is_core
    is_free &= marks.reshape(image.shape) == 0
    return require("skimage.segmentation", "imaging").watershed(slope, image * ~is_free)


def _absorb_slivers(clusters: Labels, slope: Array, marks: Array, options: SegmentOptions) -> Array:
    """Split the clusters into connected components, and join the small ones to their neighbours."""
    skimage, min_size = require("skimage", "imaging"), options.min_size
    if min_size is None:
        min_size = round(clusters.size * min(SMALLEST_SHARE * options.coarseness, 0.1))
    components = skimage.measure.label(clusters + 1, connectivity=1)
    regions = find_regions(components, 1 - np.exp(-slope / CONTRAST), None)
    nodes, count = regions.image.ravel() - Index(1), len(regions.firsts)
    marks = marks_of(nodes, count, marks)
    labels = absorb_small_segments(
        np.arange(count), np.bincount(nodes), marks, regions.graph, min_size
    )
    return (SERIAL.renumber(labels, count) + Index(1))[nodes].reshape(clusters.shape)


def _to_lab(rgb: Any) -> Array:
    """Convert the photograph to CIELAB."""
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


def _smooth(colours: Array) -> Array:
    """Blur it, but not across sharp edges, which that would line with slivers of mixed colour."""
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


def _build_graph(colours: Array, coarseness: Any, threads: int | None) -> SignedGraph:
    if not isinstance(coarseness, int | float | np.number) or not 0 < coarseness < math.inf:
        raise InputError(f"coarseness must be a number above 0, not {coarseness!r}")

    def weigh(channel: int, here: Window, there: Window) -> Array:
        distance = np.linalg.norm(colours[here] - colours[there], axis=-1)
        tolerance = CONTRAST * coarseness * math.sqrt(max(EDGES[channel][0]))
        return np.rint(STEPS * np.tanh(1 - distance / tolerance)).astype(np.int16)

    backend = backend_for(threads=threads)
    return build_grid_graph(
        backend, colours.shape[:2], EDGES, weigh, dtype=np.int16, unit=1 / STEPS, threads=threads
    )
