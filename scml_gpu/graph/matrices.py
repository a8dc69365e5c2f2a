"""Square matrices of weights, as correlations and signs usually come."""

from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.edges import EdgeList, validate_edges
from scml_gpu.graph.frames import Frame, open_frame
from scml_gpu.graph.names import same_names
from scml_gpu.runtime.arrays import as_array, first_place, gpu_of, working_on
from scml_gpu.runtime.limits import check_size
from scml_kernels.backend import to_host
from scml_kernels.level import Array, Index

SYMMETRY = 1e-6  # the relative difference that rounding may leave between a[i, j] and a[j, i]


def from_matrix(matrix: Any) -> EdgeList:
    """Read an array or a data frame. The graph is on the device that holds it."""
    if frame := open_frame(matrix):
        return from_frame(frame)
    return from_named(read_square(matrix), None, None).moved_to(gpu_of(matrix))


def from_frame(frame: Frame) -> EdgeList:
    """Match rows and columns by name, if both have names."""
    rows, columns = frame.row_names, frame.table.columns
    if rows is None:
        return from_named(read_square(frame), None, None)
    if set(rows) != set(columns):
        rows, columns = ([] if each == list(range(len(each))) else each for each in (rows, columns))
    return from_named(read_square(frame), rows or None, columns or None)


def read_square(matrix: Any) -> Array:
    """Return its values on the host."""
    with working_on(gpu_of(matrix)):
        is_frame = isinstance(matrix, Frame)
        values = matrix.stack() if is_frame else to_host(as_array(matrix, "the matrix"))
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise InputError(f"a matrix must be square, not of shape {values.shape}")
    check_size(len(values), values.size // 2)
    if values.dtype.kind == "O":
        try:
            values = values.astype(float)  # None becomes NaN
        except (TypeError, ValueError) as error:
            raise InputError(f"a matrix holds numbers: {error}") from error
    if values.dtype.kind not in "iuf":
        raise InputError(f"weights must be integers or real numbers, not {values.dtype}")
    return values


def from_named(values: Array, rows: list[Any] | None, columns: list[Any] | None) -> EdgeList:
    """The diagonal is ignored. Unless the matrix is symmetric, its two halves are summed."""
    names = rows or columns
    places = {name: at for at, name in enumerate(same_names(columns or names or []))}
    if len(places) < len(names or []):
        raise InputError("two columns of the matrix have the same name")
    if rows and columns:
        if unknown := set(same_names(rows)) ^ set(places):
            raise InputError(
                f"{min(unknown, key=str)!r} names a row or a column of the matrix, but not both"
            )
        values = values[:, [places[name] for name in same_names(rows)]]
    is_upper, upper, lower = _halves(values)
    weights = upper if _are_equal(upper, lower) else upper + lower
    if np.isnan(weights).any():
        place = first_place(is_upper & np.isnan(values if np.isnan(upper).any() else values.T))
        entry = [names[at] for at in place] if names else list(place)
        raise InputError(f"matrix{entry} is missing or NaN, not a number")
    edges = np.stack([each.astype(Index) for each in np.nonzero(is_upper)], axis=1)
    ids = np.fromiter(names, object, len(names)) if names else None
    is_edge = (weights != 0) | ((upper != 0) & (lower != 0))  # also where opposite entries cancel
    return validate_edges(edges[is_edge], weights[is_edge], len(values))._replace(ids=ids)


def is_one_sided(values: Array) -> bool:
    """Return whether it gives each pair once: it is symmetric, or one half is empty."""
    _, upper, lower = _halves(values)
    return _are_equal(upper, lower) or not upper.any() or not lower.any()


def _halves(values: Array) -> tuple[Array, Array, Array]:
    """Return the mask of the upper half, and both halves. One of nothing but NaN is empty."""
    is_upper = ~np.tri(len(values), dtype=bool)
    wide = np.int64 if values.dtype.kind in "iu" and values.dtype != np.uint64 else np.float64
    upper, lower = (each[is_upper].astype(wide, copy=False) for each in (values, values.T))
    if np.isnan(lower).all():
        return is_upper, upper, np.zeros_like(lower)
    return is_upper, np.zeros_like(upper) if np.isnan(upper).all() else upper, lower


def _are_equal(upper: Array, lower: Array) -> bool:
    if upper.dtype.kind != "f":
        return np.array_equal(upper, lower)
    sizes = np.abs(upper[np.isfinite(upper) & (upper != 0)])
    return np.allclose(
        upper, lower, SYMMETRY, SYMMETRY * np.median(sizes) if len(sizes) else 0, equal_nan=True
    )
