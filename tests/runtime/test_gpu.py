"""The GPU path, on hardware if there is any, and else on the emulator."""

import json
import pickle

import ml_dtypes
import numpy as np
import pytest
from scipy import sparse

import emulator
from emulator.machine import MACHINE
from factories import assert_valid, cells, cut_of, random_graph
from scml_gpu import DeviceError, Graph, InputError, edge_cut, imaging, solve
from scml_gpu.cli import gpu_check

pytestmark = pytest.mark.usefixtures("large_path")


class Tensor:
    """Another library's CUDA tensor, which offers nothing but DLPack."""

    def __init__(self, array):
        self.__dlpack_device__, self.__dlpack__ = array.__dlpack_device__, array.__dlpack__


@pytest.mark.parametrize("preset", ["default", "strong", "paper"])
@pytest.mark.parametrize("seed", range(3))
def test_labels_are_those_of_the_cpu(cupy, preset, seed):
    edges, weights = random_graph(seed, n=200, m=800)
    initial = np.arange(200) % 3 if seed == 2 else None
    result, expected = (
        solve(edges, weights, preset=preset, seed=seed, initial=initial, device=device)
        for device in ("gpu", "cpu")
    )
    assert result.device == "gpu" and isinstance(result.labels, np.ndarray)
    assert (result.labels == expected.labels).all()
    assert_valid(result, edges, weights)


@pytest.mark.parametrize("wrap", [lambda array: array, Tensor], ids=["cupy", "dlpack"])
@pytest.mark.parametrize("device", ["auto", "cpu", "numpy"])
def test_labels_return_to_the_device_of_the_input(cupy, wrap, device):
    edges, weights = random_graph(1)
    last = cupy.cuda.runtime.getDeviceCount() - 1
    with cupy.cuda.Device(last):
        given = wrap(cupy.asarray(edges)), wrap(cupy.asarray(weights))
    graph = Graph.from_edges(*given)
    for result in (solve(*given, device=device), solve(graph, device=device)):
        assert result.device == device.replace("auto", "gpu")
        assert result.labels.__dlpack_device__()[1] == last
        assert (result.labels.get() == solve(edges, weights).labels).all()
        assert edge_cut(graph, result.labels) == pytest.approx(
            cut_of(edges, weights, result.labels.get())
        )
        assert solve(graph, initial=result.labels, seed=1).cut <= result.cut + 1e-9


@pytest.mark.parametrize(
    ("edges", "weights"),
    [
        (np.zeros((0, 2), int), np.zeros(0)),
        ([(3, 3)], [0.5]),
        (random_graph(0)[0], -np.ones(240, np.int8)),
        (random_graph(0)[0].astype(np.float32), random_graph(1)[1].astype(np.float16)),
        (random_graph(0)[0].astype(np.int32), random_graph(0)[1] * 2**40),
        ([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4)], [np.inf, 0.01, -1e30, 1e-12, -np.inf]),
    ],
)
def test_odd_input(cupy, edges, weights):
    result, expected = solve(cupy.asarray(edges), cupy.asarray(weights)), solve(edges, weights)
    assert result.labels.tolist() == expected.labels.tolist()
    assert result.cut == pytest.approx(expected.cut)


def test_bad_input_on_the_device_is_named(cupy):
    for edges, weights, message in [
        ([(0, 1), (1, -2)], [1, 1], r"edges\[1, 1\] is -2"),
        ([(0, 1), (1, 2.5)], [1, 1], r"edges\[1, 1\] is 2.5"),
        ([(0, 1), (1, 2)], [1, np.nan], r"weights\[1\] is NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            solve(cupy.asarray(edges), cupy.asarray(weights))


def test_the_doctor_tries_every_back_end(cupy, cli, monkeypatch):
    monkeypatch.setattr("scml_gpu.cli.doctor.SIDE", 20)
    status, out, _ = cli("doctor", "--json")
    facts = json.loads(out)
    assert status == 0 and facts["labels_agree"]
    assert [line.split(":")[0] for line in facts["solved"]] == ["cpu", "numpy", "gpu"]


def test_a_prediction_is_segmented_on_the_gpu_that_holds_it(small_blocks):
    walls = cells((5, 20, 30))[1]
    with emulator.plugged_in(devices=2) as cupy:
        with cupy.cuda.Device(1):
            given = cupy.asarray(walls)
        labels = imaging.segment_boundaries(given)
        assert labels.device.id == 1 and MACHINE.meter.devices == {1}
        assert (labels.get() == imaging.segment_boundaries(walls)).all()


def test_the_blocks_of_a_tile_take_the_launches_of_one(monkeypatch):
    walls, launches = cells((16, 32, 32))[1], []
    for voxels in (16 * 16 * 32, 8**3):
        monkeypatch.setattr("scml_gpu.imaging.blockwise.blocking.BLOCK_VOXELS", voxels)
        with emulator.plugged_in():
            imaging.segment_boundaries(walls, device="gpu")
            launches.append(MACHINE.meter.launches.total())
    assert launches[1] < 2 * launches[0]  # for sixteen times the blocks


def test_a_pickled_graph_needs_no_cupy(cupy):
    graph = Graph.from_edges(*map(cupy.asarray, random_graph(1)))
    stored = pickle.dumps(graph)
    assert b"cupy" not in stored and solve(pickle.loads(stored)).cut == pytest.approx(
        solve(graph).cut
    )


def test_bfloat16_and_sparse_matrices(cupy):
    from cupyx.scipy.sparse import coo_matrix

    edges, weights = random_graph(2)
    expected = solve(edges, weights).labels
    narrow = cupy.asarray(weights.astype(ml_dtypes.bfloat16))
    assert (solve(cupy.asarray(edges), narrow).labels.get() == expected).all()
    matrix = coo_matrix(sparse.coo_matrix((weights.astype(float), edges.T), (60, 60)))
    assert (solve(matrix).labels.get() == expected).all()


def test_the_check_of_the_gpu(cupy, cli, monkeypatch):
    for name, value in {
        "IMAGE_SIDES": (20, 30),
        "HUB_EDGES": 900,
        "VOLUME_SHAPE": (8, 30, 30),
    }.items():
        monkeypatch.setattr(gpu_check, name, value)
    status, out, _ = cli("doctor", "--gpu", "--json")
    facts = json.loads(out)
    assert status == 0 and facts["cupy"] == cupy.__version__ and facts["nvrtc"] and facts["driver"]
    assert len(facts["cases"]) == 16 and all(case["peak_megabytes"] for case in facts["cases"])
    assert {case["held_as"] for case in facts["cases"]} == {"stencil", "rows", "blocks"}
    assert all(case["kernel_seconds"] > 0 < case["host_seconds"] for case in facts["cases"])
    monkeypatch.setattr(gpu_check, "IMAGE_SIDES", (20,))

    calls = []

    def solve_with_a_race(edges, weights, *, device):
        calls.append(device)
        if len(edges) == gpu_check.HUB_EDGES and device == "gpu":
            raise DeviceError("it caught fire")
        return solve(edges, weights, device=device).labels + (len(calls) == 4)

    monkeypatch.setattr(gpu_check, "_solve", solve_with_a_race)
    status, out, _ = cli("doctor", "--gpu")
    assert status == 1 and out.count("| NO ") == 1 and out.count("| yes ") == 7
    assert "graph with hubs, 900 edges: it caught fire" in out and cupy.__version__ in out
