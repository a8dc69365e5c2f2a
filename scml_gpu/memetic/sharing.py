"""Passing the graph to all ranks, and the best clustering back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.signed import RealWeights, SignedGraph
from scml_gpu.memetic.ranks import together
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.multilevel.incumbent import Incumbent
from scml_kernels.backend import to_host
from scml_kernels.level import Array, Level

PART = 1 << 27  # entries in one message; MPI counts them in 31 bits


def share_graph(comm: Any, own: SignedGraph | None) -> SignedGraph:
    """Return each rank's own graph, or rank 0's if any rank has none."""
    summary = together(comm, lambda: own and (own.n_nodes, own.n_edges, own.integer_repulsion))
    summaries = comm.allgather(summary)
    if len(set(filter(None, summaries))) > 1:
        raise InputError(
            "the ranks were given different graphs: pass the same, or None on all but rank 0"
        )
    if own is not None and all(summaries):
        return own
    if own is not None and comm.rank == 0:
        share_arrays(comm, [*own.expand().rows, *(own.real or (None, None))])
        comm.bcast((own.unit, own.ids, own.is_grid))
        return own
    offsets, targets, weights, edges, real_weights = share_arrays(comm, [None] * 5)
    real = None if edges is None else RealWeights(edges, real_weights)
    unit, ids, is_grid = comm.bcast(None)
    return SignedGraph(Level(offsets, targets, weights), unit, real, ids, is_grid=is_grid)


def share_arrays(comm: Any, own: Sequence[Array | None]) -> list[Any]:
    """Return the arrays of rank 0, any of which may be None."""
    pairs = zip(own, comm.bcast([each is not None for each in own]), strict=True)
    return [broadcast(comm, each) if is_there else None for each, is_there in pairs]


def agree_on_best(comm: Any, incumbent: Incumbent) -> None:
    """Give every rank's record the best clustering of all, and the history of the whole job."""
    cuts, histories = zip(*comm.allgather((incumbent.best.cut, incumbent.history)), strict=True)
    incumbent.bound = comm.bcast(incumbent.bound)
    winner = cuts.index(min(cuts))
    incumbent.best = Clustering(broadcast(comm, incumbent.best.labels, winner), cuts[winner])
    final = histories[winner][-1]
    incumbent.history = []
    for seconds, cut in sorted(entry for history in histories for entry in history):
        if cut >= final[1] and (not incumbent.history or cut < incumbent.cut):
            incumbent.history.append((seconds, cut))


def broadcast(comm: Any, array: Any, root: int = 0) -> Array:
    """Return the root's array on all ranks. Nothing is sent until each has room for it."""
    if comm.size == 1:
        return array
    shape, dtype = comm.bcast((array.shape, array.dtype.str) if comm.rank == root else None, root)

    def room() -> Array:
        if comm.rank == root:
            return np.require(to_host(array), requirements=["C", "W"])
        return np.empty(shape, dtype)

    shared = together(comm, room)
    for start in range(0, shared.size, PART):
        comm.Bcast(shared.reshape(-1)[start : start + PART], root)
    return shared
