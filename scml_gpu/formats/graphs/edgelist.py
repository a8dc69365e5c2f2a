"""Edge lists, from SNAP to spreadsheets."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from scml_gpu.errors import InputError, warn
from scml_gpu.formats.graphs.counts import apply_counts, take_counts
from scml_gpu.formats.graphs.request import Request
from scml_gpu.formats.tables.layout import Layout, find_layout
from scml_gpu.formats.tables.numbers import is_number, parse_ids, parse_weights
from scml_gpu.formats.tables.table import read_any, read_regular
from scml_gpu.formats.tables.text import (
    HEAD,
    Column,
    head_lines,
    line_at,
    matches,
    split_lines,
    start_of_line,
)
from scml_gpu.graph.columns import ASK, recognised, refuse_votes
from scml_gpu.graph.edges import EdgeList, validate_edges
from scml_kernels.level import Array


def read_edgelist(text: bytes, request: Request) -> EdgeList:
    text = _without_dictionaries(text, request.weight or "weight")
    text, counts = take_counts(text, least_fields=2)
    layout = read_layout(text, request)
    if layout is None:
        return validate_edges([], [])
    names, edges, weights = _read(text, layout, request)
    if layout.width > 3 and not layout.named:
        request.notes.append("columns after the third were ignored (--columns picks others)")
    if not layout.are_ends_named:
        refuse_votes(edges, weights, names)
    if counts is not None:
        request.notes.append(f"line {counts.line} was taken for the counts of nodes and edges")
        if names is not None or not 0 <= edges.min() <= edges.max() <= counts.n_nodes:
            raise InputError(f"line {counts.line}: the weight is missing")
        if 0 < edges.min() <= edges.max() < counts.n_nodes:
            warn(
                f"no edge has node 0 or node {counts.n_nodes}, so the nodes are taken to count "
                "from 1; if they count from 0, use --format multicut"
            )
        return apply_counts(validate_edges(edges, weights), counts, prefers_from_1=True)
    if names is None:
        if not layout.named and len(edges) and edges.min() < 0 <= weights.min():
            raise InputError(
                "nodes are negative and no weight is, so the columns may be in another order; "
                f"{ASK}"
            )
        return validate_edges(edges, weights, relabel=True)
    known, texts = set(names), [name for name in names if not is_number(name)]
    if 0 < len(texts) < len(names) / 2:
        request.notes.append(
            f"most ids are numbers, but {texts[0]!r} is not, so all were kept as text"
        )
    for line, cells in layout.skipped[-1:]:
        if len(cells) >= 2 and known.intersection(cells[:2]) and not all(recognised(cells)[:2]):
            raise InputError(f"line {line}: the weight is missing or not a number")
    return validate_edges(edges, weights, len(names))._replace(ids=names)


def read_layout(text: bytes, request: Request) -> Layout | None:
    lines = head_lines(text)
    layout = find_layout(lines, request.columns, request.weight)
    if layout is None and len(text) > HEAD:  # all that was seen were comments
        layout = find_layout(split_lines(text), request.columns, request.weight)
    if layout and layout.ignored:
        request.notes.append(f"columns ignored: {', '.join(layout.ignored)}")
    if layout and layout.units:
        request.notes.append(f"line {layout.units} was taken for a row of units")
    if layout and len(layout.skipped) > layout.named:
        request.notes.append(f"the text from line {layout.skipped[0].line} was taken for a title")
    return layout


def _read(text: bytes, layout: Layout, request: Request) -> tuple[Any, Array, Array]:
    def parsed(columns: list[Column]) -> tuple[Any, Array, Array]:
        weights = parse_weights(columns[2], request.decimal, layout.separator)
        # Where only the order of the columns tells their roles, a fraction may be the weight.
        are_ends = layout.named and not (
            layout.is_by_position and _may_be_swapped(columns, weights)
        )
        return *parse_ids(columns[0], columns[1], fractions_are_names=are_ends), weights

    body = start_of_line(text, layout.first_line)
    odd = [b'"', b"#", b"%", b"//", *[b"\t"] * (layout.separator == " ")]
    if len(text) > HEAD and all(text.find(mark, body) < 0 for mark in odd):
        columns = read_regular(text, layout, [pa.large_string()] * 3)
        with suppress(InputError):  # the slower way finds the line
            if columns:
                nowhere = np.broadcast_to(0, len(columns[0]))
                return parsed([Column(column.combine_chunks(), nowhere) for column in columns])
    return parsed(read_any(text, layout))


def _may_be_swapped(columns: list[Column], weights: Array) -> bool:
    """Return whether the weights and one end are whole, as both ends should be."""
    has_whole_end = any(matches(each.cells, r"^\s*\d+\s*$").all() for each in columns[:2])
    return has_whole_end and bool((weights == np.rint(weights)).all() and (weights >= 0).all())


def _without_dictionaries(text: bytes, name: str) -> bytes:
    """NetworkX writes `u v {'weight': 1}`; only the number is kept, and nothing is evaluated."""
    if not re.search(rb"(?m)^[^#\n]*[\s,;]\{('.*|)\}\s*$", text[:4096]):
        return text
    entry = rb"(?m)\{[^\n]*?'%s': (?:np\.\w+\()?([^,})\n]*)[^\n]*" % re.escape(name.encode())
    text = re.sub(entry, rb"\1", text)
    if left := re.search(rb"(?m)\{[^\n]*$", text):
        raise InputError(
            f"line {line_at(text, left.start())}: the edge has no {name!r}; name another "
            "attribute with --weight"
        )
    return text
