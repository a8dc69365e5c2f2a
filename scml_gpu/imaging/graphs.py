"""The graphs of an image's pixels or superpixels, for callers who solve them themselves."""

import math
from typing import Any

import numpy as np

from scml_gpu.graph import Graph
from scml_gpu.graph.edges import validate_edges
from scml_gpu.graph.signed import SignedGraph, build_in_place
from scml_gpu.imaging.api import segment_boundaries
from scml_gpu.imaging.grid import build_grid_graph
from scml_gpu.imaging.prediction.costs import edge_costs
from scml_gpu.imaging.prediction.offsets import validate_channels
from scml_gpu.imaging.prediction.source import as_mask, load_like, open_images
from scml_gpu.imaging.prediction.values import load_probabilities
from scml_gpu.imaging.stages.rag import find_regions
from scml_gpu.runtime.arrays import gpu_of, working_on
from scml_gpu.runtime.devices import run_in_place
from scml_kernels.backend import Backend, to_host
from scml_kernels.level import Array
from scml_kernels.voxels import Window

# Costs come from a table, since a GPU's logarithm may differ in the last bit, and labels with it.
TABLE_TOP = 65535
COST_BITS = 18  # leaves 32-bit sums room for long contacts
OVERSEGMENTING = 0.7  # a beta


def affinity_graph(
    affinities: Any,
    offsets: Any,
    *,
    strides: Any = None,
    mask: Any = None,
    beta: float = 0.5,
    offset_weights: Any = None,
) -> Graph:
    """Build the graph of the pixels, in row-major order, with the edges that the offsets name.

    Parameters
    ----------
    affinities, offsets, strides, mask, beta, offset_weights
        As for `segment_affinities`, but the values are always taken as they are.

    Returns
    -------
    Graph
        It is on the device of the affinities, and its weights are their `edge_costs`.

    Examples
    --------
    >>> import numpy as np
    >>> affinities = np.full((2, 4, 8), 0.9)
    >>> affinities[1, :, 4] = 0.1
    >>> affinity_graph(affinities, [(-1, 0), (0, -1)])
    Graph(n_nodes=32, n_edges=52)
    """
    with working_on(gpu_of(affinities)):
        given, full = load_probabilities(affinities, "affinities")
        channels = validate_channels(given.shape, offsets, strides, offset_weights)
        shape = given.shape[1:]
        factors = {each.weight for each in channels}
        inside = None if mask is None else as_mask(load_like(mask, "the mask", shape))
    costs = edge_costs(np.linspace(1, 0, TABLE_TOP + 1), beta=beta)
    unit = 2.0 ** (math.frexp(np.abs(costs).max() * max(factors))[1] - COST_BITS)
    links = [(each.offset[-len(shape) :], each.strides[-len(shape) :]) for each in channels]

    def build(backend: Backend) -> SignedGraph:
        xp, values = backend.xp, backend.to_device(given)
        tables = {f: xp.asarray(np.rint(costs * (f / unit)).astype(np.int32)) for f in factors}

        def weigh(channel: int, here: Window, there: Window) -> Array:
            steps = values[channel][here].astype(xp.float32)
            steps *= TABLE_TOP / full
            return tables[channels[channel].weight][
                xp.clip(xp.rint(steps), 0, TABLE_TOP).astype(xp.int64)
            ]

        taken = None if inside is None else backend.to_device(inside)
        return build_grid_graph(backend, shape, links, weigh, dtype=np.int32, unit=unit, mask=taken)

    return Graph(run_in_place(gpu_of(given), None, build))


def region_graph(
    boundaries: Any,
    superpixels: Any,
    *,
    mask: Any = None,
    beta: float = 0.5,
    size_weighted: bool = False,
) -> Graph:
    """Build the graph of superpixels, in which a contact has the cost of its mean boundary.

    Parameters
    ----------
    boundaries, mask, beta, size_weighted
        As for `segment_boundaries`.
    superpixels : array or None
        Integers of the image's shape. With None, the map is first cut into many small segments.

    Returns
    -------
    Graph
        The ids of the superpixels are its `node_ids`.

    Examples
    --------
    >>> import numpy as np
    >>> boundaries = np.full((4, 9), 0.1)
    >>> boundaries[:, 4] = 0.9
    >>> region_graph(boundaries, np.tile(np.arange(9) // 3, (4, 1)) + 5).node_ids.tolist()
    [5, 6, 7]
    """
    if superpixels is None:
        superpixels = segment_boundaries(boundaries, mask=mask, beta=OVERSEGMENTING)
    with working_on(gpu_of(boundaries, superpixels, mask)):
        values, full = load_probabilities(
            open_images(boundaries, "boundaries").input.array, "boundaries"
        )
        inside = (
            None if mask is None else to_host(as_mask(load_like(mask, "the mask", values.shape)))
        )
        image = to_host(load_like(superpixels, "the superpixels", values.shape))
        regions = find_regions(image, to_host(values).astype(np.float32) / full, inside)
    graph, ids = regions.graph, image.flat[regions.firsts]
    costs = edge_costs(graph.means, beta=beta, sizes=graph.faces if size_weighted else None)
    order = np.argsort(ids)
    source = validate_edges(np.argsort(order)[graph.edges], costs, len(ids))
    return Graph(build_in_place(source._replace(ids=ids[order])))
