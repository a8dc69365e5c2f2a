"""The pieces whose voxels touch by a face: a clustering in which all links attract."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scml_gpu.graph.edges import EdgeList
from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.clustering import Deciding, clustered
from scml_gpu.imaging.links import FACES, Linked
from scml_gpu.imaging.markers import Marks, joined_by_marks
from scml_gpu.imaging.parts import Decided
from scml_gpu.imaging.patchwork import Patchwork
from scml_gpu.imaging.sources import Source
from scml_gpu.imaging.work import Site, Work
from scml_kernels.backend import HOST, Backend
from scml_kernels.level import Array, Index, Level
from scml_kernels.voxels import KEPT, LOOSE, TOP, Joining


@dataclass(frozen=True)
class Touching:
    read: Callable[[Site, Box], Array]  # labels
    joining: Joining
    offsets = FACES
    costs = np.tile(np.sign(np.arange(TOP + 1, dtype=np.int32)), (3, 1))

    def reader(self, site: Site, tile: Box) -> Callable[[Box], Linked | None]:
        wide, xp = tile.grown((1, 1, 1)), site.backend.xp
        image, faces = self.read(site, wide), site.gather("parts", "faces", tile)

        def linked(block: Box) -> Linked | None:
            own = image[block.within(wide)]
            if not own.any():  # waits
                return None
            alike = [own == image[block.shifted(offset).within(wide)] for offset in FACES]
            # The true faces, so that each piece knows how firm it is.
            codes = xp.maximum(faces[(slice(None), *block.within(tile))], 1)
            codes *= xp.stack(alike) & (own > LOOSE)
            return Linked(codes, xp.minimum(own, KEPT).astype(xp.uint8))

        return linked


def pieces_of(
    work: Work,
    read: Callable[[Site, Box], Array],
    joining: Joining,
    tiles: Sequence[int],
    markers: Source | None,
    prefix: str,
) -> Patchwork:
    """Of the labels past LOOSE, which occur in these tiles only."""
    links = Touching(read, joining._replace(attracts=1, sure=1))
    return clustered(
        work, links, Deciding(_block_components, _last_components, markers, _joined), tiles, prefix
    )


def _components(backend: Backend, level: Level) -> Array:
    return backend.split(level, backend.xp.zeros(level.n_nodes, Index), backend.nothing)


def _block_components(backend: Backend, level: Level, marks: Array) -> Decided:
    coarse, labels = backend.contract(level, _components(backend, level), False)
    return Decided(HOST.take_level(coarse), HOST.take(labels))


def _last_components(graph: EdgeList) -> Array:
    return _components(HOST, HOST.build(graph.n_nodes, graph.edges, graph.weights))


def _joined(labels: Array, marks: Marks, _: object) -> Array:
    return joined_by_marks(labels, marks.numbers)
