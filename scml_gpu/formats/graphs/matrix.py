"""Square matrices in text, with or without names, and arrays in NPY files."""

import io
import re
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from scml_gpu.errors import InputError
from scml_gpu.formats.graphs.request import Request
from scml_gpu.formats.tables.layout import (
    BLANK,
    COMMENT,
    SEPARATORS,
    SPACE,
    Row,
    find_header_in_comment,
    split,
)
from scml_gpu.formats.tables.numbers import FORMULA, MISSING, is_number, parse_weights
from scml_gpu.formats.tables.text import Column, head_lines, matches, split_lines
from scml_gpu.graph.columns import refuse_votes
from scml_gpu.graph.edges import EdgeList, validate_edges
from scml_gpu.graph.matrices import from_named, is_one_sided, read_square
from scml_gpu.graph.names import same_names
from scml_gpu.graph.squares import Square, Verdict, has_whole_ends, judge_square
from scml_gpu.runtime.archives import load_array
from scml_kernels.level import Array

NPY = b"\x93NUMPY"
EITHER = (
    "it can be read as a square matrix or as a list of edges; say which with --format matrix or "
    "--format edgelist"
)
MATRIX_FROM = 3  # names that head both a row and a column
EXTRA_LINES = 100  # of titles and comments


def read_matrix(data: bytes, request: Request) -> EdgeList:
    if data.startswith(NPY):
        table = Square(read_square(load_array(io.BytesIO(data), len(data))))
    elif (found := _table(data, request)) is None:
        raise InputError("it is no square matrix: that has n rows of n numbers, perhaps with names")
    else:
        table = found
    if not is_one_sided(table.values) and not (
        table.rows and table.columns and table.rows != table.columns
    ):
        request.notes.append("the matrix is not symmetric, so opposite entries were summed")
    return from_named(table.values, table.rows, table.columns)


def read_npy_edges(data: bytes, request: Request) -> EdgeList:
    rows = load_array(io.BytesIO(data), len(data))
    if rows.ndim != 2 or rows.shape[1] != 3 or rows.dtype.kind not in "iuf":
        raise InputError(
            f"an array must be a square matrix or rows of three numbers, not {rows.shape}"
        )
    if not has_whole_ends(rows):
        raise InputError("a node is a fraction; the columns must be source, target and weight")
    if not request.columns:
        refuse_votes(rows[:, :2], rows[:, 2])
    # This refuses floats that have lost digits, before they are cast.
    validate_edges(rows[:, :2], rows[:, 2], relabel=True)
    return validate_edges(rows[:, :2].astype(np.int64), rows[:, 2], relabel=True)


def holds_matrix(data: bytes, request: Request) -> bool:
    """Return whether a file holds a matrix. A doubt is refused, since an option can settle it."""
    if request.columns or request.weight:
        return False
    if data.startswith(NPY):
        values = load_array(io.BytesIO(data), len(data))
        if values.shape != (3, 3):
            return values.shape[1:] != (3,)
        square: Square | None = Square(read_square(values), is_array=True)
    else:
        square = _table(data, request, is_guess=True)
        if square and not square.columns:
            names = find_header_in_comment(head_lines(data), len(square.values))
            square = square._replace(columns=names or None)
    if square is None:
        return False
    verdict = judge_square(square)
    if verdict is Verdict.EITHER and len(square.values) > 2:  # two columns lack the weights
        raise InputError(EITHER)
    return verdict is Verdict.MATRIX


def refuse_bordered_matrix(text: bytes) -> None:
    """Refuse a matrix with names that has a further column or row, such as remarks or totals."""
    head = [line for line in head_lines(text) if _is_content(line)]
    for separator, (at, line) in product(SEPARATORS, enumerate(head[:3])):
        columns = same_names(split(line, separator))
        if len(columns) <= MATRIX_FROM:
            continue
        rows = same_names(row[0] for each in head[at + 1 :] if (row := split(each, separator)))
        shared = {name for name in set(rows) & set(columns) if not is_number(name)}
        if len(shared) >= max(MATRIX_FROM, 0.6 * len(rows)) and len(set(rows)) == len(rows):
            is_whole = len(head) == sum(map(_is_content, split_lines(text)))
            lone = [name for name in (columns[1:] if is_whole else []) + rows if name not in shared]
            raise InputError(
                "it is a matrix, but not square"
                + (f": {lone[0]!r} names a row or a column, but not both" if lone else "")
            )


