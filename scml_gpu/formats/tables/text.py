"""Text in any usual encoding, and its lines and numbers as Arrow arrays."""

import codecs
import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scml_gpu.errors import InputError
from scml_kernels.level import Array

Strings: TypeAlias = Any  # an Arrow array
HEAD = 1 << 17  # bytes from which a format is told
# A comment is matched first, so that a quote in it opens nothing.
QUOTED_CELL = re.compile(r'(?m)^[ \t]*(?:[#%]|//).*|(?<![^\s,;|])"(?:[^"]|"")*+"(?![^\s,;|])')
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Column(NamedTuple):
    """Cells, and the line that each came from."""

    cells: Strings
    lines: Array

    def refuse(self, row: Any, cause: str) -> InputError:
        return InputError(
            f"line {self.lines[row]}: {cause.format(repr(self.cells[int(row)].as_py())[:60])}"
        )


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text as UTF-8 with \\n at the ends of lines."""
    encoding = encoding or next(
        (name for mark, name in MARKS.items() if data.startswith(mark)), None
    )
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        if encoding is not None:
            data = data.decode(encoding).encode()
        elif not data.isascii() and not _is_utf8(data):
            # Any code page keeps different names different, so only their spelling is at stake.
            notes.append(
                "the text is not UTF-8, and was read as Windows-1252 (--encoding changes that)"
            )
            data = data.decode("cp1252", "backslashreplace").encode()
    except LookupError:
        raise InputError(f"there is no encoding called {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(f"the text is damaged, or not {encoding}: {error}") from error
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        raise InputError(
            f"line {line_at(data, data.index(0))}: a zero byte; the file is damaged, or not text"
        )
    return data


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        text = data.decode(errors="replace")
        if len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd"):
            line = line_at(data, error.start)
            raise InputError(
                f"line {line}: a stray byte in text that is otherwise UTF-8"
            ) from error
        return False
    return True


def line_at(text: bytes, position: int) -> int:
    return text.count(b"\n", 0, position) + 1


def start_of_line(text: bytes, line: int) -> int:
    position = 0
    for _ in range(line - 1):
        position = text.index(b"\n", position) + 1
    return position


def head_lines(text: bytes) -> list[str]:
    """The whole lines within the first bytes, and at least one."""
    end = text.find(b"\n", HEAD)
    return split_lines(text[: end if end >= 0 else len(text)])


def split_lines(text: bytes) -> list[str]:
    """Split at line ends outside quoted cells. Blank lines after a longer row keep the count."""
    if b'"' not in text:
        return text.decode().split("\n")
    joined = QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text.decode())
    rows = joined.split("\n")
    return [line for row in rows for line in (row.replace("\0", "\n"), *[""] * row.count("\0"))]


def all_lines(text: bytes) -> Column:
    breaks = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1
    bounds = np.concatenate([[0], breaks, np.array([len(text)][: not text.endswith(b"\n")], int)])
    lines = pa.LargeStringArray.from_buffers(
        len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(text)
    )
    return Column(lines, np.arange(1, len(bounds)))


def where(column: Column, kept: Array) -> Column:
    return Column(column.cells.filter(kept), column.lines[kept])


def matches(cells: Strings, pattern: str) -> Array:
    return to_numpy(pc.match_substring_regex(cells, pattern))


def to_numpy(values: Any) -> Array:
    return values.to_numpy(zero_copy_only=False)


def words(lines: Column) -> tuple[Column, Array]:
    """All words of these lines, and how many each line has."""
    trimmed = pc.utf8_trim_whitespace(lines.cells)
    split, filled = pc.utf8_split_whitespace(trimmed), to_numpy(pc.binary_length(trimmed)) > 0
    counts = to_numpy(pc.list_value_length(split)) * filled
    return Column(split.filter(filled).flatten(), np.repeat(lines.lines, counts)), counts


def is_whole(word: str) -> bool:
    return re.fullmatch(r"[0-9]{1,30}", word) is not None
