"""The three columns of a table as Arrow arrays."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from scml_gpu.errors import InputError
from scml_gpu.formats.tables.layout import BLANK, COMMENT, SPACE, Layout, split
from scml_gpu.formats.tables.numbers import SPREADSHEET_ERROR, is_number
from scml_gpu.formats.tables.text import (
    Column,
    Strings,
    all_lines,
    matches,
    start_of_line,
    to_numpy,
    where,
    words,
)


def read_regular(text: bytes, layout: Layout, types: list[pa.DataType]) -> list[Strings] | None:
    """Arrow's parallel parser, or None unless all rows are alike."""
    names = [f"f{column}" for column in layout.columns]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text)[start_of_line(text, layout.first_line) :],
            pyarrow.csv.ReadOptions(column_names=[f"f{at}" for at in range(layout.width)]),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, quote_char=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)),
                include_columns=names,
                null_values=[],
            ),
        )
    except pa.ArrowInvalid:
        return None
    return table.columns


def read_any(text: bytes, layout: Layout) -> list[Column]:
    """Slower, but takes comments, blank and ragged rows and quotes, and knows each row's line."""
    if b'"' in text:
        cells, counts, lines = _quoted_cells(text, layout)
    else:
        rows = all_lines(text)
        kept = (rows.lines >= layout.first_line) & ~matches(rows.cells, BLANK)
        for row in np.flatnonzero(kept & matches(rows.cells, COMMENT)).tolist():
            kept[row] = _is_edge(rows.cells[int(row)].as_py(), row + 1, text, layout)
        rows = where(rows, kept)
        rows = rows._replace(cells=pc.replace_substring_regex(rows.cells, r"\s#\s.*", ""))
        if layout.separator == SPACE:
            (cells, _), counts = words(rows)
        else:
            trimmed = pc.utf8_rtrim(rows.cells, f" \t\n{layout.separator}")
            parts = pc.split_pattern(trimmed, layout.separator)
            cells, counts = parts.flatten(), to_numpy(pc.list_value_length(parts))
        lines = rows.lines

    if (short := counts <= max(layout.columns)).any():
        missing = "the weight" if counts[short.argmax()] <= layout.columns[2] else "a node"
        raise InputError(f"line {lines[short.argmax()]}: {missing} is missing")
    starts = np.cumsum(counts) - counts
    if layout.separator == "," and len(counts):
        _check_for_split_numbers(Column(cells.take(starts + counts - 1), lines), counts, layout)
    return [Column(cells.take(starts + column), lines) for column in layout.columns]


def _check_for_split_numbers(last_cells: Column, counts: np.ndarray, layout: Layout) -> None:
    """Decimal commas among separating commas make some rows longer by a cell of digits."""
    longer = counts > (layout.width if layout.named else counts.min())
    if longer.any() and matches(last_cells.cells, r"^\d+$")[longer].all():
        raise last_cells.refuse(
            longer.argmax(),
            "one cell too many ({}); if that is a decimal comma, save with semicolons or quotes",
        )


def _quoted_cells(text: bytes, layout: Layout) -> tuple[Strings, np.ndarray, np.ndarray]:
    numbers: list[int] = []
    between_rows = True

    def content() -> Iterator[str]:
        nonlocal between_rows
        for number, line in enumerate(io.StringIO(text.decode(), "\n"), 1):
            if between_rows:
                if number < layout.first_line or re.match(BLANK, line):
                    continue
                if re.match(COMMENT, line) and not _is_edge(line, number, text, layout):
                    continue
                numbers.append(number)
                between_rows = False
            yield line.replace("\t", SPACE).lstrip(SPACE) if layout.separator == SPACE else line

    cells, counts = [], []
    try:
        for row in csv.reader(
            content(), delimiter=layout.separator, skipinitialspace=True, strict=True
        ):
            while row and not row[-1].strip():
                row.pop()
            cells += row
            counts.append(len(row))
            between_rows = True
    except csv.Error as error:
        raise InputError(
            f"line {numbers[-1]}: a quote is misplaced or never closed ({error})"
        ) from error
    return pa.array(cells, pa.large_string()), np.array(counts, int), np.array(numbers, int)


def _is_edge(line: str, number: int, text: bytes, layout: Layout) -> bool:
    """Whether a line that begins like a comment is an edge from a node such as #hashtag."""
    cells = split(line, layout.separator)
    if re.fullmatch(SPREADSHEET_ERROR, cells[0]):
        raise InputError(f"line {number}: {cells[0]} is a spreadsheet's error, not a node")
    if len(cells) != layout.width or not re.match(r"#[^\W\d]", cells[0]):
        return False
    if not is_number(cells[layout.columns[2]]) or is_number(cells[layout.columns[1]]):
        return False
    if (layout.separator + cells[0]).encode() in text:
        return True
    raise InputError(
        f"line {number}: {cells[0]!r} may be a node or a comment; "
        "put quotes around a node, or a space after the # of a comment"
    )