def _table(text: bytes, request: Request, is_guess: bool = False) -> Square | None:
    """None if it has not the shape, or if it is only guessed at and holds other things."""
    head = [line for line in head_lines(text) if _is_content(line)][-3:]
    if not head:
        return None
    separator = next(
        (
            each
            for each in SEPARATORS
            if each != SPACE and len(split(head[-1] + each + "x", each)) > 2
        ),
        SPACE,
    )
    if separator == "," and re.search(r"\d,\d+\s+[-+−]?\d+(,\d|\s|$)", head[-1]):
        separator = SPACE  # with decimal commas
    widest = max(len(split(line + separator + "x", separator)) for line in head)
    if text.count(b"\n") > 2 * widest + EXTRA_LINES:
        return None
    lines = [(at, line) for at, line in enumerate(split_lines(text), 1) if _is_content(line)]
    while len(lines) > 1 and _is_title(
        split(lines[0][1], separator), split(lines[1][1], separator), len(lines)
    ):
        del lines[0]
    first, last = (split(lines[at][1], separator) for at in (0, -1))
    for has_header, has_names in ((True, True), (False, False), (True, False), (False, True)):
        n = len(lines) - has_header
        if has_header and not (n <= len(first) <= n + has_names and _are_names(first[-n:])):
            continue
        if (
            n < 2
            or len(last) > n + has_names
            or (not has_header and not all(map(_is_value, first[has_names:])))
        ):
            continue
        is_numbered = has_header and has_names and all(map(is_number, first[-n:]))
        if is_numbered and (last[0] not in first[-n:] or (len(first) > n and is_number(first[0]))):
            continue
        if not has_names and not _is_value(last[0]):
            continue
        widths = [
            len(split(line, separator)) - has_names for _, line in (lines[has_header], lines[-1])
        ]
        if max(widths) < n - (has_header and separator != SPACE and len(first) > n):
            continue
        try:
            rows = (Row(at, split(line, separator)) for at, line in lines[has_header:])
            values, names = _values(rows, n, has_names, separator, request)
        except InputError:
            if is_guess and not (
                has_header and has_names and n > 3 and set(first[-n:]) >= {last[0]}
            ):
                return None
            raise
        row_names = _names(names) if has_names else None
        columns = _names(first[-n:]) if has_header else None
        is_numbering = row_names in ([*range(n)], [*range(1, n + 1)]) and not any(first[:-n])
        if is_numbering and columns and set(columns) != set(row_names or ()):
            row_names = None  # pandas and R number the rows that have no names
        return Square(values, row_names, columns)
    return None


def _values(
    rows: Iterable[Row], n: int, has_names: bool, separator: str, request: Request
) -> tuple[Array, list[str]]:
    names, parts, numbers = [], [], []
    for line, cells in rows:
        if len(cells) > n + has_names or (separator == SPACE and len(cells) < n + has_names):
            raise InputError(
                f"line {line}: {len(cells) - has_names} entries, in a matrix of {n} rows"
            )
        names.append(cells[0])
        parts.append(pa.array((cells[has_names:] + [""] * n)[:n], pa.large_string()))
        numbers.append(line)
    cells, values = pa.concat_arrays(parts), np.full((n, n), np.nan)
    given = ~(matches(cells, MISSING) | np.eye(n, dtype=bool).ravel())
    column = Column(cells.filter(given), np.repeat(numbers, n)[given])
    values.ravel()[given] = parse_weights(column, request.decimal, separator)
    np.fill_diagonal(
        values,
        [
            float(each) if re.fullmatch(r"-?\d+(\.\d+)?", each) else np.nan
            for each in cells[:: n + 1].to_pylist()
        ],
    )
    return values, names


def _is_content(line: str) -> bool:
    return not re.match(f"{COMMENT}|{BLANK}|(?i:sep=.$)", line)


def _is_value(cell: str) -> bool:
    return is_number(cell) or re.match(MISSING, cell) is not None


def _is_title(cells: list[str], following: list[str], count: int) -> bool:
    """Words that are too few to name the columns, or that another row of words follows."""
    return not all(map(_is_value, cells[1:] or cells)) and (
        len(cells) < count - 1 or not any(map(_is_value, following[1:]))
    )


def _are_names(cells: list[str]) -> bool:
    """Numbers are names if they are whole and all differ."""
    return all(cells) and (
        not all(map(is_number, cells))
        or (all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells))
    )


def _names(cells: list[str]) -> list[Any]:
    if all(re.fullmatch(r"0|[1-9]\d{0,17}", cell) for cell in cells):
        return list(map(int, cells))
    return [re.sub(f"^'({FORMULA})", r"\1", cell) for cell in cells]
