"""The CUDA source: compiled by NVRTC, and run on the host, also on real threads."""

import re
import warnings
from contextlib import suppress
from functools import cache

import numpy as np
import pytest

import emulator
from emulator.host_build import HostBuild, races_in
from emulator.machine import MACHINE, Counts
from factories import affinities_of, cells, grid_graph, level_of, matrix_of, random_graph
from scml_gpu import DeviceError, Graph, evolve, imaging, presets, solve
from scml_gpu.cli.samples import make_image_graph
from scml_gpu.graph.edges import validate_edges
from scml_gpu.graph.public import as_signed
from scml_gpu.graph.signed import build_graph
from scml_gpu.multilevel.search import search
from scml_kernels import cuda
from scml_kernels.backend import SERIAL, fused_on_gpu, segmented, to_host
from scml_kernels.cuda import launching
from scml_kernels.level import Index
from scml_kernels.trial import first_difference, try_graph_steps, try_image_steps

pytestmark = pytest.mark.usefixtures("large_path")
FILES = sorted(path.stem for path in launching.FOLDER.glob("*.cu"))
GRAPH = random_graph(3, n=300, m=1200)


@pytest.mark.parametrize("file", FILES)
def test_nvrtc_compiles_for_an_old_and_a_new_architecture_without_local_memory(file):
    nvrtc, source = pytest.importorskip("cupy_backends.cuda.libs.nvrtc"), launching.source_of(file)
    is_for_planes = "STENCIL" in source or file == "contacts"
    for weight_type in ("i8", "int") if is_for_planes else ("int", "i64"):
        for architecture in (min(nvrtc.getSupportedArchs()), max(nvrtc.getSupportedArchs())):
            program = nvrtc.createProgram(source, f"{file}.cu", (), ())
            with suppress(nvrtc.NVRTCError):
                options = f"-arch=sm_{architecture}", "--ptxas-options=-v"
                nvrtc.compileProgram(program, (*launching.options_for(weight_type, 40), *options))
            log = nvrtc.getProgramLog(program)
            assert "warning" not in log and "error" not in log
            assert set(re.findall(r"(\d+) bytes (?:stack frame|spill)", log)) == {"0"}
            names = re.findall(r"^KERNEL (\w+)", source, re.M)
            assert names and all(name.encode() in nvrtc.getCUBIN(program) for name in names)


def outputs(backend, seed):
    rng, (edges, weights) = (
        np.random.default_rng(seed),
        random_graph(seed, n=200, m=900, real=False),
    )
    weights = (weights * 2 ** (20 * (seed % 3))).astype(np.int32 if seed % 3 < 2 else np.int64)
    level = backend.build(200, backend.to_device(edges.astype(Index)), backend.to_device(weights))
    labels = backend.to_device(rng.integers(2 + 9 * seed % 390, size=200).astype(Index))
    blocks = backend.to_device(rng.integers(2, size=200 * (seed % 4 == 0)).astype(Index))
    numbered = backend.renumber(labels, 400)
    coarse, mapping = backend.contract(level, labels, seed % 5 > 0)
    found = [
        *backend.pair(level, blocks, seed, seed % 3),
        *backend.move(
            level, labels, backend.to_device(rng.random(200) < 0.8), blocks, seed, seed % 2
        ),
        backend.find_cores(level, numbered, 3),
        backend.split(level, labels, blocks),
        backend.project(numbered[: coarse.n_nodes], mapping),
        numbered,
        mapping,
    ]
    sums = backend.cut(level, labels), backend.repulsion(level)
    return [*map(to_host, found), *sums, matrix_of(level), matrix_of(coarse)]


def agrees_with_the_cpu(cupy, seeds):
    return all(
        np.array_equal(ours, expected)
        for seed in seeds
        for ours, expected in zip(
            outputs(fused_on_gpu(cupy), seed), outputs(SERIAL, seed), strict=True
        )
    )


def passes_the_trials(cupy):
    trials = try_graph_steps, try_image_steps
    return not any(first_difference(each, fused_on_gpu(cupy), SERIAL) for each in trials)


def test_each_step_gives_the_arrays_of_the_cpu(cupy):
    assert agrees_with_the_cpu(cupy, range(40))


def test_the_array_code_gives_the_same_on_cupy(cupy):
    backend = segmented(cupy)
    for trial in (try_graph_steps, try_image_steps):
        assert first_difference(trial, backend, SERIAL) is None
    for graph in (GRAPH, grid_graph(20, real=True)):
        signed = build_graph(validate_edges(*graph, backend=backend), backend)
        *_, (found, _) = search(backend, signed.level, presets.PRESETS["default"], 0)
        assert (found.labels.get() == solve(*graph, device="cpu").labels).all()


