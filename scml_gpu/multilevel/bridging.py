"""Joins across thin boundaries, which lifted edges reward and no single move can make."""

import numpy as np

from scml_gpu.multilevel.cycle import Clustering, make_connected, partition_crossover
from scml_gpu.presets import BRIDGING_ROUNDS
from scml_kernels.backend import SERIAL
from scml_kernels.host.bridges import bridge
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Array, Index, Level


def bridge_clusters(level: Level, best: Clustering) -> Clustering:
    """Join clusters along paths where that lowers the cut."""
    for _ in range(BRIDGING_ROUNDS):
        labels, sizes = best.labels.copy(), np.bincount(best.labels)
        partners, gains = _find_partners(SERIAL.contract(level, labels, False)[0], sizes)
        members = np.argsort(labels, kind="stable").astype(Index)
        starts = np.append(0, sizes.cumsum())
        bridge(level, labels, members, starts, partners, gains)
        if (partners == np.arange(len(sizes))).all():
            break
        while (partners[partners] != partners).any():
            partners = partners[partners]
        # A bridge may cut a boundary in two, and lose more by that than it gains.
        found = partition_crossover(level, best, make_connected(SERIAL, level, partners[labels]))
        if found.cut == best.cut:
            break
        best = found
    return best


def _find_partners(clusters: Level, sizes: Array) -> tuple[Array, Array]:
    """Find, for each cluster, the larger one that attracts it most without touching it."""
    offsets, targets, weights = canonicalize(clusters).rows
    partners, gains = np.arange(len(sizes), dtype=Index), np.zeros(len(sizes), np.int64)
    owners = np.repeat(partners, np.diff(offsets))
    ranks = np.argsort(np.argsort(sizes, kind="stable"))
    wanted = (weights > 0) & (weights & clusters.touching == 0) & (ranks[targets] > ranks[owners])
    if len(clusters.pinned):
        wanted &= ~(clusters.pinned[owners] & clusters.pinned[targets])
    arcs = np.flatnonzero(wanted)
    arcs = arcs[np.argsort(-weights[arcs], kind="stable")]
    choosers, firsts = np.unique(owners[arcs], return_index=True)
    partners[choosers], gains[choosers] = targets[arcs[firsts]], weights[arcs[firsts]]
    return partners, gains
