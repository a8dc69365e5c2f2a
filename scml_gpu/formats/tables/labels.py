"""Labels in a table of text, as we, pandas, R or a spreadsheet save it."""

import csv
import io
import re
from typing import Any

import numpy as np

from scml_gpu.errors import InputError, warn
from scml_gpu.formats.tables.layout import Row
from scml_gpu.formats.tables.numbers import FORMULA, MISSING, is_number
from scml_gpu.formats.tables.rows import plain_ids
from scml_gpu.graph.names import same_names
from scml_kernels.level import Array

# In lower case, without spaces and punctuation. The earlier patterns win.
NODE_NAMES = ("node", "id", "name", "vertex", "(node|vertex)(id|name|index)")
LABEL_NAMES = (
    *("cluster", "label", "community", "marker"),
    "(cluster|label|community|marker|segment|membership)(s|id|label|number)?",
)
INDEX_NAME = r"|index|unnamed\d*"  # of the row numbers that pandas and R add
FREE_MARKS = ("", "NA")  # as pandas and R write an empty cell
TITLE_ROWS = 10


class _Nodes:
    """The graph's nodes, by the ways in which a table spells their ids."""

    def __init__(self, ids: Array) -> None:
        self.names = [str(name) for name in plain_ids(ids).tolist()]
        self._numbers = {name: number for number, name in enumerate(self.names)}
        self._spellings = dict(zip(same_names(self.names), range(len(ids)), strict=True))

    def __len__(self) -> int:
        return len(self.names)

    def find(self, cell: str) -> int | None:
        name = re.sub(f"^'({FORMULA})", r"\1", cell)
        if name in self._numbers:
            return self._numbers[name]
        return self._spellings.get(same_names([_canonical(name)])[0])

    def are_listed_in(self, rows: list[Row], column: int) -> bool:
        """Return whether a column names each node once."""
        found = {self.find(_cell(row, column)) for row in rows} - {None}
        return len(found) == len(rows) == len(self)


def parse_labels(text: str, ids: Array, default: str | None = None) -> Array:
    """Return the label of each node as text. With a default, nodes may be left out."""
    nodes = _Nodes(ids)
    header, rows = _take_header(_read_rows(text, nodes), nodes, may_be_partial=default is not None)
    node_column, label_column = _choose_columns(header, rows, nodes)
    if node_column is None:
        return np.array([_read_label(row, label_column, default) for row in rows], object)

    labels, listed = np.full(len(nodes), default, object), set()
    for row in rows:
        if default and _cell(row, label_column) in FREE_MARKS:
            continue
        number = nodes.find(name := _cell(row, node_column))
        if number is None or number in listed:
            cause = "not in the graph" if number is None else "listed twice"
            raise InputError(f"line {row.line}: node {name!r} is {cause}")
        listed.add(number)
        labels[number] = _read_label(row, label_column, default)
    if absent := [name for name, label in zip(nodes.names, labels, strict=True) if label is None]:
        raise InputError(f"node {absent[0]!r} has no label ({len(absent):,} in all have none)")
    return labels


