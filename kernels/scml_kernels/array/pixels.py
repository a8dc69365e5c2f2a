"""Clustering and moving a stencil's pixels. The twin of cpu/pixels.py: change both together."""

from typing import Any

from scml_kernels.array.clusters import unite_pairs
from scml_kernels.array.segments import LOW
from scml_kernels.level import Array, Index, Labels, Mask
from scml_kernels.stencil import LUCK_BITS, MULTIPLIER, Stencil
from scml_kernels.voxels import pitches


def join_calm_pixels(xp: Any, stencil: Stencil, side: int, firm: int) -> tuple[Labels, Mask]:
    """Label the connected calm pixels of each cell by their first, and leave all others alone.

    A pixel is *calm* if it has edges, and all weigh at least `firm`, which is at least 1. Cells are
    cubes with this side, a power of two. Also return the other pixels that something attracts.
    """
    n, pixels = stencil.n_nodes, xp.arange(stencil.n_nodes, dtype=Index)
    _, pulls = _gather(xp, stencil, pixels, pixels)
    is_calm = stencil.is_attracted & ((pulls == 0) | (pulls >= firm)).all(axis=0)
    roots, places = pixels.copy(), _locate(stencil, pixels)
    for along, pitch, place in zip(
        places, pitches(stencil.shape), stencil.nearest_places, strict=True
    ):
        if place >= 0:
            before = xp.maximum(pixels, pitch) - Index(pitch)
            joins = (along % side != 0) & (stencil.weights[place : place + n] > 0)
            roots = unite_pairs(xp, roots, pixels, before, joins & is_calm & is_calm[before])
    return roots, stencil.is_attracted & ~is_calm


def find_unsettled(xp: Any, stencil: Stencil, labels: Labels, heat: int) -> Mask:
    """Find the attracted pixels that are not held by the heat more than all others pull."""
    seen, pulls = _gather(xp, stencil, labels, xp.arange(stencil.n_nodes))
    margins = xp.where(seen == labels, pulls, -xp.maximum(pulls, 0)).sum(axis=0)
    return stencil.is_attracted & (margins < heat)


def move_pixels(
    xp: Any, stencil: Stencil, labels: Labels, active: Mask, salt: int, heat: int, wake: bool
) -> None:
    """Give each active pixel one move in place, a colour at a time, so that all gains are exact.

    A pixel takes its best other cluster, or else leaves to be alone, if that gains or loses less
    than a random share of the heat. With `wake`, it stays active only if the heat might still move
    it, and its move activates the neighbours that it may unsettle.
    """
    count, z_step, y_step = stencil.colouring
    z, y, x = _locate(stencil, xp.arange(stencil.n_nodes))
    colours = (x + y_step * y + z_step * z) % count
    for colour in range(count):
        pixels = xp.flatnonzero(active & (colours == colour))  # waits
        own, (seen, pulls) = labels[pixels], _gather(xp, stencil, labels, pixels)
        targets, gains = _propose(xp, own, stencil.n_nodes + pixels, seen, pulls, salt)
        luck = _hash(stencil.n_nodes + pixels, salt) >> 32 - LUCK_BITS
        # On weights of ±1, ties must move.
        moves = (gains + (luck * heat >> LUCK_BITS) + (heat > 0) > 0) & (targets != own)
        labels[pixels] = xp.where(moves, targets, own)
        if wake:
            active[pixels] = (heat > 0) & (gains + heat > 0) & (targets != own)
            is_upset = moves & (pulls != 0) & ((seen == targets) != (pulls > 0))
            active[(pixels + stencil.arcs[:, :1])[is_upset]] = True  # waits


def _propose(
    xp: Any, own: Labels, alone: Array, seen: Labels, pulls: Array, salt: int
) -> tuple[Array, Array]:
    """Return each pixel's other label of greatest (connection, rank), and the gain of moving."""

    def connect(labels: Array) -> Array:
        return xp.where(seen == labels, pulls, 0).sum(axis=0)

    targets, best, best_rank = alone, xp.zeros(len(own), xp.int64), LOW
    for labels in seen.astype(xp.int64):
        connection, rank = connect(labels), _hash(labels, salt)
        wins = (connection + (rank > best_rank) > best) & (labels != own)
        targets, best = xp.where(wins, labels, targets), xp.where(wins, connection, best)
        best_rank = xp.where(wins, rank, best_rank)
    return targets, connect(targets) - connect(own)


def _gather(xp: Any, stencil: Stencil, labels: Labels, pixels: Array) -> tuple[Labels, Array]:
    """Return, by arc and pixel, the label at its end and its weight."""
    ends = xp.clip(pixels + stencil.arcs[:, :1], 0, stencil.n_nodes - 1)
    return labels[ends], stencil.weights[pixels + stencil.arcs[:, 1:]].astype(xp.int64)


def _locate(stencil: Stencil, pixels: Array) -> tuple[Array, Array, Array]:
    _, height, width = stencil.shape
    return pixels // (height * width), pixels // width % height, pixels % width


def _hash(values: Array, salt: int) -> Array:
    return (values ^ salt) * MULTIPLIER & LOW
