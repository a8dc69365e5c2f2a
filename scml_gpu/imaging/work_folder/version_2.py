"""What the checksums of a work folder of format 2 covered around each tile."""

import math

from scml_gpu.imaging.prediction.affinities import THICK_FROM, PredictedAffinities
from scml_kernels.voxels import Shape

Halo = tuple[Shape, Shape]  # the voxels before a tile, and after it


def list_halos(affinities: PredictedAffinities) -> list[Halo]:
    """List the halos that its derived offsets may have needed. It did not store which it had."""
    sizes, halos = affinities.prediction.blocking.anisotropy, []
    after = tuple(each * min(max(round(max(sizes) / 8), 1), 2) for each in affinities.slant)
    for longest in () if affinities.far else (9, 27):
        before = []
        for channel, size, slant in zip(affinities.nearest, sizes, after, strict=True):
            length = math.ceil((longest if size < THICK_FROM else 9) / size)
            before.append(0 if channel is None else max(length - (sum(channel.offset) < 0), slant))
        halos.append((tuple(before), after))
    return halos