def _read_rows(text: str, nodes: _Nodes) -> list[Row]:
    """Return the rows with content, without comments and the empty columns of a sheet's margin."""
    text = re.sub(r"(?i)\Asep=.\n", "\n", text)
    lines = re.sub(r'"[^"]*"', "x", text[:4096]).strip().split("\n")
    sample = "\n".join(lines[len(lines) // 2 :])  # a title may have commas of its own
    separator = max("\t;,|", key=sample.count) if re.search("[\t;,|]", sample) else " "
    reader = csv.reader(io.StringIO(text, "\n"), delimiter=separator, skipinitialspace=True)
    rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    rows = [row for row in rows if any(row.cells) and not _is_comment(row.cells[0], nodes)]
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    return rows


def _is_comment(cell: str, nodes: _Nodes) -> bool:
    return cell[:1] in ("#", "%") and nodes.find(cell) is None and not re.match(MISSING, cell)


def _take_header(
    rows: list[Row], nodes: _Nodes, may_be_partial: bool
) -> tuple[list[str], list[Row]]:
    """Return the names of the columns, if they have any, and the rows below them."""
    spare = len(rows) - len(nodes)
    candidates = list(enumerate(rows[: TITLE_ROWS if may_be_partial else max(1, spare)]))
    named = (at for at, row in candidates[:TITLE_ROWS] if None not in _find_named(row.cells))
    if (at := next(named, None)) is None:
        at = spare - 1 if 0 < spare <= TITLE_ROWS else 0
        is_spare = spare > 0 or (may_be_partial and rows and nodes.find(rows[0].cells[0]) is None)
        if not is_spare or not _may_be_header(rows[at].cells, nodes, is_extra=spare > 0):
            return [], rows
    header, rows = rows[at].cells, rows[at + 1 :]
    if header == ["0"]:
        warn("the first line, 0, is taken for the name that pandas gives a column without one")
    if rows and len(header) == len(rows[0].cells) - 1 and rows[0].cells[-1]:
        header = ["", *header]  # R gives its row names no name
    return header, rows


def _may_be_header(cells: list[str], nodes: _Nodes, is_extra: bool) -> bool:
    """Return whether these are words, or the numbers that pandas gives columns without names."""
    numbers = [cell for cell in cells if is_number(cell)]
    is_numbering = numbers == list(map(str, range(len(numbers))))
    is_no_row = is_extra if is_number(cells[0]) else nodes.find(cells[0]) is None
    return not numbers or (is_numbering and is_no_row)


def _find_named(header: list[str]) -> tuple[Any, Any]:
    """Return the columns whose names say that they hold nodes and labels, or None for each."""
    keys = [re.sub(r"[\W_]", "", name.lower()) for name in header]
    node_column, label_column = (
        next((at for name in names for at, key in enumerate(keys) if re.fullmatch(name, key)), None)
        for names in (NODE_NAMES, LABEL_NAMES)
    )
    return node_column, label_column


def _choose_columns(header: list[str], rows: list[Row], nodes: _Nodes) -> tuple[int | None, int]:
    """Return the columns of nodes and labels. The first is None if the rows go by position."""
    node_column, label_column = _find_named(header)
    if node_column is not None and label_column is not None:
        return node_column, label_column
    width = max((at + 1 for row in rows for at, cell in enumerate(row.cells) if cell), default=1)
    if width == 1:
        return None, 0
    firsts = [row.cells[0] for row in rows]
    counts_rows = any(firsts == [str(at + one) for at in range(len(rows))] for one in (0, 1))
    is_index = bool(header) and re.fullmatch(INDEX_NAME, re.sub(r"\W", "", header[0].lower()))
    columns = list(range(width))
    if width > 2 and label_column != 1:
        holds_nodes = all(nodes.find(_cell(row, 1)) is not None for row in rows)
        if (is_index and holds_nodes and _are_distinct(rows, 1)) or (
            counts_rows and nodes.are_listed_in(rows, 1)
        ):
            columns = columns[1:]
    elif is_index and counts_rows and len(rows) == len(nodes) and not nodes.are_listed_in(rows, 0):
        return None, 1
    if label_column is None:
        return columns[0], columns[1]
    return next(at for at in columns if at != label_column), label_column


def _are_distinct(rows: list[Row], column: int) -> bool:
    return len({_cell(row, column) for row in rows}) == len(rows)


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _read_label(row: Row, column: int, default: str | None) -> str:
    cell = _cell(row, column)
    if default and cell in FREE_MARKS:
        return default
    if re.match(MISSING, cell):
        raise InputError(f"line {row.line}: the label is missing" + f" ({cell})" * bool(cell))
    return same_names([_canonical(cell)])[0]


def _canonical(cell: str) -> str:
    """Spell a whole number in one way: 3.0 is 3, and R's 1e+05 is 100000."""
    if re.fullmatch(r"-?\d+([.,]\d*([eE][-+]?\d\d?)?|e\+\d\d)", cell):
        value = float(cell.replace(",", "."))
        return str(int(value)) if value.is_integer() else cell
    return cell
