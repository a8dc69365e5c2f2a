"""Segmenting an image from the affinities of its pixels."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph import Graph
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.imaging.checks import check_min_size, checked_mask, probabilities
from scml_gpu.imaging.costs import edge_costs
from scml_gpu.imaging.grid import Window, grid_graph, windows
from scml_gpu.imaging.regions import absorb_small, connected_parts
from scml_gpu.imaging.segmentation import Segmentation, Solving, placed, warn_if_degenerate
from scml_gpu.runtime.arrays import gpu_of, working_on
from scml_gpu.runtime.devices import backend_for
from scml_kernels.backend import to_host
from scml_kernels.level import Array, Index

# Costs come from a table, since a GPU's logarithm may differ in the last bit, and labels with it.
TABLE_TOP = 65535
COST_BITS = 18  # leaves 32-bit sums room for long contacts
ADVICE = "check the polarity (affinities are high inside objects) and beta"


class Linking(NamedTuple):
    """How affinities become edges."""

    offsets: Any
    strides: Any = None
    mask: Any = None
    beta: float = 0.5
    offset_weights: Any = None


def affinity_graph(
    affinities: Any,
    offsets: Any,
    *,
    strides: Any = None,
    mask: Any = None,
    beta: float = 0.5,
    offset_weights: Any = None,
) -> Graph:
    """The graph that `segment_affinities` solves. Its nodes are the pixels in row-major order."""
    with working_on(gpu_of(affinities)):
        values, full = probabilities(affinities, "affinities")
        return Graph(
            _graph(values, full, Linking(offsets, strides, mask, beta, offset_weights), None)
        )


def segment_affinities(
    affinities: Any,
    offsets: Any,
    *,
    strides: Any = None,
    mask: Any = None,
    beta: float = 0.5,
    offset_weights: Any = None,
    min_size: int = 0,
    split: bool = False,
    time_limit: float | None = None,
    preset: str = "default",
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
) -> Array:
    """A label image from affinities, on their device.

    Parameters
    ----------
    affinities : (channels, [z,] y, x) array
        High inside objects. `affinities[k][x]` links pixel x with x + offsets[k].
    offsets : (channels, 2 or 3) integers
    strides : one integer for each axis, optional
        Offsets longer than 1 on some axis are used only at multiples of these.
    mask : ([z,] y, x) array, optional
        Pixels where it is false are left out, and labelled 0.
    beta : float
        Higher gives more segments.
    offset_weights : (channels,) numbers, optional
        Factors for the costs of each offset.
    min_size : int
        Segments with fewer pixels join a neighbour.
    split : bool
        Split segments that only long-range edges hold together.
    time_limit : float, optional
        Spend this many seconds in `evolve`.
    preset, seed, device, threads
        As for `solve`.
    """
    linking = Linking(offsets, strides, mask, beta, offset_weights)
    solving = Solving(preset, seed, device, threads, time_limit)
    return segment_affinities_fully(affinities, linking, min_size, split, solving).image


def segment_affinities_fully(
    affinities: Any, linking: Linking, min_size: int, split: bool, solving: Solving
) -> Segmentation:
    check_min_size(min_size)
    gpu = gpu_of(affinities)
    with working_on(gpu):
        values, full = probabilities(affinities, "affinities")
        graph, shape = _graph(values, full, linking, solving.threads), values.shape[1:]
        result, backend = solving(graph), backend_for(values)
        image, pixels = result.labels.astype(Index) + 1, graph.n_nodes
        if linking.mask is not None:
            inside = backend.take(checked_mask(linking.mask, shape)).ravel()
            padded = backend.xp.concatenate([backend.xp.zeros(1, Index), image * inside])
            image, pixels = backend.renumber(padded, len(padded))[1:], int(inside.sum())
        warn_if_degenerate(int(image.max()), pixels, "pixels", ADVICE)
        image = image.reshape(shape)
        if split:
            image = placed(connected_parts(to_host(image)), gpu)
        if min_size > 1:
            boundaries = _boundaries(to_host(values), full, _offsets(linking.offsets, values.shape))
            image = placed(absorb_small(to_host(image), min_size, boundaries), gpu)
    return Segmentation(image, graph, result)


def _graph(values: Array, full: int, linking: Linking, threads: int | None) -> SignedGraph:
    backend, shape = backend_for(values, threads=threads), values.shape[1:]
    xp, offsets = backend.xp, _offsets(linking.offsets, values.shape)
    strides = _numbers(linking.strides, len(shape), "strides", "axis")
    if (strides < 1).any() or (strides != np.rint(strides)).any():
        raise InputError(f"strides must be whole numbers from 1, not {linking.strides!r}")
    dense, sparse = [1] * len(shape), [int(stride) for stride in strides]
    links = [(offset, sparse if max(map(abs, offset)) > 1 else dense) for offset in offsets]
    mask = checked_mask(linking.mask, shape)

    factors = _numbers(linking.offset_weights, len(offsets), "offset_weights", "offset")
    costs = edge_costs(np.linspace(1, 0, TABLE_TOP + 1), beta=linking.beta)
    unit = 2.0 ** (math.frexp(np.abs(costs).max() * factors.max())[1] - COST_BITS)
    tables = {f: xp.asarray(np.rint(costs * (f / unit)).astype(np.int32)) for f in set(factors)}

    def weigh(channel: int, here: Window, there: Window) -> Array:
        steps = values[channel][here].astype(xp.float32)
        steps *= TABLE_TOP // full
        return tables[factors[channel]][xp.rint(steps).astype(xp.int64)]

    mask = None if mask is None else backend.take(mask)
    return grid_graph(backend, shape, links, weigh, unit=unit, mask=mask, threads=threads)


def _offsets(given: Any, shape: tuple[int, ...]) -> list[list[int]]:
    if len(shape) not in (3, 4):
        raise InputError(f"affinities have shape (channels, [z,] y, x), not {shape}")
    try:
        offsets = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        offsets = np.zeros(0)
    if offsets.ndim != 2 or not (np.isfinite(offsets) & (offsets == np.rint(offsets))).all():
        raise InputError(
            f"offsets must be rows of whole numbers, like [[0, 1], [1, 0]], not {given!r}"
        )
    if len(offsets) != shape[0]:
        last = len(offsets) == shape[-1]
        hint = "; channels seem to come last: use numpy.moveaxis(affinities, -1, 0)" * last
        raise InputError(f"{len(offsets)} offsets, but {shape[0]} channels in shape {shape}{hint}")
    if offsets.shape[1] != len(shape) - 1:
        raise InputError(
            f"offsets have {offsets.shape[1]} entries, but the image has {len(shape) - 1} axes"
        )
    if not offsets.any(axis=1).all():
        raise InputError(f"offsets[{offsets.any(axis=1).argmin()}] is zero, and links nothing")
    return np.clip(offsets, -max(shape), max(shape)).astype(int).tolist()


def _numbers(given: Any, count: int, name: str, each: str) -> Array:
    try:
        numbers = np.broadcast_to(np.asarray(1 if given is None else given, np.float64), count)
        if np.isfinite(numbers).all() and numbers.min() >= 0:
            return numbers
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be {count} numbers from 0, one for each {each}, not {given!r}")


def _boundaries(values: Array, full: int, offsets: Sequence[Sequence[int]]) -> Array:
    """How strongly the shortest links say that each pixel lies on a boundary."""
    shape, lengths = values.shape[1:], np.abs(offsets).sum(axis=1)
    weakest = np.ones(shape, np.float32)
    for channel in np.flatnonzero(lengths == lengths.min()).tolist():
        here, _ = windows(shape, offsets[channel], [1] * len(shape))
        weakest[here] = np.minimum(weakest[here], values[channel][here] / full)
    return 1 - weakest
