"""From store to store, on threads and on Dask, and going on after a failure."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import dask.array
import distributed
import h5py
import numpy as np
import pytest
import tifffile
import zarr

from factories import ROOT, cells, noisy_affinities
from scml_gpu import InputError
from scml_gpu.errors import WorkError
from scml_gpu.imaging import execution, segment_affinities, segment_boundaries
from scml_gpu.imaging.blockwise import blocking, store
from scml_gpu.imaging.blockwise import dask as cluster

OFFSETS = [(-1, 0, 0), (0, 1, 0), (0, 0, -1), (-3, 0, 0), (0, -3, 2), (0, 0, 9)]
TRUTH, WALLS = cells((21, 30, 41), 7)
VALUES, MASK = noisy_affinities(TRUTH, OFFSETS), np.indices(TRUTH.shape).sum(axis=0) > 20
SUPERPIXELS = TRUTH * 1000 + cells(TRUTH.shape, 60)[0]
MARKERS = (SUPERPIXELS % 9) * (np.random.default_rng(0).random(TRUTH.shape) < 0.001)
FLAGS = ["--offsets", str([list(row) for row in OFFSETS])]

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(scope="module")
def client():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with (
        distributed.LocalCluster(**settings) as workers,
        distributed.Client(workers, set_as_default=False) as connected,
    ):
        yield connected


def in_zarr(path, values):
    return zarr.create_array(f"{path}.zarr", data=values, chunks=(2, 7, 11, 13)[-values.ndim :])


def in_hdf5(path, values):
    return h5py.File(f"{path}.h5", "w").create_dataset(
        "a", data=values, chunks=(2, 5, 9, 7)[-values.ndim :]
    )


def in_npy(path, values):
    np.save(f"{path}.npy", np.asfortranarray(values))
    return np.load(f"{path}.npy", "r+")


STORES = [
    in_zarr,
    in_hdf5,
    in_npy,
    lambda _, values: dask.array.from_array(values, 11),
    lambda _, values: values,
]


@pytest.mark.parametrize("put", STORES)
@pytest.mark.parametrize("on_dask", [False, True])
def test_stores_give_the_labels_of_arrays(tmp_path, monkeypatch, request, put, on_dask):
    monkeypatch.setattr(execution, "HELD_VOXELS", 0)
    engine = {"client": request.getfixturevalue("client")} if on_dask else {"threads": 3}
    for at, extras in enumerate([{"mask": MASK, "markers": MARKERS}, {"superpixels": SUPERPIXELS}]):
        stored = {name: put(tmp_path / name, values) for name, values in extras.items()}
        out, values = (
            put(tmp_path / f"out{at}", np.full(TRUTH.shape, 99, "u8")),
            put(tmp_path / f"in{at}", VALUES),
        )
        assert segment_affinities(values, OFFSETS, out=out, split=True, **stored, **engine) is out
        assert (np.asarray(out) == segment_affinities(VALUES, OFFSETS, split=True, **extras)).all()
    assert not list(tmp_path.glob(".scml*"))


@pytest.mark.filterwarnings("ignore:.*mask a background")
def test_a_background_and_a_persisted_array_on_dask(client):
    walls = np.pad(WALLS[9], ((0, 40), (0, 70)), constant_values=0.9)[:45]
    persisted = client.persist(dask.array.from_array(walls, 23) * 1)
    assert (segment_boundaries(persisted, client=client) == segment_boundaries(walls)).all()


class Watched:
    """Notes who reads it, and does some harm at one voxel."""

    shape, dtype = VALUES.shape, VALUES.dtype

    def __init__(self, place, harm=None):
        self.place, self.harm = place, harm

    def __getitem__(self, window):
        (self.place / f"read-{os.getpid()}-{time.time_ns()}").touch()
        spans = [range(size)[part] for size, part in zip(self.shape, window, strict=True)]
        if (
            self.harm
            and len(spans[3]) > 8
            and all(at in span for at, span in zip((0, 20, 29, 20), spans, strict=True))
        ):
            self.harm(self.place)
        return VALUES[window]


def die_once(place):
    if not (place / "died").exists():
        (place / "died").touch()
        os.kill(os.getpid(), signal.SIGKILL)


def fail(_):
    raise OSError("checksum mismatch")


def readers(place):
    return [int(path.name.split("-")[1]) for path in place.glob("read-*")]


def test_a_lost_worker_costs_only_its_blocks(tmp_path, client):
    (calm := tmp_path / "calm").mkdir()
    expected = segment_affinities(Watched(calm), OFFSETS, client=client)
    assert len(set(readers(calm))) == 2 and os.getpid() not in readers(calm)
    assert (
        segment_affinities(Watched(tmp_path, die_once), OFFSETS, client=client) == expected
    ).all()
    assert (tmp_path / "died").exists() and len(readers(tmp_path)) <= len(readers(calm)) + 2
    client.wait_for_workers(2)


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_block_that_keeps_failing_is_named_and_the_rest_is_kept(tmp_path, request, on_dask):
    engine = {"client": request.getfixturevalue("client")} if on_dask else {"threads": 1}
    out, settings = np.zeros(TRUTH.shape, int), {"work_dir": tmp_path / "work"} | engine
    with pytest.raises(InputError, match=r"\[16:21, 15:30, 16:32\]: OSError: checksum"):
        segment_affinities(Watched(tmp_path, fail), OFFSETS, out=out, **settings)
    finished = {path: path.stat().st_mtime_ns for path in (tmp_path / "work").glob("parts/*")}
    assert finished and not out.any()
    assert (
        segment_affinities(Watched(tmp_path), OFFSETS, **settings)
        == segment_affinities(VALUES, OFFSETS)
    ).all()
    assert all(path.stat().st_mtime_ns == made for path, made in finished.items())


def test_a_worker_that_cannot_write_is_named(tmp_path, client):
    segment_boundaries(WALLS, work_dir=tmp_path)
    shutil.rmtree(tmp_path / "flood")
    (tmp_path / "flood").touch()
    with pytest.raises(WorkError, match=r"block \[.*\] keeps failing: FileExistsError"):
        segment_boundaries(WALLS, work_dir=tmp_path, client=client)


def test_the_command_goes_on_after_kill_9(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(blocking, "BLOCK_VOXELS", 16**3)
    in_zarr(tmp_path / "in", VALUES)
    arguments = ["segment", tmp_path / "in.zarr", "-o", tmp_path / "out.zarr", *FLAGS]
    assert cli(*arguments, "--beta", 0.9)[0] == 0
    earlier, arguments = (
        zarr.open(tmp_path / "out.zarr")[:],
        [*arguments, "--work-dir", tmp_path / "work"],
    )
    for stage in ("store.save_array", "write._write_box"):
        script = f"""
