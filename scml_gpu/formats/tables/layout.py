"""How a table of edges is laid out, told from its first lines."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from scml_gpu.errors import InputError
from scml_gpu.formats.tables.numbers import is_number
from scml_gpu.graph.columns import (
    ASK,
    NO_WEIGHT,
    choose_columns,
    is_only_by_position,
    names_edges,
    recognised,
)

SPACE = " "  # stands for any run of white space
SEPARATORS = ("\t", ";", ",", "|", SPACE)
COMMENT = r"^\s*(#|%|//)"
BLANK = r'^[\s,;|"]*$'
SAMPLE = 200  # rows


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    separator: str
    first_line: int  # of the edges
    columns: list[int]
    width: int
    named: bool  # whether a header or the user chose the columns
    skipped: list[Row]  # titles and the header
    is_by_position: bool  # whether a header says nothing of their roles
    are_ends_named: bool  # whether the user or their names say which columns hold nodes
    ignored: list[str]  # the names of the other columns
    units: int | None = None  # the line of a row of units


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without empty ones at its end."""
    if '"' not in line:
        cells = line.split(None if separator == SPACE else separator)
    else:
        line = line.replace("\t", SPACE).strip() if separator == SPACE else line
        # With a separator that is only being tried, a line break may lie outside the quotes.
        row = csv.reader([line.replace("\n", "\0")], delimiter=separator, skipinitialspace=True)
        cells = [cell.replace("\0", "\n") for cell in next(row)]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    return len(cells) >= 3 and any(map(is_number, cells))


def _separator(lines: list[str]) -> str:
    """The one that makes the most rows look like edges. A title's spaces do not count."""
    marked = next((at for at, line in enumerate(lines[:5]) if re.search("[\t;,|]", line)), 0)
    return max(SEPARATORS, key=lambda each: _fitness(lines[marked:], each))


def _fitness(lines: list[str], separator: str) -> tuple[int, int]:
    rows = [split(line, separator) for line in lines]
    # "1 2 1" in a cell means that spaces separate too; "1 000" is only a thousand.
    whole = [
        row
        for row in rows
        if not any(re.fullmatch(r"[-\d.,]+(\s+(?!\d{3}\b)[-\d.,]+)+", c) for c in row)
    ]
    return sum(map(_is_data, whole)), sum(len(row) > 1 for row in whole[-1:])


def find_layout(
    lines: list[str], wanted: Sequence[str | int] | None, weight: str | None
) -> Layout | None:
    """None if the table has a header and no rows."""
    content = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if not re.match(f"{COMMENT}|{BLANK}|(?i:sep=.$|multicut\\W*$)", line)
    ][:SAMPLE]
    separator = _separator([line for _, line in content])
    rows = [Row(number, split(line, separator)) for number, line in content]
    start = _start_of_data(rows)
    if start == len(rows):
        if len(rows) > 1 or (rows and not all(recognised(rows[0].cells))):
            raise InputError(f"line {rows[-1].line}: {NO_WEIGHT}")
        return None

    data = [row.cells for row in rows[start:]]
    widths = list(map(len, data))
    width = max(set(widths), key=lambda each: (widths.count(each), each))
    if max(widths) < 3:
        raise InputError(f"line {rows[start].line}: {NO_WEIGHT}")
    names = _header(lines, rows, start, separator, width)
    width = max(3, len(names) or width)
    if wanted is not None and not names:
        width = max(width, *widths)
    if names or wanted is not None:
        numeric = [any(is_number(row[at]) for row in data if at < len(row)) for at in range(width)]
        columns = choose_columns(names, numeric, wanted, weight)
    elif width > 3 and _counts_rows(data):
        raise InputError(f"line {rows[start].line}: the first column may be row numbers; {ASK}")
    else:
        columns = [0, 1, 2]
    is_by_name = bool(names) and wanted is None
    layout = Layout(
        separator,
        _first_line(lines, rows[start].line),
        columns,
        width,
        named=bool(names or wanted),
        skipped=rows[:start],
        is_by_position=is_by_name and weight is None and is_only_by_position(names, columns),
        are_ends_named=wanted is not None or names_edges(names),
        ignored=[
            name for at, name in enumerate(names) if is_by_name and name and at not in columns
        ],
    )
    if start and len(data) > 1 and _holds_units(data[0], columns):
        return layout._replace(first_line=rows[start + 1].line, units=rows[start].line)
    return layout


def _holds_units(cells: list[str], columns: list[int]) -> bool:
    """Such as "-,-,-" or "id,id,log odds". A dash alone would pass for a sign."""
    first, second, weight = ((cells + [""] * max(columns))[at] for at in columns)
    are_marks = all(re.fullmatch(r"[-–—/]*|[\[(].*[\])]", end) for end in (first, second))
    has_digits = re.search(r"\d|inf", weight) is not None
    return (are_marks and first == second) or ((are_marks or first == second) and not has_digits)


def _first_line(lines: list[str], first: int) -> int:
    """Lines before the first edge that look like comments may be edges of #hashtags."""
    while first > 1 and re.match(r"#[^\s#]+[,;\t ].*\d", lines[first - 2]):
        first -= 1
    return first


def _start_of_data(rows: list[Row]) -> int:
    for at, row in enumerate(rows[:10]):
        if sum(map(bool, recognised(row.cells))) == 3 and not any(map(is_number, row.cells)):
            return at + 1
    for at, (_, cells) in enumerate(rows):
        if cells[:4] == ["", "0", "1", "2"]:  # what pandas calls columns without names
            return at + 1
        numeric_ends = len(cells) >= 2 and all(map(is_number, cells[:2]))
        following = [row.cells for row in rows[at + 1 :]]
        # Words before a table of nothing but numbers are a title, even with a year among them.
        numbers_follow = len(following) > 1 and all(
            all(map(is_number, c[:3])) for c in following[1:]
        )
        is_title = numbers_follow and not any(
            map(is_number, cells[:1] if len(cells) > 3 else cells[:2])
        )
        if numeric_ends or (_is_data(cells) and not is_title):
            return at
    return len(rows)


def _header(lines: list[str], rows: list[Row], start: int, separator: str, width: int) -> list[str]:
    if start == 0:
        return find_header_in_comment(lines[: rows[0].line - 1], width)
    names = rows[start - 1].cells
    if len(names) == width - 1 and _counts_rows([row.cells for row in rows[start:]]):
        return ["", *names]  # R gives its row numbers no name
    if len(names) == width or (len(names) >= 3 and all(recognised(names))):
        return names
    return names if separator != SPACE and len(names) > width else []


def find_header_in_comment(lines: list[str], width: int) -> list[str]:
    """Return the words of the last comment, if they name the source, the target and the weight."""
    comments = [line for line in lines if re.match(COMMENT, line)]
    names = re.findall(r"[^\s,;|#%/]+", comments[-1]) if comments else []
    return names if len(names) == width and all(recognised(names)) else []


def _counts_rows(data: list[list[str]]) -> bool:
    firsts = [row[0] for row in data if row]
    return len(firsts) > 2 and any(
        firsts == [str(at + one) for at in range(len(firsts))] for one in (0, 1)
    )
