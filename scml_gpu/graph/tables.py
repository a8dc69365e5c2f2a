"""Data frames as graphs: a table of edges, or a matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.columns import (
    ASK,
    choose_columns,
    is_only_by_position,
    names_edges,
    refuse_votes,
)
from scml_gpu.graph.edges import EdgeList, validate_edges
from scml_gpu.graph.frames import Frame
from scml_gpu.graph.matrices import from_frame, read_square
from scml_gpu.graph.squares import Square, Verdict, judge_square
from scml_kernels.level import Array

RENAME = "name the three that count source, target and weight, or pass weights='name'"


def adapt_frame(frame: Frame, weight: str | None, n_nodes: Any) -> EdgeList:
    square = _as_square(frame) if weight is None else None
    if square and judge_square(square) is not Verdict.EDGES:
        return from_frame(frame)
    try:
        return from_table(frame, None, weight, n_nodes)
    except InputError as error:
        raise InputError(str(error).replace(ASK, RENAME)) from error


def _as_square(frame: Frame) -> Square | None:
    if len(frame.table) != len(frame.names):
        return None
    rows, columns = frame.row_names, frame.table.columns
    shares_names = set(columns) == set(rows or ())  # any other index only tells rows apart
    try:
        values = read_square(frame)
    except InputError:
        if shares_names and not all(isinstance(name, int) for name in columns):
            raise
        return None
    is_array = all(isinstance(name, int) for name in columns)
    return Square(values, rows if shares_names else None, columns, is_array)


def from_table(
    frame: Frame, columns: Sequence[str | int] | None, weight: str | None, n_nodes: Any = None
) -> EdgeList:
    """Read a table of edges. Its nodes are ids, as in an edge list; with `n_nodes`, indices."""
    chosen = choose_columns(frame.names, frame.are_numeric, columns, weight)
    for at in chosen:
        if (missing := frame.table.get_column(frame.table.columns[at]).is_null()).any():
            raise InputError(f"row {missing.to_numpy().argmax() + 1}: {frame.names[at]} is missing")
    weights = frame.read_column(chosen[2])
    if columns is None and is_only_by_position(frame.names, chosen):
        fractional = [
            frame.names[at]
            for at in chosen
            if frame.are_numeric[at] and _has_fractions(frame.read_column(at))
        ]
        if len(fractional) == 1 and fractional != [frame.names[chosen[2]]]:
            raise InputError(f"a node in {fractional[0]} is a fraction; {ASK}")
    ends = frame.stack(chosen[:2])
    if columns is None and not names_edges(frame.names):
        refuse_votes(ends, weights)
    return validate_edges(ends, weights, n_nodes, relabel=n_nodes is None)


def _has_fractions(values: Array) -> bool:
    with np.errstate(invalid="ignore"):
        return values.dtype.kind not in "iu" and bool((values.astype(float) % 1 > 0).any())
