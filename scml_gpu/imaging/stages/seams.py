"""Moving borders away from the seams between blocks.

Where one block has merged two objects and its neighbour has not, the reduced graph can only part
them along the seam, through clear interior. So the groups there are set free and solved again.
"""

import numpy as np

from scml_gpu import presets
from scml_gpu.imaging.stages.block_edges import GroupGraph
from scml_gpu.multilevel.cycle import cycle
from scml_gpu.multilevel.strategies import Coarsening, Sequential
from scml_kernels.backend import SERIAL
from scml_kernels.host.ordering import canonicalize
from scml_kernels.level import Index, Labels, Mask

STRONG_CONTACT = 8  # edges of the highest cost that a cut between two groups must be worth


def mend_seams(graph: GroupGraph, labels: Labels, highest_cost: int) -> Labels:
    """Return labels below the number of groups, with a cut that is no higher."""
    is_free = _find_free_groups(graph, labels, STRONG_CONTACT * highest_cost)
    if not is_free.any():
        return labels
    count = len(labels)
    nodes = SERIAL.renumber(
        np.where(is_free, np.arange(count, 2 * count, dtype=Index), labels), 2 * count
    )
    n_nodes = int(nodes.max()) + 1
    level = canonicalize(SERIAL.build(n_nodes, *graph.contract(nodes)))
    start = SERIAL.restrict(labels, nodes, n_nodes)
    return cycle(Sequential(presets.DEFAULT, Coarsening.PAIRS), level, 0, start=start).labels[nodes]


def _find_free_groups(graph: GroupGraph, labels: Labels, least_weight: int) -> Mask:
    """Find the groups at a strong contact that is cut on a seam, and their strong neighbours."""
    at_seam = np.zeros(len(labels), np.bool_)
    for edges, weights in graph.read_between_blocks():
        strong = edges.compress(weights >= least_weight, axis=0)
        at_seam[strong[labels[strong[:, 0]] != labels[strong[:, 1]]]] = True
    is_free = at_seam.copy()
    for edges, weights in graph.read():
        strong = edges.compress(weights >= least_weight, axis=0)
        is_free[strong[at_seam[strong[:, 0]] | at_seam[strong[:, 1]]]] = True
    return is_free
