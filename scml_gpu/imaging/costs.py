"""From probabilities to signed weights."""

from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.imaging.checks import check_beta, like_image, probabilities
from scml_kernels.backend import to_host
from scml_kernels.level import Array


def edge_costs(boundary: Any, *, beta: float = 0.5, sizes: Any = None) -> Array:
    """The weights of edges that cross a boundary with these probabilities.

    log((1 - q) / q) + log((1 - beta) / beta) with q = 0.998 p + 0.001, times `sizes` over the
    largest of them if given. A higher `beta` gives more segments.

    Examples
    --------
    >>> edge_costs([0.0, 0.5, 0.9]).round(2).tolist()
    [6.91, 0.0, -2.19]
    """
    check_beta(beta)
    if np.shape(boundary) == (0,):
        return np.zeros(0)
    values, full = probabilities(boundary, "boundary")
    squeezed = 0.998 * to_host(values).astype(np.float64).clip(0, full) / full + 0.001
    costs = np.log((1 - squeezed) / squeezed) + np.log((1 - beta) / beta)
    if sizes is None:
        return costs
    sizes = to_host(like_image(sizes, costs.shape, "sizes"))
    if not (np.isfinite(sizes).all() and sizes.min() >= 0 and sizes.max() > 0):
        raise InputError("sizes must be finite, none negative and not all zero")
    return costs * (sizes / sizes.max())
