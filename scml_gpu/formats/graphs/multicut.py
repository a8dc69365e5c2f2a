"""MULTICUT files, as LPMP and RAMA read them. Nodes are indices, so unused ones count too."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from scml_gpu.errors import InputError
from scml_gpu.formats.graphs.counts import apply_counts, take_counts
from scml_gpu.formats.graphs.edgelist import read_layout
from scml_gpu.formats.graphs.request import Request
from scml_gpu.formats.tables.numbers import parse_ids, parse_weights
from scml_gpu.formats.tables.table import read_any, read_regular
from scml_gpu.formats.tables.text import HEAD, head_lines, line_at
from scml_gpu.graph.edges import EdgeList, validate_edges
from scml_gpu.runtime.limits import MAX_NODES
from scml_kernels.level import Index

HEADING = "(?:LIFTED[ _-])?MULTICUT"
OTHER_PROBLEMS = (
    r"MAX[ _-]?CUT|(ASYMMETRIC[ _-])?MULTI-?WAY[ _-]?CUT|PARTITIONABLE CLASSES|NODE COSTS"
    r"|MARKOV|BAYES|(HIGHER[ _-]ORDER[ _-])MULTICUT"
)
COMMENT = rb"(?m)^[ \t]*c(?!osts?[\s,;]).*"  # but not a header that begins with the costs
SECTION = rb'(?m)^[ \t"]*([A-Z][A-Z _-]*[A-Z])[ \t,;"]*$'


def refuse_other_problem(lines: Iterable[str]) -> None:
    for line in lines:
        if found := re.fullmatch(rf'"?({OTHER_PROBLEMS})[\s,;"]*', line.strip(), re.IGNORECASE):
            raise InputError(f"it holds another problem than multicut: {found[1]}")


def read_multicut(text: bytes, request: Request) -> EdgeList:
    refuse_other_problem(head_lines(text)[:100])
    if b"c" in text:
        text = re.sub(COMMENT, b"", text)
    if heading := re.search(rf'(?im)^[ \t"]*{HEADING}[ \t,;"]*$'.encode(), text[:HEAD]):
        blank_lines = b"\n" * text.count(b"\n", 0, heading.end())
        text = blank_lines + memoryview(text)[heading.end() :]  # a slice would be one more copy
    text, lifted_text = _split_sections(text)
    text, counts = take_counts(text, least_fields=1)
    own = _read_edges(text, request)
    lifted = _read_edges(lifted_text, request) if lifted_text else None
    if lifted is not None and lifted.n_edges:
        request.notes.append(f"lifted edges: {lifted.n_edges:,}")
        own = own._replace(n_nodes=max(own.n_nodes, lifted.n_nodes), lifted=lifted)
    if counts is None:
        return own
    own = apply_counts(own, counts, prefers_from_1=False)
    request.notes.append(f"the nodes count from {0 if own.ids is None else 1}")
    return own


def _split_sections(text: bytes) -> tuple[bytes, bytes]:
    """Return the edges and the lifted edges, each on the lines where they were."""
    has_capitals = any(letter in text for letter in (b"I", b"O", b"A", b"T"))  # spares the search
    own, lifted = text, b""
    for section in re.finditer(SECTION, text) if has_capitals else ():
        name, line = section[1].decode(), line_at(text, section.start())
        if re.fullmatch("LIFTED( EDGES)?", name) and not lifted:
            own, lifted = text[: section.start()], b"\n" * line + text[section.end() + 1 :]
        elif re.search(rb"\d", text[: section.start()]):  # before the edges, it is a header
            raise InputError(f"line {line}: the section {name} is no part of a multicut problem")
    return own, lifted


def _read_edges(text: bytes, request: Request) -> EdgeList:
    layout = read_layout(text, request)
    if layout is None:
        return validate_edges([], [])
    plain = request.decimal != "," and layout.separator != ";"
    columns = plain and read_regular(text, layout, [pa.uint32(), pa.uint32(), pa.float64()])
    if columns:
        edges, weights = np.empty((len(columns[2]), 2), Index), columns[2].to_numpy()
        for side in (0, 1):
            np.concatenate([chunk.to_numpy() for chunk in columns[side].chunks], out=edges[:, side])
        if edges.max() < MAX_NODES and max(weights.max(), -weights.min()) < 2**53:
            return validate_edges(edges, weights)
    first, *others = read_any(text, layout)
    names, edges = parse_ids(first, others[0], fractions_are_names=False)
    if names is not None:
        wrong = np.array([not (name.isdecimal() and len(name) < 10) for name in names])[edges]
        if not wrong.any():
            edges = np.take(names.astype(np.int64), edges)
    else:
        wrong = (edges < 0) | (edges >= MAX_NODES)
    if wrong.any():
        raise InputError(
            f"line {first.lines[wrong.any(axis=1).argmax()]}: MULTICUT nodes are indices from 0 to "
            f"the limit of {MAX_NODES:,}; for other ids use --format edgelist"
        )
    return validate_edges(edges, parse_weights(others[1], request.decimal, layout.separator))
