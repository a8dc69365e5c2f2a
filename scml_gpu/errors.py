"""The errors that callers may catch."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A graph, image, file or option cannot be used; the message says why."""


class DeviceError(RuntimeError):
    """The requested device cannot be used; the message says what is missing."""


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
