"""The errors that callers may catch, and warnings."""

import importlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """A graph, image, file or option cannot be used; the message says why."""


class DeviceError(RuntimeError):
    """The requested device cannot be used; the message says what is missing."""


class WorkError(RuntimeError):
    """A worker keeps failing; the message says where and why."""


class MissingExtra(ImportError):
    """An optional library is not installed."""


def install_hint(extra: str) -> str:
    return f'run `pip install ".[{extra}]"` in a clone of scml-gpu (the extra scml-gpu[{extra}])'


def require(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(f"{module} is needed here ({error}): {install_hint(extra)}") from error


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """In the name of the first caller outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("scml_gpu", "scml_kernels")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Those of this thread alone, whereas `warnings.catch_warnings` would take everyone's."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
