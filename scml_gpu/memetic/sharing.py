"""Passing the graph to all ranks, and the best clustering back."""

from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.graph.signed import RealWeights, SignedGraph
from scml_gpu.graph.steering import Steering
from scml_gpu.memetic.ranks import together
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.multilevel.record import Record
from scml_kernels.backend import to_host
from scml_kernels.level import Array, Level

PART = 1 << 27  # entries in one message; MPI counts them in 31 bits


def shared_graph(comm: Any, own: SignedGraph | None) -> SignedGraph:
    """Each rank's own graph, or rank 0's if any rank has none."""
    summary = together(comm, lambda: own and (own.n_nodes, own.n_edges, own.integer_repulsion))
    summaries = comm.allgather(summary)
    if len(set(filter(None, summaries))) > 1:
        raise InputError(
            "the ranks were given different graphs: pass the same, or None on all but rank 0"
        )
    if own is not None and all(summaries):
        return own
    root = own if comm.rank == 0 else None
    arrays = [*root.level[:3], *(root.real or ())] if root else []
    unit, count = comm.bcast(root and (root.unit, len(arrays)))
    received = [broadcast(comm, arrays[at] if root else None) for at in range(count)]
    real = RealWeights(*received[3:]) if count > 3 else None
    return root or SignedGraph(Level(*received[:3]), unit=unit, real=real)


def shared_steering(comm: Any, own: Steering) -> Steering:
    """That of rank 0."""
    present = comm.bcast([each is not None for each in own])
    return Steering(
        *(
            broadcast(comm, each) if is_there else None
            for each, is_there in zip(own, present, strict=True)
        )
    )


def agree_on_best(comm: Any, record: Record) -> None:
    """Give every rank's record the best clustering of all, and the history of the whole job."""
    cuts, histories = zip(*comm.allgather((record.best.cut, record.history)), strict=True)
    record.bound = comm.bcast(record.bound)
    winner = cuts.index(min(cuts))
    record.best = Clustering(broadcast(comm, record.best.labels, winner), cuts[winner])
    final = histories[winner][-1]
    record.history = []
    for seconds, cut in sorted(entry for history in histories for entry in history):
        if cut >= final[1] and (not record.history or cut < record.cut):
            record.history.append((seconds, cut))


def broadcast(comm: Any, array: Array, root: int = 0) -> Array:
    """Nothing is sent until every rank has room for it."""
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
