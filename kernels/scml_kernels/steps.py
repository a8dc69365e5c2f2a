"""The steps that array/, cpu/ and cuda/ each provide. array/ defines and documents them.

The engine is NumPy or CuPy, or for cpu/ a thread pool.
"""

from collections.abc import Sequence
from typing import Any, Protocol

from scml_kernels.level import Array, Edges, Labels, Level, Mask, Weights
from scml_kernels.stencil import Planes, Stencil, Stride, Survey
from scml_kernels.voxels import (
    Affinities,
    CrossingEdges,
    Crossings,
    Fragments,
    MergeRule,
    Shape,
    Window,
)


class Steps(Protocol):
    def find_range(self, engine: Any, /, values: Array) -> tuple[float, float]: ...
    def convert(self, engine: Any, /, values: Array, dtype: Any) -> Array: ...
    def count_classes(self, engine: Any, /, weights: Weights) -> tuple[Array, bool]: ...
    def scale(self, engine: Any, /, weights: Weights, powers: Array) -> Weights: ...
    def repulsion_of_edges(self, engine: Any, /, weights: Weights) -> float: ...

    def build(self, engine: Any, /, n: int, edges: Edges, weights: Weights) -> Level: ...
    def pair(
        self, engine: Any, /, level: Level, barriers: Labels, salt: int, reach: int
    ) -> tuple[Labels, Mask]: ...
    def move(
        self,
        engine: Any,
        /,
        level: Level,
        labels: Labels,
        active: Mask,
        barriers: Labels,
        salt: int,
        wake: bool,
    ) -> tuple[Labels, Mask]: ...
    def find_cores(self, engine: Any, /, level: Level, labels: Labels, firmness: int) -> Labels: ...
    def contract(
        self, engine: Any, /, level: Level, labels: Labels, prune: bool
    ) -> tuple[Level, Labels]: ...
    def project(self, engine: Any, /, labels: Labels, mapping: Labels) -> Labels: ...
    def renumber(self, engine: Any, /, labels: Labels, bound: int) -> Labels: ...
    def split(self, engine: Any, /, level: Level, labels: Labels, others: Labels) -> Labels: ...
    def cut(self, engine: Any, /, level: Level, labels: Labels) -> int: ...
    def cut_of_edges(
        self, engine: Any, /, edges: Edges, weights: Weights, labels: Labels
    ) -> float: ...
    def repulsion(self, engine: Any, /, level: Level) -> int: ...

    def round_weights(
        self, engine: Any, /, weights: Weights, factor: float, bits: int, dtype: type
    ) -> Weights: ...
    def place_edges(
        self,
        engine: Any,
        /,
        planes: Planes,
        table: Array,
        edges: Edges,
        weights: Weights,
        direction: int,
    ) -> tuple[int, set[int]]: ...
    def survey(self, engine: Any, /, planes: Planes) -> Survey: ...
    def find_leaks(self, engine: Any, /, planes: Planes, strides: list[Stride]) -> list[bool]: ...
    def expand(self, engine: Any, /, planes: Planes) -> Level: ...
    def join_calm_pixels(
        self, engine: Any, /, stencil: Stencil, side: int, firm: int
    ) -> tuple[Labels, Mask]: ...
    def find_unsettled(
        self, engine: Any, /, stencil: Stencil, labels: Labels, heat: int
    ) -> Mask: ...
    def move_pixels(
        self,
        engine: Any,
        /,
        stencil: Stencil,
        labels: Labels,
        active: Mask,
        salt: int,
        heat: int,
        wake: bool,
    ) -> None: ...
    def contract_planes(
        self,
        engine: Any,
        /,
        planes: Weights,
        shifts: Sequence[int],
        shape: Shape,
        labels: Labels,
        is_linked: Mask,
        n_labels: int,
        prune: bool,
        costs: Weights | None,
        further: CrossingEdges | None,
    ) -> tuple[Level, Labels]: ...
    def split_pixels(
        self, engine: Any, /, stencil: Stencil, labels: Labels, others: Labels
    ) -> Labels: ...
    def cut_pixels(self, engine: Any, /, stencil: Stencil, labels: Labels) -> int: ...
    def find_pixel_cores(
        self, engine: Any, /, stencil: Stencil, labels: Labels, firmness: int
    ) -> Labels: ...

    def encode(
        self, engine: Any, /, values: Array, full: int, inverted: bool
    ) -> Affinities | None: ...
    def find_fragments(
        self, engine: Any, /, nearest: Affinities, status: Array, rule: MergeRule
    ) -> Fragments: ...
    def sum_crossing_edges(
        self,
        engine: Any,
        /,
        here: Labels,
        there: Labels,
        affinities: Affinities,
        costs: Weights,
        bounds: Sequence[int],
    ) -> CrossingEdges: ...
    def cross_walls(
        self,
        engine: Any,
        /,
        image: Labels,
        nearest: Affinities,
        axis: int,
        window: Window,
        reach: int,
    ) -> Crossings: ...
    def take_boxes(self, engine: Any, /, image: Array, boxes: Array, clear: bool) -> Array: ...
    def paint(
        self, engine: Any, /, table: Labels, image: Labels, canvas: Labels, shift: Shape
    ) -> None: ...
    def release_borders(
        self,
        engine: Any,
        /,
        image: Labels,
        nearest: Affinities,
        is_movable: Mask,
        attracts: int,
        reach: Shape,
    ) -> None: ...
    def fill(
        self, engine: Any, /, image: Labels, nearest: Affinities, rounds: Sequence[Shape]
    ) -> None: ...
    def find_corners(self, engine: Any, /, image: Labels) -> Array: ...
