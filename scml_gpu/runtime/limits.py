"""The largest input that is accepted."""

import math
from collections.abc import Sequence

from scml_gpu.errors import InputError
from scml_gpu.runtime.machine import memory_bytes

MAX_NODES = 500_000_000  # labels reach twice the node count, and must fit 31 bits
MAX_EDGES = 1_000_000_000  # each edge is two arcs, counted in 31 bits
MAX_PLANE_CELLS = 2_000_000_000  # of a stencil, whose contraction counts its arcs in 32 bits
BYTES_PER_NODE = 64  # the least that a solve needs
ALWAYS_FITTING_NODES = 100  # for which it is not worth asking the system
BYTES_PER_EDGE = 120  # with the lists that an image's last graph is built from
MAX_VALUES = 10**13  # in an image, with all its channels and time points
MAX_FRAMES = 1_000_000
MAX_CHANNELS = 1024
MAX_UNPACKED_BYTES = 4 * 2**30  # or a quarter of the memory, if that is less


def check_size(n_nodes: int, n_edges: int, advice: str = "") -> None:
    """Refuse a graph past the limits, before anything is allocated for it."""
    if n_nodes > MAX_NODES:
        raise InputError(f"{n_nodes:,} nodes are past the limit of {MAX_NODES:,}{advice}")
    if n_edges > MAX_EDGES:
        raise InputError(f"{n_edges:,} edges are past the limit of {MAX_EDGES:,}")
    if n_nodes > ALWAYS_FITTING_NODES and n_nodes * BYTES_PER_NODE > memory_bytes():
        raise InputError(
            f"{n_nodes:,} nodes are past the limit of {int(memory_bytes()) // BYTES_PER_NODE:,} "
            f"that this machine's memory sets{advice}"
        )


def check_planes_size(n_nodes: int, n_planes: int, item_size: int) -> None:
    """Refuse an image whose graph has too many places for edges, one for each pixel and offset."""
    check_size(n_nodes, 0)
    limit = int(min(MAX_PLANE_CELLS, memory_bytes() / item_size))
    if n_nodes * n_planes > limit:
        raise InputError(
            f"{n_nodes:,} pixels with {n_planes} offsets are past the limit of {limit:,} edges"
        )


def check_image_size(shape: Sequence[int], name: str) -> None:
    if math.prod(map(int, shape)) > MAX_VALUES:
        raise InputError(
            f"{name} of shape {tuple(shape)} is past the limit of {MAX_VALUES:,} values; "
            "segment a part of it, or a coarser level"
        )


def check_count(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {things} are past the limit of {limit:,}; check the axes")


def check_unpacked_size(size: int) -> None:
    limit = int(min(MAX_UNPACKED_BYTES, memory_bytes() / 4))
    if size > limit:
        raise InputError(
            f"it unpacks to more than the limit of {limit:,} bytes for compressed input; "
            "if that is intended, unpack it first"
        )


def check_reduced_graph(n_edges: int) -> None:
    """Refuse an image whose blocks leave more than can be solved at once."""
    limit = int(min(MAX_EDGES, memory_bytes() / BYTES_PER_EDGE))
    if n_edges > limit:
        raise InputError(
            f"about {n_edges:,} edges would be left to solve at once, in "
            f"{n_edges * BYTES_PER_EDGE / 1e9:,.0f} GB; that is past the limit of {limit:,} edges "
            "on this machine. Segment a part of the image, or a coarser level of it"
        )
