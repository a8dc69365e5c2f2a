"""The meter of warps, on kernels whose counts were worked out on paper."""

import pytest

import emulator
from emulator.machine import MACHINE

THREADS = 1 << 13
START = "(int* a, int* b) { int i = blockIdx.x * blockDim.x + threadIdx.x, lane = i & 31;"
KNOWN = {  # the body, and what it must count for each warp
    "copy": ("b[i] = a[i];", {"requests": 2, "sectors": 8, "l2_sectors": 8}),
    "strided": ("b[i] = a[8 * i];", {"requests": 2, "sectors": 36, "l2_sectors": 36}),
    "broadcast": ("b[i] = a[i / 32 * 8];", {"requests": 2, "sectors": 5}),
    "reread": (  # the second load hits in L1
        "b[i] = a[i + a[i]];",
        {"requests": 3, "sectors": 12, "l2_sectors": 8},
    ),
    "uneven": (  # 31 turns of the loop, and then one store of the whole warp
        'int s = 0; _Pragma("unroll 1") for (int k = 0; k < lane; ++k) s += a[8 * k]; b[i] = s;',
        {"requests": 32, "sectors": 35},
    ),
    "local": (  # 64 stores of four sectors, and a load of another word in each lane
        "int v[64]; for (int k = 0; k < 64; ++k) v[k] = i * k; b[i] = v[a[i] + lane];",
        {"local_sectors": 64 * 4 + 32},
    ),
    "hot": ("atomicAdd(b + a[i], lane);", {"atomics": 32, "hottest": 32}),
    "spread": ("atomicAdd(b + lane, i);", {"atomics": 32, "hottest": 1}),
    "joined": ("atomicAdd(b, lane);", {"atomics": 1, "hottest": 1}),
    "unjoined": ("if (lane) atomicAdd(b, lane);", {"atomics": 31, "hottest": 31}),
}
OTHERS = {
    "quarter": "if (lane < 8) for (int k = 0; k < 200 + a[i]; ++k) b[i] = b[i] * a[k] + k;",
    "sweep": "b[i] = 0; for (int k = i; k < a[0]; k += gridDim.x * blockDim.x) b[i] += a[k];",
}


@pytest.fixture
def count():
    """Run one of the kernels on two arrays of zeros, the first of which starts with its size."""
    bodies = {name: body for name, (body, _) in KNOWN.items()} | OTHERS
    source = "".join(f'extern "C" __global__ void k_{k}{START} {v} }}' for k, v in bodies.items())
    with emulator.plugged_in(is_in_step=True) as cupy:
        module, arrays = cupy.RawModule(code=source), cupy.zeros((2, 1 << 22), "i4")

        def count(name, size=0):
            arrays[0, :1].set(cupy.asnumpy([size]).astype("i4"))
            module.get_function(f"k_{name}")((THREADS // 256,), (256,), tuple(arrays))
            return MACHINE.meter.counts[-1][1]

        yield count


def test_sectors_local_memory_and_atomics(count):
    for name, (_, expected) in KNOWN.items():
        counts = count(name)._asdict()
        assert {key: counts[key] * 32 / THREADS for key in expected} == expected, name


def test_lanes_that_skip_a_loop_are_idle(count):
    for name, share in {"copy": 1, "quarter": 0.25}.items():
        counts = count(name)
        assert counts.lanes / 32 / counts.instructions == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize(("megabytes", "share_from_dram"), [(1, 0), (16, 1)])
def test_a_second_pass_comes_from_dram_only_if_it_overflows_l2(count, megabytes, share_from_dram):
    count("sweep", size := megabytes << 18)
    assert count("sweep", size).dram_sectors * 8 / size == pytest.approx(share_from_dram, abs=0.02)
