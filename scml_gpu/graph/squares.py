"""Whether a square table is a matrix, or as many edges as it has columns.

Arrays, data frames and files all ask here, so no table is one graph in memory and another on disk.
"""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from scml_gpu.graph.columns import names_edges
from scml_gpu.graph.matrices import is_one_sided
from scml_gpu.graph.names import same_names
from scml_kernels.level import Array

EDGE_WIDTH = 3  # source, target and weight


class Square(NamedTuple):
    values: Array
    rows: list[Any] | None = None  # their names
    columns: list[Any] | None = None
    is_array: bool = False  # which has no spare columns, as a table of edges may


class Verdict(Enum):
    MATRIX = auto()
    EDGES = auto()
    EITHER = auto()  # a file is then refused, and a value in memory is a matrix


def judge_square(square: Square) -> Verdict:
    """Go by the names where they tell, and else by the values."""
    values, rows, columns, is_array = square
    n = len(values)
    if n < 2 or (is_array and n > EDGE_WIDTH):
        return Verdict.MATRIX
    if rows and columns and set(same_names(rows)) == set(same_names(columns)):
        if n > EDGE_WIDTH or columns != [*range(n)]:
            return Verdict.MATRIX
        # pandas numbers the rows and columns of any table, and most often saves a matrix so.
        verdict = _judge_values(values, has_header=False)
        is_like_matrix = is_one_sided(values) or not has_whole_ends(values)
        return Verdict.MATRIX if verdict is Verdict.EITHER and is_like_matrix else verdict
    if rows:  # they may be the sources of edges
        is_matrix = is_one_sided(values) and (n > EDGE_WIDTH if columns else n >= EDGE_WIDTH)
        return Verdict.MATRIX if is_matrix else Verdict.EDGES
    if columns and names_edges(list(map(str, columns))):
        if not (is_one_sided(values) and _has_even_diagonal(values)):
            return Verdict.EDGES
        if n > EDGE_WIDTH or not has_whole_ends(values) or values[:, :2].min() < 0:
            return Verdict.MATRIX
        return Verdict.EDGES if n == EDGE_WIDTH else Verdict.EITHER
    return _judge_values(values, has_header=bool(columns) and columns != [*range(n)])


def has_whole_ends(values: Array) -> bool:
    """Return whether the first two columns hold whole numbers, as nodes are."""
    ends = values[:, :2]
    return bool((np.isfinite(ends) & (ends == np.rint(ends))).all())


def _judge_values(values: Array, has_header: bool) -> Verdict:
    """Weigh the signs of a matrix: it is one-sided, and has one value all along its diagonal.

    Against them stand those of edges, whose nodes are whole, seldom negative and seldom the same.
    """
    n, ends = len(values), values[:, :2]
    is_sided, is_even = is_one_sided(values), _has_even_diagonal(values)
    has_loops = (ends[:, 0] == ends[:, 1]).any()
    if not has_whole_ends(values):
        if n > EDGE_WIDTH or is_sided or is_even:
            return Verdict.MATRIX
        # Ids such as 12.1 recur, as the nodes of connected edges do.
        has_dotted_ids = has_header and not has_loops and len(np.unique(ends)) <= n + 1
        return Verdict.EDGES if has_dotted_ids else Verdict.EITHER
    if n > EDGE_WIDTH and is_sided:
        return Verdict.MATRIX
    if ends.min() < 0:
        if is_even or (is_sided and n < EDGE_WIDTH):
            return Verdict.MATRIX
        return Verdict.EDGES if n == EDGE_WIDTH and not is_sided else Verdict.EITHER
    if is_even and has_loops:
        return Verdict.MATRIX if is_sided or n > EDGE_WIDTH else Verdict.EITHER
    if is_even:
        return Verdict.EITHER if is_sided or n > EDGE_WIDTH else Verdict.EDGES
    is_like_similarities = (values.diagonal() >= values.max(axis=1)).all()
    is_half_empty = not np.triu(values, 1).any() or not np.tril(values, -1).any()
    return Verdict.EITHER if is_sided and (is_half_empty or is_like_similarities) else Verdict.EDGES


def _has_even_diagonal(values: Array) -> bool:
    return len(np.unique(values.diagonal())) <= 1