def test_on_real_threads_many_times_over():
    with emulator.plugged_in(host_build=HostBuild(warps=2)) as cupy:
        assert agrees_with_the_cpu(cupy, range(15))
        assert all(passes_the_trials(cupy) for _ in range(5))


def test_thread_sanitizer_finds_no_race_in_any_kernel():
    with emulator.plugged_in(host_build=HostBuild(recorded=(launches := []))) as cupy:
        assert passes_the_trials(cupy) and agrees_with_the_cpu(cupy, [0, 3])
        fused_on_gpu(cupy).encode(cupy.zeros(9, np.uint8), 255, False)
    names = {
        name
        for file in FILES
        for name in re.findall(r"^KERNEL (\w+)", launching.source_of(file), re.M)
    }
    assert {name for _, name, _ in launches} == names
    assert races_in(launches) == ""


@pytest.fixture
def plant(monkeypatch):
    def plant(right, wrong, source_of=launching.source_of):
        assert any(right in source_of(file) for file in FILES)
        monkeypatch.setattr(
            launching, "source_of", lambda file: source_of(file).replace(right, wrong)
        )
        for name in ("_module", "_kernel"):
            monkeypatch.setattr(launching, name, cache(getattr(launching, name).__wrapped__))

    return plant


def test_a_planted_race_is_caught(plant):
    plant("add(totals, chunk.node % (u32)cells, sum)", "totals[0] += sum")
    with emulator.plugged_in(host_build=HostBuild(recorded=(launches := []))) as cupy:
        assert agrees_with_the_cpu(cupy, [0])  # one team after another hides it
    assert "data race" in races_in([each for each in launches if "repulsion" in each[1]])


def test_a_planted_race_between_the_members_of_a_team_is_caught(plant):
    plant("value == 0 || member()", "value == 0")  # all of them store the team's sum
    with emulator.plugged_in(host_build=HostBuild(recorded=(launches := []))) as cupy:
        backend = fused_on_gpu(cupy)
        backend.find_cores(backend.level_to_device(level_of(*GRAPH)), cupy.zeros(300, Index), 2)
    assert "data race" in races_in(launches)


def test_a_planted_race_across_a_shuffle_is_caught(plant):
    plant("  meet_in_warp();", "")  # so a lane may store a flag that another has yet to load
    stencil = as_signed(*grid_graph(20)).level
    with emulator.plugged_in(host_build=HostBuild(recorded=(launches := []))) as cupy:
        backend, pixels = fused_on_gpu(cupy), (cupy.arange(400, dtype=Index), cupy.ones(400, bool))
        backend.move_pixels(backend.level_to_device(stencil), *pixels, 0, 0, True)
    assert "data race" in races_in(launches)


@pytest.mark.parametrize(
    ("on_host", "message"), [(True, "a lane has left"), (False, "cudaError 715")]
)
def test_a_planted_lane_that_leaves_before_a_shuffle_is_caught(plant, on_host, message):
    plant("  if ((sum = sum_in_team(sum))", "  if (sum && (sum = sum_in_team(sum))")
    with emulator.plugged_in(host_build=on_host and HostBuild()) as cupy:
        backend = fused_on_gpu(cupy)
        with pytest.raises(RuntimeError, match=message):
            backend.repulsion(backend.level_to_device(level_of(*GRAPH)))


def test_a_planted_wrong_index_is_caught(plant):
    plant("roots_so_far[roots[node]] - 1", "roots_so_far[roots[node] - 1]")
    with (
        emulator.plugged_in(host_build=HostBuild()),
        pytest.raises(IndexError, match="number_roots went out of bounds"),
    ):
        solve(*GRAPH, device="gpu")


def test_wrong_arguments_are_caught():
    with emulator.plugged_in(host_build=HostBuild()) as cupy:
        labels = cupy.zeros(8, Index)
        for arguments in [
            (labels,),
            (labels, labels.astype(np.int32)),
            (labels, labels[::2]),
            (labels, 1),
        ]:
            with pytest.raises(TypeError):
                launching.on_items(cupy, "clusters.number_roots", 4, *arguments)


def count_warps(edges, weights):
    """Solve with the warps in step, and return the meter."""
    with emulator.plugged_in(is_in_step=True) as cupy:
        labels = solve(cupy.asarray(edges), cupy.asarray(weights)).labels
        assert (labels.get() == solve(edges, weights).labels).all()
        return MACHINE.meter


def test_an_image_keeps_the_lanes_busy(monkeypatch):
    monkeypatch.setattr(launching, "CHUNK_ARCS", 256)
    monkeypatch.setattr(cuda.segments, "SHORT_ROW", 1024)
    edges, weights = make_image_graph(100)
    meter = count_warps(edges, np.rint(100 * weights).astype(np.int32))
    total = Counts(*np.sum([counts for _, counts in meter.counts], axis=0))
    assert total.local_sectors == 0 and total.lanes > 0.65 * 32 * total.instructions


