"""Recombination by region."""

from scml_gpu.multilevel.cycle import Clustering, connected
from scml_kernels.backend import HOST
from scml_kernels.host.regions import aligned, better_by_region
from scml_kernels.level import Level


def best_of_both(level: Level, first: Clustering, second: Clustering) -> Clustering:
    """Wherever the two differ, the side that cuts lower; so never worse than either."""
    parts = HOST.split(level, first.labels, second.labels)
    renamed = aligned(first.labels, second.labels, parts)
    mixed = connected(HOST, level, better_by_region(level, first.labels, renamed))
    # A mixture can break the rules of markers or lifted edges, and mending that costs.
    return min(mixed, first, second, key=lambda each: each.cut)
