"""The line with the counts of nodes and edges that may stand before a list of edges."""

import re
from typing import NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.formats.tables.text import HEAD, line_at
from scml_gpu.graph.edges import EdgeList
from scml_gpu.runtime.limits import check_size
from scml_kernels.level import Index

# After blank lines and comments: one or two whole numbers, and then a row of three cells or none.
COUNTS = re.compile(
    rb"(?:[ \t]*(?:[#%].*)?\n)*+[ \t]*(?P<line>(\d{1,18})(?:[ \t,;]+(\d{1,18}))?[ \t,;]*)"
    rb"(?=\s*\Z|\n(?:[ \t]*(?:[#%].*)?\n)*+[ \t]*\d+[ \t,;]+\d+[ \t,;]+[^\s,;])"
)


class Counts(NamedTuple):
    line: int
    n_nodes: int
    n_edges: int | None


def take_counts(text: bytes, least_fields: int) -> tuple[bytes, Counts | None]:
    """Return the text with that line left blank, and what it says."""
    found = COUNTS.match(text[:HEAD])
    if not found or (least_fields == 2 and not (found[3] and text[found.end() :].strip())):
        return text, None
    start, end = found.span("line")
    counts = Counts(line_at(text, start), int(found[2]), int(found[3]) if found[3] else None)
    return text[:start] + text[end:], counts


def apply_counts(source: EdgeList, counts: Counts, *, prefers_from_1: bool) -> EdgeList:
    """Check edges between indices, and add the nodes that have none.

    The nodes count from 0 if an edge has node 0, from 1 if one has node n, and else as preferred.
    """
    lists = [source, *([source.lifted] if source.lifted else [])]
    if counts.n_edges not in (None, source.n_edges, sum(each.n_edges for each in lists)):
        raise InputError(
            f"line {counts.line}: the weight is missing, or if these are the counts of nodes and "
            f"edges, the file is incomplete: {counts.n_edges:,} are declared, and "
            f"{source.n_edges:,} follow"
        )
    n = counts.n_nodes
    check_size(n, 0)
    fits_from_1 = source.n_nodes <= n + 1 and all(each.edges.all() for each in lists)
    if not (fits_from_1 and (prefers_from_1 or source.n_nodes == n + 1)):
        return source._replace(n_nodes=max(n, source.n_nodes))
    own, *lifted = (each._replace(n_nodes=n, edges=each.edges - Index(1)) for each in lists)
    return own._replace(ids=np.arange(1, n + 1), lifted=lifted[0] if lifted else None)
