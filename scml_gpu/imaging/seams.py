"""The contacts between the parts of different blocks."""

import numpy as np

from scml_gpu.imaging.blocks import Box
from scml_gpu.imaging.links import Links
from scml_gpu.imaging.parts import stub_boxes
from scml_gpu.imaging.patchwork import Patchwork
from scml_gpu.imaging.regions import merged
from scml_gpu.imaging.work import Record, Site
from scml_kernels.backend import to_host
from scml_kernels.cpu.threads import Team
from scml_kernels.level import Array, Index

Crossings = tuple[Array, Array, int]


def seams_of_tile(links: Links, parts: Patchwork, site: Site, number: int) -> Record:
    backend, tile, offsets = site.backend, site.layout.tiles[number], links.offsets
    wide = around(tile, links)
    image, xp = parts.read(site, wide), backend.xp
    stubs, costs = backend.take(site.store.load(parts.tiles, number, "stubs")), links.costs
    boxes = [list(stub_boxes(site, tile, offset)) for offset in offsets]
    bounds = np.cumsum([0, *(sum(box.size for box in each) for each in boxes)]).tolist()

    def seam(at: int) -> Crossings:
        codes = stubs[bounds[at] : bounds[at + 1]]
        here, there = (
            xp.concatenate([image[box.shifted(step).within(wide)].ravel() for box in boxes[at]])
            for step in ((0, 0, 0), offsets[at])
        )
        return backend.crossings(here, there, codes, backend.take(costs[at]))

    used = [(at,) for at in range(len(offsets)) if costs[at].any()]
    return summed(Team(site.threads).run(seam, used))


def around(tile: Box, links: Links) -> Box:
    """The tile, and all that its links reach."""
    steps = np.array([(0, 0, 0), *links.offsets])
    return tile.grown((-steps.min(axis=0)).tolist(), steps.max(axis=0).tolist())


def summed(found: list[Crossings]) -> Record:
    """One edge for each pair, on the host."""
    edges = np.concatenate([np.zeros((0, 2), Index), *(to_host(each[0]) for each in found)])
    weights = np.concatenate([np.zeros(0, np.int64), *(to_host(each[1]) for each in found)])
    edges, weights = merged(edges, weights)
    graph = np.array([0, len(edges), sum(each[2] for each in found)])
    return {"edges": edges.astype(Index), "weights": weights, "graph": graph}
