"""One set of steps, computed in one of several ways with identical results."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numpy as np

from scml_kernels import array, cpu, cuda
from scml_kernels.cpu.threads import ThreadPool
from scml_kernels.level import Array, Index, Labels, Level, Mask
from scml_kernels.stencil import AnyLevel, Stencil
from scml_kernels.steps import Steps

# CuPy first copies an array to pinned memory, which it keeps. For a large one that only costs time.
STAGED_BELOW_BYTES = 1 << 20

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
SameLevel = TypeVar("SameLevel", Level, Stencil)


def _bind(
    step: Callable[Concatenate[Any, Arguments], Value], engine: Any
) -> Callable[Arguments, Value]:
    """Fix a step's engine. Unlike a bare `partial`, this keeps its signature for type checkers."""
    return cast("Callable[Arguments, Value]", partial(step, engine))


class Backend:
    """The steps of steps.py, bound to one way of computing them."""

    def __init__(self, name: str, xp: Any, steps: Steps, engine: Any) -> None:
        self.name = name
        self.xp = xp
        self.convert = _bind(steps.convert, engine)
        self.count_classes = _bind(steps.count_classes, engine)
        self.find_range = _bind(steps.find_range, engine)
        self.repulsion_of_edges = _bind(steps.repulsion_of_edges, engine)
        self.scale = _bind(steps.scale, engine)
        self.build = _bind(steps.build, engine)
        self._pair = _bind(steps.pair, engine)
        self._move = _bind(steps.move, engine)
        self._find_cores = _bind(steps.find_cores, engine)
        self._contract = _bind(steps.contract, engine)
        self.project = _bind(steps.project, engine)
        self.renumber = _bind(steps.renumber, engine)
        self._split = _bind(steps.split, engine)
        self._cut = _bind(steps.cut, engine)
        self.cut_of_edges = _bind(steps.cut_of_edges, engine)
        self._repulsion = _bind(steps.repulsion, engine)
        self.round_weights = _bind(steps.round_weights, engine)
        self.place_edges = _bind(steps.place_edges, engine)
        self.survey = _bind(steps.survey, engine)
        self.find_leaks = _bind(steps.find_leaks, engine)
        self.expand = _bind(steps.expand, engine)
        self.join_calm_pixels = _bind(steps.join_calm_pixels, engine)
        self.find_unsettled = _bind(steps.find_unsettled, engine)
        self.move_pixels = _bind(steps.move_pixels, engine)
        self.contract_planes = _bind(steps.contract_planes, engine)
        self._split_pixels = _bind(steps.split_pixels, engine)
        self._cut_pixels = _bind(steps.cut_pixels, engine)
        self._find_pixel_cores = _bind(steps.find_pixel_cores, engine)
        self.encode = _bind(steps.encode, engine)
        self.find_fragments = _bind(steps.find_fragments, engine)
        self.sum_crossing_edges = _bind(steps.sum_crossing_edges, engine)
        self.cross_walls = _bind(steps.cross_walls, engine)
        self.take_boxes = _bind(steps.take_boxes, engine)
        self.paint = _bind(steps.paint, engine)
        self.release_borders = _bind(steps.release_borders, engine)
        self.fill = _bind(steps.fill, engine)
        self.find_corners = _bind(steps.find_corners, engine)
        self.nothing = np.zeros(0, Index)  # for absent barriers; only its length is ever read

    def to_device(self, values: Array) -> Array:
        """Move an array from the host or a device to where this back end computes."""
        if self.xp is np:
            return to_host(values)
        if not isinstance(values, np.ndarray) or values.nbytes < STAGED_BELOW_BYTES:
            return self.xp.asarray(values)
        values = np.require(
            values, values.dtype.newbyteorder("="), [] if values.flags.forc else "C"
        )
        uploaded = self.xp.empty(
            values.shape, values.dtype, "C" if values.flags.c_contiguous else "F"
        )
        uploaded.set(values)
        return uploaded

    def level_to_device(self, level: SameLevel) -> SameLevel:
        if self.xp is np and isinstance(level.weights, np.ndarray):
            return level
        return level.map_arrays(self.to_device)

    def to_rows(self, level: AnyLevel) -> Level:
        """Return a level in compressed rows, on this back end."""
        if isinstance(level, Stencil):
            return self.expand(self.level_to_device(level))
        return self.level_to_device(level)

    # These choose the step for a stencil or for rows, and add what markers and lifted edges need.

    def cut(self, level: AnyLevel, labels: Labels) -> int:
        if isinstance(level, Stencil):
            return self._cut_pixels(level, labels)
        return self._cut(level, labels)

    def repulsion(self, level: AnyLevel) -> int:
        return level.repulsion if isinstance(level, Stencil) else self._repulsion(level)

    def find_cores(self, level: AnyLevel, labels: Labels, firmness: int) -> Labels:
        if isinstance(level, Stencil):
            return self._find_pixel_cores(level, labels, firmness)
        return self._find_cores(level, labels, firmness)

    def pair(self, level: Level, barriers: Labels, salt: int, reach: int) -> tuple[Array, Array]:
        labels, alone = self._pair(level, barriers, salt, reach)
        if len(level.pinned):
            rivals = self._rivals(level, labels)
            labels[rivals] = rivals + level.n_nodes
        return labels, alone

    def move(
        self, level: Level, labels: Labels, active: Mask, barriers: Labels, salt: int, wake: bool
    ) -> tuple[Array, Array]:
        active = active & ~level.pinned if len(level.pinned) else active
        return self._move(level, labels, active, barriers, salt, wake)

    def split(self, level: AnyLevel, labels: Labels, others: Labels) -> Array:
        if isinstance(level, Stencil):
            return self._split_pixels(level, labels, others)
        if len(level.pinned) and len(rivals := self._rivals(level, labels)):
            others = others.copy() if len(others) else self.xp.zeros(level.n_nodes, Index)
            others[rivals] = rivals + 2 * level.n_nodes
        return self._split(level, labels, others)

    def contract(self, level: AnyLevel, labels: Labels, prune: bool = True) -> tuple[Level, Array]:
        if isinstance(level, Stencil):
            return self._contract_stencil(level, labels)
        if level.is_lifted:
            labels = self.split(level, labels, self.nothing)
        coarse, mapping = self._contract(level, labels, prune)
        pinned = level.pinned
        if len(pinned):
            pinned = self.xp.zeros(level.n_nodes, np.bool_)
            pinned[mapping[self.xp.flatnonzero(level.pinned)]] = True  # waits
            pinned = pinned[: coarse.n_nodes] if coarse.n_nodes else coarse.pinned
        return coarse._replace(pinned=pinned, touching=level.touching), mapping

    def _contract_stencil(self, stencil: Stencil, labels: Labels) -> tuple[Level, Array]:
        """Contract and prune. A pixel that nothing attracts must be alone, and so is finished.

        The labels are renumbered in place, since a second copy would raise the peak of memory.
        """
        labels[...] = self.renumber(labels, 2 * stencil.n_nodes)
        n_clusters = int(self.find_range(labels)[1]) + 1  # waits
        planes = stencil.values, stencil.shifts, stencil.shape
        coarse, names = self.contract_planes(
            *planes, labels, stencil.is_attracted, n_clusters, True, None, None
        )
        return coarse, self.project(names, labels)

    def _rivals(self, level: Level, labels: Labels) -> Array:
        """Find the pinned nodes that share their cluster with an earlier one."""
        nodes = self.xp.flatnonzero(level.pinned)  # waits
        _, firsts = np.unique(to_host(labels[nodes]), return_index=True)  # waits
        return self.to_device(np.delete(to_host(nodes), firsts).astype(Index))

    def restrict(self, labels: Labels, mapping: Labels, n_coarse: int) -> Array:
        """Return the labels of the coarse nodes, each of which lies within one cluster."""
        coarse = self.xp.empty(len(mapping), Index)
        coarse[mapping] = labels
        return self.renumber(coarse[:n_coarse], 2 * len(labels))


@cache
def fused(threads: int) -> Backend:
    return Backend("cpu", np, cpu, ThreadPool(threads))


def segmented(xp: Any) -> Backend:
    return Backend("numpy" if xp is np else "gpu", xp, array, xp)


def fused_on_gpu(cupy: Any) -> Backend:
    return Backend("gpu", cupy, cuda, cupy)


def to_host(values: Any) -> Array:
    """A transposed array stays so, since turning it would take memory on the device."""
    if isinstance(values, np.ndarray):
        return values
    with values.device:
        return values.get(order="A")


SERIAL = fused(1)
