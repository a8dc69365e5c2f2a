"""What CuPy asks of the CUDA runtime and driver. All work is done at once, whatever the stream."""

import ctypes
import itertools
import random
import threading
from functools import cache
from typing import NamedTuple

from cupy_backends.cuda.api import driver, runtime

from emulator import lockstep, ptx
from emulator.compiling import SHARED, compile_cpp
from emulator.machine import MACHINE, PINNED, Counts
from emulator.rebinding import rebind

TO_DEVICE, TO_HOST = 1, 2  # cudaMemcpyKind
OUT_OF_MEMORY, INVALID_DEVICE = 2, 101  # cudaError
ATTRIBUTES = {  # by cudaDeviceAttr, as on a T4
    1: 1024,  # threads of a block
    8: 49152,  # bytes of shared memory
    10: 32,  # threads of a warp
    16: 40,  # multiprocessors
    39: 1024,  # threads of a multiprocessor
    75: 7,  # compute capability
    76: 5,
}
FLAGS = (*SHARED, "-w", "-fwrapv", "-fno-strict-aliasing")


class Loaded(NamedTuple):
    """A module or one of its kernels."""

    name: str
    ptx: str
    device: int


class Launch(ctypes.Structure):
    """As in warps.h."""

    _fields_ = (
        ("grid", ctypes.c_uint32 * 3),
        ("block", ctypes.c_uint32 * 3),
        ("scramble", ctypes.c_uint64),
        ("arguments", ctypes.c_void_p),
        ("fault", ctypes.c_uint64),
    )


class RuntimeFailure(runtime.CUDARuntimeError):
    """CuPy's own class asks the driver for its message."""

    __module__ = runtime.__name__

    def __init__(self, status):
        self.status = status
        RuntimeError.__init__(self, f"cudaError {status}")


_loaded = {}  # by handle
_handles = itertools.count(16, 16)
_one_at_a_time = threading.Lock()
_order = random.Random(0)


def _nothing(*_):
    return None


def _new_handle(*_):
    return next(_handles)


def _set_device(number):
    if not 0 <= number < max(MACHINE.devices, 2):
        raise RuntimeFailure(INVALID_DEVICE)
    MACHINE.thread.device = number


def _allocate(size, device):
    if (address := MACHINE.allocate(size, device)) is None:
        raise RuntimeFailure(OUT_OF_MEMORY)
    return address


def _memory_type(pointer):
    """Return cudaMemoryType."""
    return {None: 0, PINNED: 1}.get(MACHINE.device_of(pointer), 2)


def _describe_pointer(pointer):
    device = MACHINE.device_of(pointer)
    number = -2 if device is None else max(device, 0)
    return runtime.PointerAttributes(number, pointer, 0, _memory_type(pointer))


def _copy(target, source, size, kind=None, _stream=None):
    meter = MACHINE.meter
    ctypes.memmove(target, source, size)
    if kind == TO_HOST:
        meter.bytes_to_host += size
        meter.waits += 1
    elif kind == TO_DEVICE:
        meter.bytes_to_device += size
    else:
        meter.count("copy", Counts.of_stream(2 * size))


def _copy_between_devices(target, _to, source, _from, size, _stream=None):
    _copy(target, source, size)


def _fill(target, value, size, _stream=None):
    ctypes.memset(target, value, size)
    MACHINE.meter.count("memset", Counts.of_stream(size))


def _load_module(image):
    _loaded[handle := _new_handle()] = Loaded("", image.decode().rstrip("\0"), MACHINE.current)
    return handle


@cache
def _compile(code, is_in_step):
    if is_in_step:
        return lockstep.attach(compile_cpp(ptx.translate(code, lockstep.Kernel), *FLAGS, "-O2"))
    return ctypes.CDLL(compile_cpp(ptx.translate(code, ptx.Kernel), *FLAGS))


def _get_function(module, name):
    _loaded[handle := _new_handle()] = _loaded[module]._replace(name=name)
    MACHINE.meter.compiled.append(name)
    return handle


def _launch(function, *sizes):
    *shape, shared_bytes, _stream, arguments, _extra = sizes
    name, code, device = _loaded[function]
    grid, block = tuple(shape[:3]), tuple(shape[3:])
    if device != MACHINE.current:
        raise RuntimeError(f"{name} was loaded on GPU {device}, but {MACHINE.current} is current")
    if min(shape) < 1 or block[0] * block[1] * block[2] > 1024 or shared_bytes > ATTRIBUTES[8]:
        raise RuntimeError(f"{name} cannot be launched as {grid} × {block}")
    launch = Launch(grid, block, _order.randrange(1, 1 << 20), arguments)
    with _one_at_a_time:
        getattr(_compile(code, MACHINE.is_in_step), f"run_{name}")(ctypes.byref(launch))
        MACHINE.meter.count(name, lockstep.take_counts())
    MACHINE.meter.devices.add(device)
    if launch.fault:
        raise RuntimeFailure(launch.fault)


def replace():
    does_nothing = (
        *("_ensure_context", "deviceSynchronize", "streamSynchronize", "streamWaitEvent"),
        *("streamDestroy", "eventDestroy", "eventRecord", "eventSynchronize"),
    )
    answers_zero = ("deviceCanAccessPeer", "streamQuery", "streamIsCapturing", "eventQuery")
    makes_handle = ("streamCreate", "streamCreateWithFlags", "streamCreateWithPriority")
    rebind(
        runtime,
        dict.fromkeys(does_nothing, _nothing)
        | dict.fromkeys(answers_zero, lambda *_: 0)
        | dict.fromkeys((*makes_handle, "eventCreateWithFlags"), _new_handle)
        | dict.fromkeys(("driverGetVersion", "runtimeGetVersion"), lambda: 13000)
        | dict.fromkeys(("free", "freeHost"), MACHINE.free)
        | dict.fromkeys(("memcpy", "memcpyAsync"), _copy)
        | dict.fromkeys(("memcpyPeer", "memcpyPeerAsync"), _copy_between_devices)
        | dict.fromkeys(("memset", "memsetAsync"), _fill)
        | {
            "_getCUDAMajorVersion": lambda: 13,
            "getDeviceCount": lambda: MACHINE.devices,
            "getDevice": lambda: MACHINE.current,
            "setDevice": _set_device,
            "deviceGetAttribute": lambda attribute, _: ATTRIBUTES.get(attribute, 0),
            "getDeviceProperties": lambda _: {
                "name": b"emulated GPU",
                "totalGlobalMem": MACHINE.memory,
                "warpSize": 32,
            },
            "malloc": lambda size: _allocate(size, MACHINE.current),
            "hostAlloc": lambda size, _: _allocate(size, PINNED),
            "memGetInfo": lambda: (
                MACHINE.reported_free or MACHINE.memory - MACHINE.used,
                MACHINE.memory,
            ),
            "pointerGetAttributes": _describe_pointer,
            "pointerGetMemoryType": _memory_type,
        },
    )
    rebind(
        driver,
        {
            "ctxGetCurrent": lambda: 1,
            "moduleLoadData": _load_module,
            "moduleUnload": _nothing,
            "moduleGetFunction": _get_function,
            "funcGetAttribute": lambda attribute, _: 0 if attribute else ATTRIBUTES[1],
            "launchKernel": _launch,
        },
    )
