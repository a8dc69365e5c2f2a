"""The `scml-gpu` command. A subcommand's module has a function `run`, and loads on demand."""

import gc
import importlib
import io
import logging
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from scml_gpu.cli.parser import make_parser
from scml_gpu.errors import DeviceError, InputError, MissingExtra, WorkError
from scml_gpu.runtime.signals import exit_in_order, termination_signals


class _NoPandas:
    """Arrow imports pandas unasked, which takes longer than solving a small graph."""

    @staticmethod
    def find_spec(name: str, *_: Any, **__: Any) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the command line does without pandas", name=name)


def script() -> None:
    """The process is ours alone, so it can skip what only costs time at the start and end."""
    sys.meta_path.insert(0, _NoPandas)
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    _escape_what_cannot_be_printed()
    options = make_parser().parse_args(arguments)
    previous = {number: signal.signal(number, exit_in_order) for number in termination_signals()}
    try:
        with warnings.catch_warnings(), _showing_passes(options.verbose):
            warnings.showwarning = _show_warning
            return importlib.import_module(f"{__name__}.{options.module}").run(options) or 0
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (InputError, DeviceError, WorkError, MissingExtra, OSError, MemoryError) as error:
        print(f"scml-gpu: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _escape_what_cannot_be_printed() -> None:
    """Redirected output on Windows has a code page, which lacks most of the world's letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def _showing_passes(is_wanted: bool) -> Iterator[None]:
    """Print the solver's log to standard error."""
    logger, handler = logging.getLogger("scml_gpu"), logging.StreamHandler()
    level = logger.level
    if is_wanted:
        handler.setFormatter(logging.Formatter("scml-gpu: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"scml-gpu: warning: {message}", file=sys.stderr)
