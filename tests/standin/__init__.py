"""A strict stand-in for CuPy, with NumPy underneath.

It offers only what `allowed.py` lists, refuses what CuPy refuses, and counts what a device would
pay for. It shows that the code is valid CuPy; it says nothing about speed.
"""

import sys
from contextlib import contextmanager
from unittest.mock import patch

from standin.device import Meter
from standin.namespace import make_module


@contextmanager
def installed(**hardware):
    """Make `import cupy` give a fresh stand-in, whose counts are in its attribute `meter`."""
    module, real = make_module(Meter(**hardware)), sys.modules.get("cupy")
    sys.modules["cupy"] = module
    try:
        with patch("scml_gpu.runtime.devices._warned", set()):
            yield module
    finally:
        del sys.modules["cupy"]
        if real is not None:
            sys.modules["cupy"] = real
