"""Device memory. A run works in a pool of our own, and gives back all but its result."""

import copy
import dataclasses
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any, NamedTuple, TypeVar

from scml_gpu.errors import DeviceError

# What a solve needs, rounded from `python -m bench gpu-counts`: in rows with weights of any type,
# and as a stencil of small whole weights.
BYTES_PER_EDGE, LEAST_BYTES_PER_EDGE, BYTES_PER_NODE, BYTES_BESIDES = 112, 4, 64, 1 << 20

Value = TypeVar("Value")


class Size(NamedTuple):
    n_nodes: int
    n_edges: int


def device_bytes(n_nodes: int, n_edges: int, bytes_per_edge: int = BYTES_PER_EDGE) -> int:
    return bytes_per_edge * n_edges + BYTES_PER_NODE * n_nodes + BYTES_BESIDES


def check_room(cupy: Any, size: Size) -> None:
    """Refuse a graph that would not even fit as a stencil. Whether it is one is not yet known."""
    if not _has_default_allocator(cupy):
        return  # another library may hold memory for us that the driver counts as used
    pool = _choose_pool(cupy)
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    if pool.get_limit():
        free = min(free, pool.get_limit() - pool.used_bytes())
    if (least := device_bytes(*size, LEAST_BYTES_PER_EDGE)) > free:
        raise DeviceError(
            f"the graph does not fit the GPU's memory: it needs {least / 1e6:,.0f} to "
            f"{device_bytes(*size) / 1e6:,.0f} MB, and {free / 1e6:,.0f} MB are free"
        )


@cache
def _own_pool(cupy: Any) -> Any:
    return cupy.cuda.MemoryPool()


def _choose_pool(cupy: Any) -> Any:
    """If CuPy's default pool has a limit on this GPU, only working in that pool can keep to it."""
    callers = cupy.get_default_memory_pool()
    return callers if callers.get_limit() else _own_pool(cupy)


def _has_default_allocator(cupy: Any) -> bool:
    return cupy.cuda.get_allocator() == cupy.get_default_memory_pool().malloc


def release_scratch(cupy: Any) -> None:
    _choose_pool(cupy).free_all_blocks()


def run_in_scratch(cupy: Any, work: Callable[[], Value]) -> Value:
    """Do the work in the chosen pool, unless the caller has an allocator or we are in ours already.

    Its result is copied out, since it would hold on to larger blocks.
    """
    if not _has_default_allocator(cupy):
        return work()
    try:
        with cupy.cuda.using_allocator(_choose_pool(cupy).malloc):
            value = work()
    finally:
        release_scratch(cupy)
    with suppress(MemoryError):
        value = _copy_arrays(cupy, value)
    release_scratch(cupy)
    return value


def lasting_memory(cupy: Any) -> AbstractContextManager[Any]:
    """Leave our own pool for no pool, so that the driver gets back what is deleted after a run."""
    is_in_own_pool = cupy.cuda.get_allocator() == _own_pool(cupy).malloc
    return cupy.cuda.using_allocator(None) if is_in_own_pool else nullcontext()


@contextmanager
def watch_peak(cupy: Any) -> Iterator[list[int]]:
    """Yield a list that gets the bytes taken from the driver so far, whenever more are taken."""
    sizes = [0]

    class Hook(cupy.cuda.MemoryHook):
        name = "scml-gpu"

        def alloc_postprocess(self, mem_size: int, **_: Any) -> None:
            sizes.append(sizes[-1] + mem_size)

    with Hook():
        yield sizes


def _copy_arrays(cupy: Any, value: Any) -> Any:
    if isinstance(value, cupy.ndarray):
        with value.device:
            return value.copy()
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*(_copy_arrays(cupy, each) for each in value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        copied = copy.copy(value)  # unlike `replace`, it works out no field that is derived
        vars(copied).update({name: _copy_arrays(cupy, own) for name, own in vars(value).items()})
        return copied
    return value
