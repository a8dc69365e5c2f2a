"""What a solver returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scml_kernels.level import Array, Labels


class _Derived:
    """A field that follows from the others unless it is given. Older pickles lack these fields."""

    def __init__(self, derive: Callable[["Result"], Any]) -> None:
        self.derive = derive

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __set__(self, result: "Result", value: Any) -> None:
        if value is not self and value is not None:
            vars(result)[self.name] = value

    def __get__(self, result: "Result | None", _: type) -> Any:
        if result is None:
            return self
        return vars(result)[self.name] if self.name in vars(result) else self.derive(result)


POSITIONS: Any = _Derived(lambda result: np.arange(len(result.labels)))
_SAME_CUT: Any = _Derived(lambda result: result.cut)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A clustering and what is known about it.

    Attributes
    ----------
    labels : (n,) int64 array
        Clusters 0..k-1 in order of first node, each connected. On the device of the input.
    node_ids : (n,) NumPy array
        The id of each entry of `labels`; 0..n-1 if the graph has no ids.
    cut : float
        The summed weight of the edges between clusters, in the caller's weights.
    finite_cut : float
        The same without the never-join and never-cut edges (±inf or ±1e30), so that runs compare.
    n_clusters : int
        The number of clusters.
    z_value : float
        1 - cut / (sum of negative weights). Zero is perfect.
    lower_bound : float
        No clustering has a lower cut.
    optimal : bool
        Whether the cut is proven to be the lowest.
    device : str
        The back end that ran: "cpu", "gpu" or "numpy".
    seconds : float
        How long the call took.
    history : list of (seconds, cut)
        One entry for each improvement.

    Examples
    --------
    >>> from scml_gpu import solve
    >>> result = solve([(0, 1), (1, 2)], [2, -1])
    >>> result.n_clusters, result.optimal
    (2, True)
    """

    labels: Labels = field(repr=False)
    node_ids: Array = field(default=POSITIONS, repr=False)
    cut: float
    finite_cut: float = field(default=_SAME_CUT, repr=False)
    n_clusters: int
    z_value: float
    lower_bound: float
    optimal: bool
    device: str
    seconds: float
    history: list[tuple[float, float]] = field(repr=False)


def z_value(cut: float, repulsion: float) -> float:
    if cut == repulsion:
        return 0.0
    if repulsion == 0 or cut == math.inf:
        return math.inf
    return max(0.0, 1 - cut / repulsion)


def meets(bound: float, cut: float, repulsion: float) -> bool:
    """Whether a bound proves a cut optimal, to a billionth of its size and of its excess."""
    return math.isfinite(cut - bound) and cut - bound <= 1e-9 * min(cut - repulsion, abs(cut))
