"""Sequential numba kernels for the small levels."""
