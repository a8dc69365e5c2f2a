"""The best clustering of a run so far, with its history and progress bar."""

import math
import time
from typing import Any, Self

import numpy as np

from scml_gpu.graph.signed import SignedGraph
from scml_gpu.multilevel.cycle import Clustering
from scml_gpu.result import POSITIONS, Result, meets, z_value
from scml_gpu.runtime.arrays import gpu_of, hand_back, working_on
from scml_gpu.runtime.devices import backend_for

BAR = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"


class Incumbent:
    """The best clustering so far."""

    best: Clustering

    def __init__(
        self, graph: SignedGraph, started: float, threads: int | None, progress: bool
    ) -> None:
        self.graph, self.started, self.threads = graph, started, threads
        self.history: list[tuple[float, float]] = []
        self.bound, self.is_proven = -math.inf, False
        self.bar: Any = None
        if progress:
            from tqdm import tqdm

            self.bar = tqdm(total=1.0, bar_format=BAR, miniters=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        if self.bar is not None:
            if failure is None:
                self.show(1.0)
            self.bar.close()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def cut(self) -> float:
        return self.history[-1][1]

    @property
    def is_optimal(self) -> bool:
        if self.is_proven or not self.history:
            return self.is_proven
        if self.best.cut <= self.graph.integer_repulsion:
            return True
        return self.bound > -math.inf and meets(self.bound, self.cut, self.graph.repulsion)

    def offer(self, found: Clustering) -> None:
        """Keep a clustering if it is the best so far."""
        if self.history and found.cut >= self.best.cut:
            return
        cut = self.graph.cut(found.labels, found.cut, self.threads)
        if self.history and cut > self.cut:  # a gain that lies only in the rounding of the weights
            return
        self.best = found
        while self.history and self.cut <= cut:  # a gain that the caller's floats do not show
            self.history.pop()
        self.history.append((self.seconds, cut))

    def show(self, done: float) -> None:
        if self.bar is not None:
            if self.history:
                self.bar.set_postfix_str(f"cut {self.cut:,.10g}", refresh=False)
            self.bar.update(min(done, 1.0) - self.bar.n)

    def result(self, device: str, input_gpu: int | None) -> Result:
        """Make the result, with the labels on this GPU or, with None, on the host."""
        graph, labels = self.graph, self.best.labels
        with working_on(gpu_of(labels)):
            labels, backend = graph.spread(labels), backend_for(labels, threads=self.threads)
            n_clusters = int(backend.find_range(labels)[1]) + 1 if len(labels) else 0
            if gpu_of(labels) is None:
                labels = backend.convert(labels, np.int64)
        labels = hand_back(input_gpu, labels, np.int64)
        optimal, perfect = self.is_optimal, self.best.cut == graph.integer_repulsion
        return Result(
            labels=labels,
            node_ids=POSITIONS if graph.ids is None else graph.node_ids,
            cut=self.cut,
            finite_cut=graph.finite_cut(self.best.labels, self.cut),
            n_clusters=n_clusters,
            z_value=0.0 if perfect else z_value(self.cut, graph.repulsion),
            lower_bound=self.cut if optimal else min(max(graph.repulsion, self.bound), self.cut),
            optimal=optimal,
            device=device,
            seconds=self.seconds,
            history=list(self.history),
        )
