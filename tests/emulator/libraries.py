"""Thrust's sort and CUB's routines, which CuPy ships as machine code, done by NumPy.

Each counts the launches and the traffic of the real one.
"""

import ctypes
from functools import cache

import cupy
import numpy as np
from cupy.cuda import cub, thrust

from emulator.machine import MACHINE, Counts, timed

REDUCTIONS = {0: np.sum, 1: np.min, 2: np.max, 3: np.argmin, 4: np.argmax}  # by CuPy's code
INDEX_BYTES = 8


def view_on_host(array):
    return _view(array.data.ptr, array.size, array.dtype)


def _view(pointer, count, dtype):
    area = (ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(pointer)
    return np.frombuffer(area, dtype)


def _count_sort(count, key_bytes, value_bytes):
    """A radix sort makes a histogram, and then moves everything once for each byte of a key."""
    cupy.cuda.alloc(count * (key_bytes + value_bytes + 1))  # its second buffers must fit
    each = key_bytes + value_bytes + 2 * key_bytes * (key_bytes + value_bytes)
    MACHINE.meter.count("sort", Counts.of_stream(count * each), launches=key_bytes + 3)


def _argsort(dtype, order, keys, _segments, shape):
    (count,) = shape
    _count_sort(count, np.dtype(dtype).itemsize, INDEX_BYTES)
    _view(order, count, np.int64)[:] = np.argsort(_view(keys, count, dtype), kind="stable")


def _sort(dtype, keys, _segments, shape):
    (count,) = shape
    _count_sort(count, np.dtype(dtype).itemsize, 0)
    _view(keys, count, dtype).sort()


def _reduce(values, operation, *_):
    reduce = REDUCTIONS[int(operation)]
    result = cupy.ndarray((), np.int64 if reduce in (np.argmin, np.argmax) else values.dtype)
    with np.errstate(all="ignore"):
        view_on_host(result)[:] = reduce(view_on_host(values))
    MACHINE.meter.count("reduce", Counts.of_stream(values.nbytes), launches=2)
    return result


def _reduce_along(values, operation, axes, *_):
    on_host = view_on_host(values).reshape(values.shape, order="CF"[not values.flags.c_contiguous])
    MACHINE.meter.count("reduce", Counts.of_stream(values.nbytes), launches=2)
    return cupy.asarray(REDUCTIONS[int(operation)](on_host, axis=axes).astype(values.dtype))


def _scan(values, _operation):
    np.cumsum(view_on_host(values), dtype=values.dtype, out=view_on_host(values))
    MACHINE.meter.count("scan", Counts.of_stream(2 * values.nbytes), launches=2)
    return values


def _histogram(values, counts, _bins):
    values = cupy.ascontiguousarray(values)
    view_on_host(counts)[:] = np.bincount(view_on_host(values), minlength=counts.size)
    MACHINE.meter.count("histogram", Counts.of_stream(values.nbytes), launches=2)
    return counts


@cache
def replace():
    thrust.argsort, thrust.sort = map(timed, (_argsort, _sort))
    cub.device_reduce, cub.device_scan, cub.device_histogram = map(
        timed, (_reduce, _scan, _histogram)
    )
    cub.device_segmented_reduce = timed(_reduce_along)