import itertools, os, sys
from scml_gpu import cli, presets
from scml_gpu.imaging.blockwise import blocking, store
from scml_gpu.imaging.stages import write
blocking.BLOCK_VOXELS = blocking.TILE_VOXELS = 16**3
calls, real = itertools.count(), {stage}
fatal = {25 * ("save" in stage)}
{stage} = lambda *given: os.kill(os.getpid(), 9) if next(calls) == fatal else real(*given)
cli.main(sys.argv[1:])"""
        assert subprocess.run([sys.executable, "-c", script, *map(str, arguments)]).returncode == -9
        assert (zarr.open(tmp_path / "out.zarr")[:] == earlier).all()
    monkeypatch.undo()
    monkeypatch.setattr(blocking, "BLOCK_VOXELS", 16**3)
    monkeypatch.setattr(blocking, "TILE_VOXELS", 16**3)
    expected = segment_affinities(VALUES, OFFSETS)
    monkeypatch.setattr(store, "save_array", None)  # all was finished but the writing
    assert cli(*arguments)[0] == 0 and (zarr.open(tmp_path / "out.zarr")[:] == expected).all()
    assert not list(tmp_path.rglob(".scml*"))

    status, _, message = cli(*arguments, "--beta", 0.4, "--seed", 1)
    assert status == 2 and "other input or options (beta, seed)" in message
    zarr.open(tmp_path / "in.zarr")[5, 20, 29, 40] ^= 1
    assert "other input or options (input" in cli(*arguments)[2]


def test_a_stored_work_folder_is_gone_on_from(tmp_path):
    stored = shutil.copytree(ROOT / "tests" / "stored" / "work-folder-1", tmp_path / "work")
    walls = np.full((20, 40), 25, np.uint8)
    walls[:, 17] = walls[9] = 230
    with pytest.warns(UserWarning, match="computed again"):
        labels = segment_boundaries(walls, work_dir=stored)
    assert labels[[0, 0, 19, 19], [0, 39, 0, 39]].tolist() == [1, 2, 3, 4] and labels.max() == 4
    manifest = json.loads((stored / "scml-gpu.json").read_text())
    (stored / "scml-gpu.json").write_text(json.dumps(manifest | {"version": 4}))
    with pytest.raises(InputError, match="version 4"):
        segment_boundaries(walls, work_dir=stored)
    with pytest.raises(InputError, match="holds other files"):
        segment_boundaries(walls, work_dir=tmp_path)


def test_the_command_on_a_scheduler(tmp_path, cli, client):
    tifffile.imwrite(tmp_path / "in.tif", WALLS)
    for name, read in [
        ("out.zarr", zarr.open),
        ("out.h5", lambda path: h5py.File(path)["segmentation"]),
    ]:
        status, out, _ = cli(
            "segment",
            tmp_path / "in.tif",
            "-o",
            tmp_path / name,
            "--scheduler",
            client.scheduler.address,
            "--json",
        )
        assert status == 0 and {"parts", "flood", "write"} <= set(json.loads(out)["stages"])
        assert (read(tmp_path / name)[:] == segment_boundaries(WALLS)).all()


def test_limits_are_refused_before_any_work(tmp_path):
    huge = zarr.create_array(
        tmp_path / "in.zarr", shape=(10**4,) * 3, dtype="u1", chunks=(500,) * 3
    )
    with pytest.raises(InputError, match="about 3,000,000,000 edges"):
        segment_boundaries(huge)
    for out, message in [
        (np.zeros(WALLS.shape), "whole numbers"),
        (np.zeros((3, 3), int), "shapes disagree"),
    ]:
        with pytest.raises(InputError, match=message):
            segment_boundaries(WALLS, out=out)


def test_labels_never_wrap(monkeypatch):
    rows, columns = np.indices((40, 40)) % 2
    values, out = np.stack([rows, columns]) * 0.9, np.zeros((40, 40), np.uint8)
    with pytest.raises(InputError, match="400 labels are past the limit of uint8"):
        segment_affinities(values, [(-1, 0), (0, -1)], out=out)
    monkeypatch.setattr("scml_gpu.imaging.stages.block_edges.MAX_SEGMENTS", 300)
    with pytest.raises(InputError, match="past the limit of 300 labels"):
        segment_affinities(values, [(-1, 0), (0, -1)])
    assert not out.any()


def test_relative_paths_are_the_clients_on_dask(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    out = zarr.create_array("out.zarr", shape=WALLS.shape, dtype="u4")
    mask = dask.array.from_zarr(in_zarr("mask", MASK))
    segment_boundaries(in_zarr("walls", WALLS), mask=mask, out=out, client=client, work_dir="work")
    assert (out[:] == segment_boundaries(WALLS, mask=MASK)).all()


def test_stores_in_the_clients_memory_work_on_dask(client):
    values = zarr.create_array("memory://values.zarr", data=WALLS)
    out = zarr.create_array("memory://labels.zarr", shape=WALLS.shape, dtype="u4")
    assert (
        segment_boundaries(values, out=out, client=client)[:] == segment_boundaries(WALLS)
    ).all()


@pytest.mark.parametrize("hidden", ["values", "out"])
def test_a_store_that_the_workers_do_not_see_is_refused_before_the_work(tmp_path, client, hidden):
    values, out = in_zarr(tmp_path / "values", WALLS), in_zarr(tmp_path / "out", TRUTH)
    (tmp_path / f"{hidden}.zarr/zarr.json").unlink()  # the client has it open already
    with pytest.raises(InputError, match=f"worker cannot see .*{hidden}.zarr"):
        segment_boundaries(values, out=out, client=client, work_dir=tmp_path / "work")
    assert not (tmp_path / "work/parts").exists()


def test_waiting_for_a_worker_is_said(monkeypatch):
    settings = {"n_workers": 0, "processes": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**settings) as empty,
        distributed.Client(empty, set_as_default=False) as client,
    ):
        said = []
        monkeypatch.setattr(cluster, "QUIET_SECONDS", 0.1)
        monkeypatch.setattr(cluster, "warn", lambda text: (said.append(text), empty.scale(1)))
        assert (segment_boundaries(WALLS[9], client=client) == segment_boundaries(WALLS[9])).all()
    assert "waiting for a worker" in said[0]


@pytest.mark.parametrize("role", ["input", "mask", "markers", "superpixels"])
def test_one_changed_voxel_is_other_input(tmp_path, role):
    arrays = {"input": WALLS, "mask": MASK, "markers": MARKERS, "superpixels": SUPERPIXELS}

    def run():
        lazy = {name: dask.array.from_array(values) for name, values in arrays.items()}
        segment_boundaries(lazy.pop("input"), **lazy, work_dir=tmp_path)

    run()
    arrays[role] = arrays[role].copy()
    arrays[role][20, 29, 39] = not arrays[role][20, 29, 39]
    with pytest.raises(InputError, match=f"other input or options .*{role}"):
        run()


def test_a_copy_of_the_input_goes_on_from_the_work_folder(tmp_path):
    expected = segment_boundaries(in_zarr(tmp_path / "first", WALLS), work_dir=tmp_path / "work")
    before = (tmp_path / "work/parts/0/image.npy").stat().st_mtime_ns
    assert (
        segment_boundaries(in_hdf5(tmp_path / "copy", WALLS), work_dir=tmp_path / "work")
        == expected
    ).all()
    assert (tmp_path / "work/parts/0/image.npy").stat().st_mtime_ns == before
