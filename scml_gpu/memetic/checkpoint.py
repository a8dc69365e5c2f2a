"""A population on disk.

Format 1 is one NPZ file, `checkpoint.npz`, with the arrays `version`, `graph` (a SHA-256 of the
graph, in hex, and then one of any markers and lifted edges), `generation`, and `labels` (one row an
individual, best first).
"""

import hashlib
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.constraints import Constraints
from scml_gpu.graph.signed import SignedGraph
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.runtime.archives import load_arrays
from scml_gpu.runtime.files import PathLike, atomic, check_writable
from scml_kernels.level import Array, Index, Labels

VERSION = 1
CHECKPOINT_FILE = "checkpoint.npz"
MOST_LABELS = 4_000_000  # in one file, beyond those of the best individual
# The fingerprint sorts a part of the edges at a time. With real weights, each part reads them all.
LEAST_PART_EDGES, MOST_PARTS = 1 << 18, 24


class Saved(NamedTuple):
    labels: Labels
    generation: int


class Checkpoint:
    def __init__(self, folder: PathLike, graph: SignedGraph, constraints: Constraints) -> None:
        self.path, self.n_nodes = Path(folder, CHECKPOINT_FILE), graph.n_nodes
        self.fingerprint = fingerprint(graph) + (
            "" if constraints.is_empty else constraints.digest()
        )

    def open(self) -> Saved | None:
        """Return what is there to resume from. Anything unusable is refused and left as it is."""
        try:
            saved = self._read() if self.path.exists() else None
        except InputError as error:
            raise InputError(
                f"cannot resume from the checkpoint {self.path}: {error}. It is left untouched; "
                "move it away or choose another folder"
            ) from error
        except OSError as error:
            raise InputError(f"cannot use {self.path.parent} for checkpoints: {error}") from error
        check_writable(self.path)
        return saved

    def _read(self) -> Saved:
        arrays = load_arrays(self.path)
        version, generation = arrays.get("version"), arrays.get("generation")
        if version is None or version.shape != () or version.dtype.kind not in "iu":
            raise InputError("it is damaged, or no checkpoint: it has no version")
        if version != VERSION:
            raise InputError(f"it has format {version}, and this release reads format {VERSION}")
        labels = arrays.get("labels")
        if labels is None or generation is None or "graph" not in arrays:
            raise InputError("it is damaged: an array is missing")
        if str(arrays["graph"]) != self.fingerprint:
            is_same_graph = str(arrays["graph"])[:64] == self.fingerprint[:64]
            raise InputError(
                "it has other markers or lifted edges"
                if is_same_graph
                else "it belongs to another graph"
            )
        if (
            labels.shape[1:] != (self.n_nodes,)
            or labels.dtype != Index
            or (labels >= self.n_nodes).any()
            or (generation.shape, generation.dtype.kind) != ((), "i")
            or generation < 0
        ):
            raise InputError("it is damaged: its arrays do not fit the graph")
        return Saved(labels, int(generation))

    def save(self, individuals: list[Clustering], generation: int) -> None:
        ranked = sorted(individuals, key=lambda member: member.cut)
        kept = ranked[: 1 + MOST_LABELS // max(1, self.n_nodes)]
        with atomic(self.path) as scratch:
            labels = np.stack([member.labels for member in kept])
            np.savez(
                scratch,
                version=VERSION,
                graph=self.fingerprint,
                generation=generation,
                labels=labels,
            )
            load_arrays(scratch)  # only a file that can be read may replace the last one


def fingerprint(graph: SignedGraph) -> str:
    """Hash the caller's own weights in sorted order, which outlives any inner layout.

    All keys come before all weights. Going through the edges twice saves holding either.
    """
    digest = hashlib.sha256(str(graph.n_nodes).encode())
    for side in range(2):
        for keys_and_weights in _list_sorted_edges(graph):
            digest.update(keys_and_weights[side].data)
    return digest.hexdigest()


def _list_sorted_edges(graph: SignedGraph) -> Iterator[tuple[Array, Array]]:
    """Yield the keys and the weights of the edges, by ranges of their lower ends."""
    count = min(1 + graph.n_edges // LEAST_PART_EDGES, MOST_PARTS)
    for start, stop in pairwise(graph.n_nodes * part // count for part in range(count + 1)):
        edges, weights = graph.list_edges_from(start, stop)
        keys = edges[:, 0].astype("<i8") << 32 | edges[:, 1]
        order = np.argsort(keys, kind="stable")  # which is quick on runs that are in order
        yield keys[order], weights[order].astype("<f8")
