"""Asynchronous rumour spreading between MPI ranks."""

import time
from typing import Any

import numpy as np

from scml_gpu.multilevel.cycle import Clustering
from scml_kernels.level import Array, Index

INDIVIDUAL, STOP = 1, 2  # message tags
MOST_IN_FLIGHT = 8  # individuals; bounds the memory that slow ranks can tie up
NAP = 0.002  # seconds; waiting in MPI would spin on a core that another rank may need


class Rumour:
    """Who has yet to get the current best individual from this island."""

    def __init__(self, rank: int, size: int, rng: np.random.Generator) -> None:
        self.others, self.rng = np.delete(np.arange(size), rank), rng
        self.cut: int | None = None
        self.untold: list[int] = []

    def next_listener(self, cut: int, busy: set[int]) -> int | None:
        if cut != self.cut:
            self.cut, self.untold = cut, self.rng.permutation(self.others).tolist()
        for position, rank in enumerate(self.untold):
            if rank not in busy:
                return self.untold.pop(position)
        return None


class Gossip:
    """No call waits for another rank, except `finish`."""

    def __init__(self, comm: Any, n_nodes: int) -> None:
        from mpi4py import MPI

        self.comm, self.n_nodes, self.status = comm, n_nodes, MPI.Status()
        self.rumour = Rumour(comm.rank, comm.size, np.random.default_rng(comm.rank))
        self.stopped = self.announced = False
        self.sending: list[tuple[Any, int, Array]] = []
        self.receiving: list[tuple[Any, Array]] = []
        self.arrived: list[Clustering] = []
        # A rank that has run out of memory must still take the messages that others wait on.
        self.drain, self.is_finishing = np.empty(n_nodes + 2, Index), False

    def tell(self, best: Clustering) -> None:
        self.poll()
        busy = {rank for _, rank, _ in self.sending}
        if len(busy) < MOST_IN_FLIGHT:
            listener = self.rumour.next_listener(best.cut, busy)
            if listener is not None:
                cut = np.array([best.cut], np.int64).view(Index)
                self._send(np.concatenate([cut, best.labels]), listener, INDIVIDUAL)

    def news(self) -> list[Clustering]:
        self.poll()
        arrived, self.arrived = self.arrived, []
        return arrived

    def stop_all(self) -> None:
        """Stop all ranks through rank 0, so that a signal to all N does not cost N² messages."""
        self.stopped = True
        if not self.announced:
            self.announced = True
            for rank in range(1, self.comm.size) if self.comm.rank == 0 else [0]:
                self._send(np.zeros(0, Index), rank, STOP)

    def poll(self) -> None:
        self.sending = [entry for entry in self.sending if not entry[0].Test()]
        while self.comm.Iprobe(status=self.status):
            source, tag = self.status.Get_source(), self.status.Get_tag()
            if self.is_finishing:
                self.comm.Recv(self.drain, source, tag)
            else:
                message = np.empty(self.n_nodes + 2 if tag == INDIVIDUAL else 0, Index)
                self.receiving.append((self.comm.Irecv(message, source, tag), message))
            self.stopped |= tag == STOP
        if self.stopped and self.comm.rank == 0:
            self.stop_all()
        pending, self.receiving = self.receiving, []
        for request, message in pending:
            if not request.Test():
                self.receiving.append((request, message))
            elif len(message):
                self.arrived.append(Clustering(message[2:], int(message[:2].view(np.int64)[0])))

    def finish(self) -> None:
        """Return when every rank is here and no message is left.

        Sends are synchronous, so a rank that enters the barrier knows that its own have arrived.
        A second barrier covers the stop that rank 0 may have passed on during the first.
        """
        self.is_finishing = True
        for last in (False, True):
            self.announced |= last
            barrier = None
            while barrier is None or not barrier.Test() or self.receiving:
                self.poll()
                self.arrived.clear()
                if barrier is None and not self.sending:
                    barrier = self.comm.Ibarrier()
                time.sleep(NAP)

    def _send(self, message: Array, rank: int, tag: int) -> None:
        self.sending.append((self.comm.Issend(message, rank, tag), rank, message))
