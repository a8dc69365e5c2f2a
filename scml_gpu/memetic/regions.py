"""Cutting regions out of a large graph, and patching the labels that all islands hold.

A *region* is a ball of nodes, with one pinned node for each cluster that it touches outside. A
*patch* is those of its nodes that an island would give another label.
"""

import math
from typing import NamedTuple

import numpy as np

from scml_gpu.multilevel.cycle import Clustering, make_connected
from scml_gpu.presets import Regions
from scml_kernels.backend import SERIAL
from scml_kernels.host import regions
from scml_kernels.host.crossover import align_labels
from scml_kernels.host.ordering import canonicalize
from scml_kernels.host.regions import Arcs
from scml_kernels.level import Array, Index, Labels, Level
from scml_kernels.stencil import AnyLevel


class Region(NamedTuple):
    nodes: Array  # of the graph; they come first in the level, and then the pinned ones
    level: Level
    names: Labels  # the label that each node of the level has on the board


class Patch(NamedTuple):
    gain: int  # if nothing else changes meanwhile
    nodes: Array
    labels: Labels


def choose_region_edges(level: AnyLevel) -> int | None:
    """Return the size of the graph's regions, or None if it has none.

    It has regions if a ball of a small share of its edges can keep most of its arcs inside.
    Whether a patch keeps a cluster connected, as lifted edges need, cannot be told from a region.
    """
    most, size = min(Regions.MOST_EDGES, Regions.MOST_SHARE * level.n_edges), Regions.EDGES
    if level.is_lifted or size > most:
        return None
    probes = regions.choose_probes(Arcs.of(level), level.n_nodes, Regions.PROBES)
    chosen, leak = None, math.inf
    while size <= most and leak > Regions.GOOD_LEAK:
        allowed = Regions.MOST_LEAK if size < Regions.MOST_EDGES else Regions.MOST_LEAK_OF_LARGEST
        if (leak := _measure_leak(level, probes, size, allowed)) <= allowed:
            chosen = size
        size *= 2
    return chosen


def _measure_leak(level: AnyLevel, probes: Array, size: int, allowed: float) -> float:
    """Return the mean share of a region's arcs that leave it, or infinity if that is too high.

    A graph in crumbs, which cannot fill a region, counts as leaking too.
    """
    leak, edges = 0.0, 0
    for centre in probes.tolist():
        nodes = find_nodes_around(level, centre, size)
        leaves = regions.list_edges(Arcs.of(level), nodes, _allocate_places(level))[2]
        leak += leaves.sum() / max(2 * len(leaves) - leaves.sum(), 1) / len(probes)
        edges += len(leaves)
        if leak > allowed:
            return math.inf
    return leak if edges >= len(probes) * Regions.EDGES / 4 else math.inf


def find_nodes_around(level: AnyLevel, centre: int, n_edges: int) -> Array:
    """Take the nearer half of a ball, by smoothed hops, since long edges would leave holes."""
    arcs = Arcs.of(level)
    ball, hops, n_arcs = regions.gather_ball(arcs, centre, 4 * n_edges, _allocate_places(level))
    order = np.argsort(ball)
    ball, hops = ball[order], hops[order]
    if n_arcs <= 2 * n_edges:
        return ball
    size = 1 + (len(ball) - 1) * 2 * n_edges // n_arcs
    nearness = regions.smooth_hops(arcs, ball, hops, _allocate_places(level))
    return ball[nearness >= np.partition(nearness, -size)[-size]]


def _allocate_places(level: AnyLevel) -> Array:
    return np.zeros(level.n_nodes, Index)


class Board:
    """The labels that all islands hold alike. They are below 2n, and a cluster may lie in parts."""

    def __init__(self, level: AnyLevel, start: Clustering) -> None:
        self.level, self.labels, self.cut = level, start.labels, start.cut

    def cut_out(self, nodes: Array) -> Region:
        """Patches may be merged meanwhile, since any labels make a valid region."""
        listed = regions.list_edges(Arcs.of(self.level), nodes, _allocate_places(self.level))
        edges, weights, leaves = listed
        outer, numbers = np.unique(self.labels[edges[leaves, 1]], return_inverse=True)
        edges[leaves, 1] = len(nodes) + numbers
        names = np.concatenate([self.labels[nodes], outer])
        level = canonicalize(SERIAL.build(len(names), edges, weights))
        return Region(nodes, level._replace(pinned=np.arange(len(names)) >= len(nodes)), names)

    def merge(self, patches: list[Patch]) -> None:
        """Apply what still gains, the most promising first. So regions may overlap, or be stale."""
        arcs, places = Arcs.of(self.level), _allocate_places(self.level)
        for _, nodes, wanted in sorted(patches, key=lambda patch: -patch.gain):
            self.cut -= regions.apply_patch(arcs, self.labels, nodes, wanted, places)


def cross(level: AnyLevel, first: Clustering, second: Clustering) -> Clustering:
    """Do a partition crossover as one patch, which needs no rows."""
    parts = SERIAL.split(level, first.labels, second.labels)
    aligned = align_labels(first.labels, second.labels, parts)
    nodes = np.flatnonzero(aligned != first.labels).astype(Index)
    board = Board(level, first._replace(labels=first.labels.copy()))
    board.merge([Patch(0, nodes, aligned[nodes])])
    return make_connected(SERIAL, level, board.labels)
