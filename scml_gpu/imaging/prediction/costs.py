"""From probabilities to signed weights."""

from numbers import Real
from typing import Any

import numpy as np

from scml_gpu.errors import InputError
from scml_gpu.imaging.prediction.source import load_like
from scml_gpu.imaging.prediction.values import load_probabilities
from scml_kernels.backend import to_host
from scml_kernels.level import Array


def check_beta(beta: Any) -> None:
    """Refuse a beta that is not between 0 and 1."""
    if not isinstance(beta, Real) or not 0 < float(beta) < 1:
        raise InputError(f"beta must lie strictly between 0 and 1, not {beta!r}")


def edge_costs(boundary: Any, *, beta: float = 0.5, sizes: Any = None) -> Array:
    """Return the weights of edges that cross a boundary with these probabilities.

    For a probability p that is log((1 - q) / q) + log((1 - beta) / beta), with q = 0.998 p + 0.001.

    Parameters
    ----------
    boundary : array
        Probabilities of any shape.
    beta : float
        Higher gives more segments.
    sizes : array, optional
        The size of each contact. Its weight is multiplied by that, over the largest size.

    Returns
    -------
    array
        float64 weights of that shape, on the host.

    Examples
    --------
    >>> edge_costs([0.0, 0.5, 0.9]).round(2).tolist()
    [6.91, 0.0, -2.19]
    """
    check_beta(beta)
    if np.shape(boundary) == (0,):
        return np.zeros(0)
    values, full = load_probabilities(boundary, "boundary")
    squeezed = 0.998 * to_host(values).astype(np.float64).clip(0, full) / full + 0.001
    costs = np.log((1 - squeezed) / squeezed) + np.log((1 - beta) / beta)
    if sizes is None:
        return costs
    sizes = to_host(load_like(sizes, "sizes", costs.shape))
    if not (np.isfinite(sizes).all() and sizes.min() >= 0 and sizes.max() > 0):
        raise InputError("sizes must be finite, none negative and not all zero")
    return costs * (sizes / sizes.max())
