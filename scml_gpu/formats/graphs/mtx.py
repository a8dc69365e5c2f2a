"""Matrix Market, through SciPy."""

import inspect
import io
import re

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.formats.graphs.request import Request
from scml_gpu.formats.tables.text import all_lines, line_at, matches
from scml_gpu.graph.edges import EdgeList
from scml_gpu.graph.sparse import from_sparse
from scml_gpu.runtime.limits import check_size

HEADER = re.compile(
    rb"(?i)\s*%%MatrixMarket +matrix +(coordinate|array) +(\w+) +([\w-]+) *\n(?:[ \t]*(?:%.*)?\n)*"
    rb"[ \t]*(\d{1,30})[ \t]+(\d{1,30})(?:[ \t]+(\d{1,30}))?[ \t]*(?:\n|$)"
)
NUMBER = r"-?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|(?i:inf|infinity))"


def read_mtx(text: bytes, request: Request) -> EdgeList:
    import scipy.io
    from scipy import sparse

    header = HEADER.match(text)
    if header is None:
        raise InputError(
            "line 1: the Matrix Market banner, or the line of sizes after it, is damaged"
        )
    form, field, symmetry, *sizes = ((word or b"0").lower().decode() for word in header.groups())
    if field not in ("real", "double", "integer") or symmetry not in ("general", "symmetric"):
        raise InputError(
            f"line 1: a {field} {symmetry} matrix has no signed weights; it must be real or "
            "integer, and general or symmetric"
        )
    n, columns, entries = map(int, sizes)
    if form == "array":
        entries = n * (n + 1) // 2 if symmetry == "symmetric" else n * columns
    check_size(max(n, columns), entries // 2)
    if n != columns:
        raise InputError(f"an adjacency matrix must be square, not {n} by {columns}")

    # SciPy reads as much of a number as it understands, and would make 2 of "2,5".
    body, before = text[header.end() :].replace(b" +", b" "), line_at(text, header.end()) - 1
    lines = all_lines(body)
    filled, value = matches(lines.cells, r"\S"), r"-?\d+" if field == "integer" else NUMBER
    indices = r"\d+[ \t]+\d+[ \t]+" if form == "coordinate" else ""
    if (wrong := filled & ~matches(lines.cells, rf"^[ \t]*{indices}{value}\s*$")).any():
        raise lines._replace(lines=lines.lines + before).refuse(
            wrong.argmax(), f"{{}} is no entry with a weight that is {field}"
        )
    if filled.sum() != entries:
        raise InputError(
            f"{entries:,} entries are declared, but {filled.sum():,} follow; the file is "
            "incomplete or damaged"
        )
    # From SciPy 1.15 on, the kind of the result can be chosen, and later it has to be.
    can_choose = "spmatrix" in inspect.signature(scipy.io.mmread).parameters
    as_array = {"spmatrix": False} if can_choose else {}
    try:
        stream = io.BytesIO(text[: header.end()].lstrip() + body.rstrip() + b"\n")
        matrix = sparse.coo_array(scipy.io.mmread(stream, **as_array) if entries else (n, n))
    except (ValueError, OverflowError) as error:
        raise InputError(str(error).replace("Line", "line")) from error
    return from_sparse(matrix)._replace(ids=np.arange(1, n + 1))