def test_a_round_of_moves_waits_only_if_a_row_may_be_long(monkeypatch):
    monkeypatch.setattr(cuda.segments, "SHORT_ROW", 1024)
    with emulator.plugged_in() as cupy:
        backend, labels = fused_on_gpu(cupy), cupy.arange(300, dtype=Index)
        uploaded = backend.level_to_device(level_of(*GRAPH))
        for level, waits in ((uploaded, 1), (backend.contract(uploaded, labels, False)[0], 0)):
            before = MACHINE.meter.waits
            backend.move(level, labels, cupy.ones(300, bool), backend.nothing, 0, True)
            assert MACHINE.meter.waits - before == waits


def test_no_warp_is_left_with_a_hub():
    leaves = np.arange(1, 10_000)
    edges = np.concatenate(
        [np.stack([0 * leaves, leaves], 1), np.stack([leaves[1:], leaves[:-1]], 1)]
    )
    weights = np.random.default_rng(0).integers(-3, 5, len(edges), np.int32)
    assert max(counts.longest for _, counts in count_warps(edges, weights).counts) < 10 * len(
        leaves
    )


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [("least(end, partner) +", "cannot be compiled"), ("most(end, partner) ", "differ.* pair")],
)
def test_the_first_use_tries_the_kernels(plant, wrong, cause):
    with emulator.plugged_in(is_started=False) as cupy:
        assert solve(*map(cupy.asarray, GRAPH)).device == "gpu"
    plant("least(end, partner) ", wrong)
    with emulator.plugged_in(is_started=False) as cupy:
        with pytest.raises(DeviceError, match=cause):
            solve(*GRAPH, device="gpu")
        with pytest.warns(RuntimeWarning, match=cause):
            result = solve(*map(cupy.asarray, GRAPH))
        assert result.device == "cpu" and (result.labels.get() == solve(*GRAPH).labels).all()


def test_evolve_goes_on_when_the_device_runs_out_of_memory(monkeypatch):
    expected, contract, calls = evolve(*GRAPH, generations=30, device="cpu"), cuda.contract, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) > limit:
            raise MemoryError("out of memory")
        return contract(*arguments)

    monkeypatch.setattr(cuda, "contract", failing)
    with emulator.plugged_in() as cupy:
        limit = 10**9
        assert evolve(*map(cupy.asarray, GRAPH), generations=30).cut == pytest.approx(expected.cut)
        limit = 2 * len(calls) - 1
        with pytest.warns(RuntimeWarning, match="out of memory"):
            result = evolve(*map(cupy.asarray, GRAPH), generations=30)
    assert result.device == "cpu" and result.cut <= expected.history[-2][1] + 1e-9


def test_an_image_falls_back_when_the_device_runs_out_of_memory():
    offsets = [(-1, 0), (0, -1)]
    values = (255 * affinities_of(cells((200, 200))[0], offsets)).astype(np.uint8)
    with (
        emulator.plugged_in(memory=800_000, reported_free=10**10) as cupy,
        warnings.catch_warnings(action="ignore"),
    ):
        given = cupy.asarray(values)
        assert imaging.affinity_graph(given, offsets).n_edges == 2 * 200 * 199
        labels = imaging.segment_affinities(given, offsets)
        assert (to_host(labels) == imaging.segment_affinities(values, offsets)).all()


def test_subnormal_weights_and_repeated_edges(cupy):
    edges, weights = np.array([(0, 1), (1, 2), (2, 3)]), np.array([1e-40, -1e-45, 1], np.float32)
    result, expected = solve(cupy.asarray(edges), cupy.asarray(weights)), solve(edges, weights)
    assert (result.cut, result.labels.tolist()) == (expected.cut, [0, 0, 1, 1]) and result.cut < 0
    edges, weights = map(cupy.asarray, random_graph(1, n=12, m=3000))
    assert len({solve(Graph.from_edges(edges, weights)).cut for _ in range(8)}) == 1


def test_only_the_edges_across_walls_take_room_afterwards(cupy):
    image = np.tile(np.uint32([2, 2, 2, 1, 1, 3, 3, 3]), (1, 5, 1))  # a wall in each of five rows
    nearest = np.full(image.shape, 9, np.uint8) * (np.arange(8) > 0)
    given = cupy.asarray(image), cupy.asarray(nearest), 2, np.s_[0:1:1, 0:5:1, 0:8:1], 4
    found = fused_on_gpu(cupy).cross_walls(*given)
    assert [each.tolist() for each in found] == [[2] * 5, [3] * 5, [9] * 5]
