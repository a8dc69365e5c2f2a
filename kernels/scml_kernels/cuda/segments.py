"""Sums by key. The twin of array/segments.py: change both together.

The upper half of a key is its row, and the lower half its column. Keys come back in order, with the
sum of each at its first place, and zero at the others.
"""

from typing import Any, NamedTuple

from scml_kernels.cuda import launching
from scml_kernels.cuda.launching import launch, on_items, on_rows
from scml_kernels.level import Array, Index

# Sorting a row by counting is quadratic. By the model of bench/gpu_model.py, a radix sort costs as
# much a key at 700, and it takes 17 operations and a wait besides.
SHORT_ROW = 1024
# The keys that a warp takes: more where many rows are skipped, so that the others still fill it.
WINDOW, SPARSE_WINDOW = 64, 256


class Rows(NamedTuple):
    """Keys that are grouped by row, in any order within it."""

    offsets: Array
    columns: Array
    values: Array
    are_short: bool  # if that is known


class Sums(NamedTuple):
    owners: Array | None  # the row of each place
    columns: Array
    sums: Array


def allocate_sizes(xp: Any, n_rows: int) -> tuple[int, int, Array]:
    """Return SIZES: a zero, the rows' sizes, a flag for long rows, and a spare cell."""
    return n_rows, SHORT_ROW, xp.zeros(n_rows + 3, Index)


def allocate_rows(xp: Any, sizes: Array, dtype: Any) -> tuple[Rows, int]:
    """Make room for the keys that were counted. Also return what the spare cell holds."""
    so_far = xp.cumsum(sizes, dtype=Index)
    m, with_flag, with_spare = so_far[-3:].tolist()  # waits
    rows = Rows(so_far[:-2], xp.empty(m, Index), xp.empty(m, dtype), with_flag == m)
    return rows, with_spare - with_flag


def sums_by_key(xp: Any, n_rows: int, keys: Array, values: Array) -> Sums:
    """Sort by row through counting, and then within each row."""
    sizes = allocate_sizes(xp, n_rows)
    on_items(xp, "segments.count_by_row", len(keys), keys, *sizes)
    rows, _ = allocate_rows(xp, sizes[-1], values.dtype)
    placed = rows.offsets.copy(), rows.columns, rows.values
    on_items(xp, "segments.place_by_row", len(keys), keys, values, *placed, weights=values)
    return sums_within_rows(xp, rows)


def sums_within_rows(xp: Any, rows: Rows, skips: Array | None = None) -> Sums:
    """Sort and sum each row.

    With `skips`, the rows whose entry is positive are left as garbage, and no owners are noted.
    """
    offsets, columns, values, are_short = rows
    m, window = len(columns), WINDOW if skips is None else SPARSE_WINDOW
    owners = xp.empty(m, Index) if skips is None else None
    found = Sums(owners, xp.empty(m, Index), xp.empty(m, xp.int64))
    given, counts = (skips, SHORT_ROW, columns, values), None if are_short else xp.zeros(2, Index)
    arguments = len(offsets) - 1, window, offsets, *given, *found, counts
    lanes = launching.WARP * -(-m // window)
    launch(xp, "segments.sum_short_rows", lanes, *arguments, weights=values)
    if counts is not None and (size := int(counts[0])):  # waits
        long_rows = xp.empty(size, xp.int64), xp.empty(size, values.dtype)
        emitted = counts[1:], *long_rows
        on_rows(xp, "segments.emit_long_rows", offsets, m, *given, *emitted, weights=values)
        on_items(
            xp, "segments.put_back", size, *sums_by_radix_sort(xp, *long_rows), offsets, *found
        )
    return found


def sums_by_radix_sort(xp: Any, keys: Array, values: Array) -> tuple[Array, Array]:
    order, m = xp.argsort(keys), len(keys)
    ordered, sums = xp.empty(m, xp.int64), xp.empty(m, xp.int64)
    on_items(xp, "segments.put_in_order", m, order, keys, ordered, sums)
    arrays = order, ordered, values, sums
    on_items(
        xp, "segments.sum_runs", m, launching.CHUNK_ARCS // launching.TEAM, *arrays, weights=values
    )
    return ordered, sums
