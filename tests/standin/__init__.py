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
def installed(is_tried=True, **hardware):
    """Make `import cupy` give a fresh stand-in, whose counts are in its attribute `meter`.

    Unless it `is_tried` already, its first use includes the trial of the kernels.
    """
    module, real = make_module(Meter(**hardware)), sys.modules.get("cupy")
    sys.modules["cupy"] = module
    try:
        trials = {(module, number): None for number in range(module.meter.devices * is_tried)}
        with patch.multiple("scml_gpu.runtime.devices", _warned=set(), _trials=trials):
            yield module
    finally:
        del sys.modules["cupy"]
        if real is not None:
            sys.modules["cupy"] = real
