"""Callers' arrays, on the host or on a GPU."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from scml_gpu.errors import DeviceError, InputError, warn
from scml_kernels.backend import to_host
from scml_kernels.level import Array, Mask

CUDA_KINDS = (2, 13)  # DLPack's kDLCUDA and kDLCUDAManaged
INSTALL_CUPY = (
    "install the extra that fits your driver, scml-gpu[cuda13] or scml-gpu[cuda12] (the latter for "
    "a V100 or older), or run `pip install cupy-cuda13x[ctk]` or `cupy-cuda12x[ctk]`"
)


def import_cupy() -> Any:
    try:
        import cupy
    except Exception as error:  # a broken installation raises all sorts
        raise DeviceError(f"CuPy cannot be imported ({error}); {INSTALL_CUPY}") from error
    return cupy


def gpu_of(*values: Any) -> int | None:
    """The number of the GPU that holds the first of these to be on one."""
    for value in values:
        if not isinstance(value, np.ndarray) and hasattr(value, "__dlpack_device__"):
            kind, number = value.__dlpack_device__()
            if kind in CUDA_KINDS:
                return int(number)
    return None


def working_on(gpu: int | None) -> AbstractContextManager[Any]:
    """CuPy computes on the current device, which must be the one that holds the arrays."""
    return nullcontext() if gpu is None else import_cupy().cuda.Device(gpu)


def namespace(array: Array) -> Any:
    return np if isinstance(array, np.ndarray) else sys.modules["cupy"]


def as_array(values: Any, name: str) -> Array:
    """Return a NumPy or CuPy view of the values, where they are."""
    if type(values) is np.ndarray and not is_narrow_float(values.dtype):
        return values
    if getattr(values, "requires_grad", False):
        values = values.detach()
    if is_narrow_float(getattr(values, "dtype", None)) and hasattr(values, "float"):
        values = values.float()  # a tensor, which NumPy cannot take as it is
    array = _view_as_array(values, name)
    if not is_narrow_float(array.dtype):
        return array
    with working_on(gpu_of(array)):
        return array.astype(np.float32)


def _view_as_array(values: Any, name: str) -> Array:
    if gpu_of(values) is not None:
        cupy = import_cupy()
        with working_on(gpu_of(values)):
            return values if isinstance(values, cupy.ndarray) else cupy.from_dlpack(values)
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries: fill or drop them first")
    try:
        return np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name} is not an array, or its rows differ in length: {error}"
        ) from error


def is_narrow_float(dtype: Any) -> bool:
    """Return whether it is one of the types of neural networks that NumPy lacks."""
    if dtype is None or (isinstance(dtype, np.dtype) and dtype.isbuiltin == 1):
        return False
    return any(name in str(dtype) for name in ("bfloat16", "float8_"))


def move_to(gpu: int | None, array: Array) -> Array:
    """Return the array on this GPU, or with None on the host."""
    if gpu is None:
        return to_host(array)
    with working_on(gpu):
        return import_cupy().asarray(array)


def hand_back(gpu: int | None, labels: Array, dtype: Any) -> Array:
    """Return a result in this type on the GPU of the input, unless that has no room for it."""
    try:
        with working_on(gpu_of(labels)):
            if gpu is None:  # the narrow type is quicker to copy
                return to_host(labels).astype(dtype, copy=False)
            return move_to(gpu, labels.astype(dtype, copy=False))
    except MemoryError:
        if gpu is None:
            raise
    warn("the GPU has no room for the labels, so they are a NumPy array", RuntimeWarning)
    return to_host(labels).astype(dtype, copy=False)


def first_place(mask: Mask) -> tuple[int, ...]:
    """The index of the first true entry, for an error message."""
    return tuple(map(int, np.unravel_index(int(mask.argmax()), mask.shape)))


def is_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)
