"""Segmenting an image from its boundary map, by way of superpixels."""

from typing import Any, NamedTuple

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph import Graph
from scml_gpu.graph.edges import checked
from scml_gpu.graph.signed import built_in_place
from scml_gpu.imaging.checks import (
    check_beta,
    check_min_size,
    checked_mask,
    like_image,
    probabilities,
)
from scml_gpu.imaging.costs import edge_costs
from scml_gpu.imaging.regions import absorb_small
from scml_gpu.imaging.segmentation import Segmentation, Solving, placed, warn_if_degenerate
from scml_gpu.imaging.watershed import superpixels_of
from scml_gpu.runtime.arrays import gpu_of, working_on
from scml_kernels.backend import HOST, to_host
from scml_kernels.host.images.contacts import contacts, number_regions
from scml_kernels.level import Array, Index

ADVICE = "check the polarity (a boundary map is high between objects) and beta"


class Regions(NamedTuple):
    boundaries: Array  # float32, from 0 to 1
    nodes: Array  # for each pixel, its superpixel counted from 1 by first pixel, or 0 if masked
    ids: Array  # the caller's id of each superpixel


def region_graph(
    boundaries: Any,
    superpixels: Any,
    *,
    mask: Any = None,
    beta: float = 0.5,
    size_weighted: bool = False,
) -> Graph:
    """The graph that `segment_boundaries` solves. Its `node_ids` are the superpixels' ids."""
    regions = _regions(boundaries, superpixels, mask)
    edges, costs = _edges(regions, beta, size_weighted)
    order = np.argsort(regions.ids)
    source = checked(np.argsort(order)[edges], costs, len(order))
    return Graph(built_in_place(source._replace(node_ids=regions.ids[order])))


def segment_boundaries(
    boundaries: Any,
    *,
    superpixels: Any = None,
    mask: Any = None,
    beta: float = 0.5,
    size_weighted: bool = False,
    min_size: int = 0,
    time_limit: float | None = None,
    preset: str = "default",
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
) -> Array:
    """A label image from a boundary map.

    Parameters
    ----------
    boundaries : ([z,] y, x) array
        Probabilities, high between objects.
    superpixels : integer array of that shape, optional
        Any ids; 0 is one like the others. By default, a watershed makes them.
    size_weighted : bool
        Weigh each cost by the size of the contact between its two superpixels.
    mask, beta, min_size, time_limit, preset, seed, device, threads
        As for `segment_affinities`.
    """
    solving = Solving(preset, seed, device, threads, time_limit)
    return segment_boundaries_fully(
        boundaries, superpixels, mask, beta, size_weighted, min_size, solving
    ).image


def segment_boundaries_fully(
    boundaries: Any,
    superpixels: Any,
    mask: Any,
    beta: float,
    size_weighted: bool,
    min_size: int,
    solving: Solving,
) -> Segmentation:
    check_beta(beta)
    check_min_size(min_size)
    regions = _regions(boundaries, superpixels, mask)
    graph = built_in_place(checked(*_edges(regions, beta, size_weighted), len(regions.ids)))
    result = solving(graph)
    warn_if_degenerate(result.n_clusters, graph.n_nodes, "superpixels", ADVICE)
    paint = np.concatenate([[0], result.labels + 1]).astype(Index)
    image = HOST.project(paint, regions.nodes.ravel()).reshape(regions.nodes.shape)
    if min_size > 1:
        image = absorb_small(image, min_size, regions.boundaries)
    return Segmentation(placed(image, gpu_of(boundaries)), graph, result)


def _regions(boundaries: Any, superpixels: Any, mask: Any) -> Regions:
    with working_on(gpu_of(boundaries, superpixels, mask)):
        values, full = probabilities(boundaries, "boundaries")
        if values.ndim not in (2, 3):
            raise InputError(
                f"a boundary map has shape ([z,] y, x), with no channels; not {values.shape}"
            )
        values = np.ascontiguousarray(to_host(values), np.float32)
        values = values if full == 1 else values / full
        mask = None if mask is None else to_host(checked_mask(mask, values.shape))
        if superpixels is None:
            superpixels = superpixels_of(values, mask)
        ids = to_host(like_image(superpixels, values.shape, "the superpixels"))
    if ids.dtype.kind == "f" and not (np.isfinite(ids) & (ids == np.rint(ids))).all():
        raise InputError("the superpixels must be whole numbers, not fractions or NaN")
    nodes, firsts = number_regions(ids, mask)
    return Regions(values, nodes, ids.flat[firsts])


def _edges(regions: Regions, beta: float, size_weighted: bool) -> tuple[Array, Array]:
    edges, sums, sizes = contacts(regions.nodes, regions.boundaries)
    means = np.clip(sums / sizes, 0, 1)
    return edges - 1, edge_costs(means, beta=beta, sizes=sizes if size_weighted else None)
