"""The two ways in which a function is compiled, and a notice while that happens."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core import event

from scml_kernels.cache import KernelCache

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
COMPILING = "compiling kernels; later runs load them from disk"
COMPILING_EVERY_TIME = (
    "compiling kernels, as every run will, since no cache folder is writable; set NUMBA_CACHE_DIR "
    "to a folder that is"
)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable
        dispatcher._cache = KernelCache(function)  # numba has no public way to choose one
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call.

    It cannot allocate, and in return counts no references, which would cost two atomic
    operations an array on every call.
    """
    return numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def read_only(array: np.ndarray) -> np.ndarray:
    """View a caller's array as the one type that kernels are compiled for."""
    flags = array.flags
    view = (array if flags.c_contiguous and flags.aligned else array.copy()).view(np.ndarray)
    view.setflags(write=False)
    return view


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if not self.shown and (dispatcher.py_func.__module__ or "").startswith(__package__):
            self.shown = True
            is_kept = isinstance(dispatcher._cache, KernelCache)
            print(f"scml-gpu: {COMPILING if is_kept else COMPILING_EVERY_TIME}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
