"""The stages and what each one stores. This is also the description of the work folder.

A stage has the folder of its name, with a folder for each tile, or just `0` if it sees the whole
image. That holds one NPY file for each field of its record. Names on disk never change.

Every list of labels begins with MASKED and UNASSIGNED.

Voxels join to *fragments*, which are clustered in each block. A *group* is a few fragments of one
such cluster. Blocks hand on groups, and the clusters of all groups are the *segments*.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from scml_gpu.imaging.blockwise.label_volume import Lookup
from scml_gpu.imaging.blockwise.store import Stage, StoredAs
from scml_kernels.level import Array, Edges, Labels, Mask, Weights
from scml_kernels.voxels import MASKED, UNASSIGNED, Affinities

# The meaning of the numbers in each field `counts`, `reduced_size` and `stats`.
GRAPH_COUNTS = np.dtype([(name, "i8") for name in ("nodes", "edges", "repulsion")])
GRAPH_SIZE = np.dtype([(name, "i8") for name in ("nodes", "edges")])
SOLVE_STATS = np.dtype(
    [(n, "f8") for n in ("nodes", "edges", "clusters", "cut", "lower_bound", "z_value", "optimal")]
)
ABSENT: Any = None  # a field whose input was not given, and which has no file


def pack(columns: np.dtype, **values: float) -> Array:
    """Put named numbers into one array, in the order of the columns."""
    return np.array([values[name] for name in columns.names or ()], columns[0])


def unpack(columns: np.dtype, array: Array) -> dict[str, Any]:
    """Return the numbers of such an array by name."""
    return dict(zip(columns.names or (), array.tolist(), strict=True))


@dataclass(frozen=True)
class Checksums:
    """The CRC-32 of each image in a tile and its halo."""

    input: Array
    mask: Mask = ABSENT
    superpixels: Array = ABSENT
    markers: Array = ABSENT


@dataclass(frozen=True)
class BlockGroups:
    """The groups of fragments in a tile's blocks, each of which was solved alone."""

    image: Labels
    nearest: Annotated[Affinities, StoredAs("faces")]  # for the walls on seams, and the fill
    # Of the edges that leave their block, by offset and then by block.
    outgoing: Annotated[Affinities, StoredAs("stubs")]
    sizes: Array
    confident: Annotated[Array, StoredAs("firm")]  # each group's voxels with no doubtful edge
    edges: Edges  # between the groups of one block
    weights: Weights
    counts: Annotated[Array, StoredAs("graph")]  # of the fragments' graph
    leaders: Labels  # for each group, the first of its cluster
    marks: Array = ABSENT  # each group's marker, or 0
    claims: Array = ABSENT  # how strongly that claims it


@dataclass(frozen=True)
class TileEdges:
    """The summed edges that start in a tile and end in another block, by global ids."""

    edges: Edges
    weights: Weights
    counts: Annotated[Array, StoredAs("graph")]


@dataclass(frozen=True)
class Segments(Lookup):
    sizes: Array


@dataclass(frozen=True)
class SolvedSegments(Segments):
    confident: Annotated[Array, StoredAs("firm")]
    cut: Array
    counts: Annotated[Array, StoredAs("graph")]  # of the graph of all fragments
    reduced_size: Annotated[Array, StoredAs("last")]
    marks: Array = ABSENT


@dataclass(frozen=True)
class TileSuperpixels:
    """The superpixels in a tile, and their region adjacency graph."""

    image: Labels
    sizes: Array
    ids: Array  # the caller's
    firsts: Array  # the position of each one's first voxel
    edges: Edges
    heights: Array  # the boundary probability, summed over each contact
    faces: Array  # the size of each contact
    marks: Array = ABSENT


@dataclass(frozen=True)
class SuperpixelNodes(Segments):
    marks: Array


@dataclass(frozen=True)
class SolvedSuperpixels(Segments):
    stats: Annotated[Array, StoredAs("solved")]


@dataclass(frozen=True)
class FilledTile:
    image: Labels
    labels: Labels  # those that occur in it
    firsts: Array  # the position of each one's first voxel there


@dataclass(frozen=True)
class UnreachedNeighbours:
    labels: Labels  # the unreached areas that occur in a tile
    firsts: Array
    # The highest segment that each one touches there.
    touched: Annotated[Labels, StoredAs("shores")]


@dataclass(frozen=True)
class Numbering(Lookup):
    unreached: Annotated[Labels, StoredAs("rest")]  # the final label of each unreached area
    count: Array


class MulticutStages(NamedTuple):
    blocks: Stage[BlockGroups]
    ids: Stage[Lookup]  # a global id for each group of each block
    edges: Stage[TileEdges]
    segments: Stage[SolvedSegments]


def _components(prefix: str) -> MulticutStages:
    """Connected components are found as a multicut in which all edges attract."""
    return MulticutStages._make(Stage(f"{prefix}-{each.name}", each.record) for each in MULTICUT)


CHECKSUMS = Stage("checksums", Checksums)
MULTICUT = MulticutStages(
    Stage("parts", BlockGroups, progress=0.62, reads_input=True),
    Stage("seams-ids", Lookup),
    Stage("seams", TileEdges, progress=0.68),
    Stage("segments", SolvedSegments, progress=0.72),
)
# With superpixels, these three take the place of those of their names.
SUPERPIXELS = Stage("parts", TileSuperpixels, progress=0.62, reads_input=True)
SUPERPIXEL_NODES = Stage("seams-ids", SuperpixelNodes)
SUPERPIXEL_SEGMENTS = Stage("segments", SolvedSuperpixels, progress=0.72)
SPLIT = _components("split")
SIZE_FILTER = Stage("segments-kept", Segments)
FILL = Stage("flood", FilledTile, progress=0.92)
UNREACHED = _components("rest")
UNREACHED_NEIGHBOURS = Stage("rest-shores", UnreachedNeighbours)
NUMBERING = Stage("write-labels", Numbering)
UNREACHED_NUMBERING = Stage("write-rest", Lookup)

STAGES: list[Stage[Any]] = [
    *(CHECKSUMS, *MULTICUT, *SPLIT, SIZE_FILTER, FILL),
    *(*UNREACHED, UNREACHED_NEIGHBOURS, NUMBERING, UNREACHED_NUMBERING),
]


def keep_special_labels(table: Labels, spans: Array) -> Labels:
    """Let each tile's MASKED and UNASSIGNED stand for themselves in a lookup table."""
    starts, stops = spans.T
    table[starts[starts < stops] + MASKED] = MASKED
    table[starts[starts < stops] + UNASSIGNED] = UNASSIGNED
    return table
