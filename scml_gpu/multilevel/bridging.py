"""Joins across thin walls, which lifted edges reward and no single move can make."""

import numpy as np

from scml_gpu.multilevel.cycle import Clustering, connected
from scml_gpu.multilevel.regions import best_of_both
from scml_kernels.backend import HOST
from scml_kernels.host.bridges import bridge
from scml_kernels.host.ordering import canonical
from scml_kernels.level import Array, Index, Level

ROUNDS = 3


def bridged(level: Level, best: Clustering) -> Clustering:
    """Never worse. It comes last, since refinement would move the nodes of a bridge back."""
    for _ in range(ROUNDS):
        labels, sizes = best.labels.copy(), np.bincount(best.labels)
        partners, gains = _partners(HOST.contract(level, labels, False)[0], sizes)
        members, starts = (
            np.argsort(labels, kind="stable").astype(Index),
            np.append(0, sizes.cumsum()),
        )
        bridge(level, labels, members, starts, partners, gains)
        if (partners == np.arange(len(sizes))).all():
            break
        while (partners[partners] != partners).any():
            partners = partners[partners]
        # A bridge may cut a wall in two, and lose more by that than it gains.
        found = best_of_both(level, best, connected(HOST, level, partners[labels]))
        if found.cut == best.cut:
            break
        best = found
    return best


def _partners(clusters: Level, sizes: Array) -> tuple[Array, Array]:
    """For each cluster, the larger one that attracts it most without touching it, and their tie."""
    offsets, targets, weights = canonical(clusters)[:3]
    partners, gains = np.arange(len(sizes), dtype=Index), np.zeros(len(sizes), np.int64)
    owners, ranks = (
        np.repeat(partners, np.diff(offsets)),
        np.argsort(np.argsort(sizes, kind="stable")),
    )
    wanted = (weights > 0) & (weights & clusters.touching == 0) & (ranks[targets] > ranks[owners])
    if len(clusters.pinned):
        wanted &= ~(clusters.pinned[owners] & clusters.pinned[targets])
    arcs = np.flatnonzero(wanted)
    arcs = arcs[np.argsort(-weights[arcs], kind="stable")]
    choosers, firsts = np.unique(owners[arcs], return_index=True)
    partners[choosers], gains[choosers] = targets[arcs[firsts]], weights[arcs[firsts]]
    return partners, gains
