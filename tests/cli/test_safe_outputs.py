"""`segment` replaces nothing but earlier labels, and exit status 0 means that they can be read."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import tifffile
import zarr

from factories import files_under, lattice, needs_posix
from scml_gpu.cli import segment as command
from scml_gpu.formats import labels
from scml_gpu.formats.images import writing

WALLS = lattice()
MINE = np.full(WALLS.shape, 7, np.uint32)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:zarr")


@pytest.fixture(autouse=True)
def prediction(segment):
    np.save("b.npy", WALLS)


def during_the_run(monkeypatch, action):
    """Do something once, after the checks and before the labels are put in place."""
    tell = command._tell

    def act(*arguments):
        monkeypatch.setattr(command, "_tell", tell)
        action()

    monkeypatch.setattr(command, "_tell", act)


def assert_refused(segment, *arguments, cause):
    before = files_under(".")
    status, errors = segment(*arguments)
    assert status == 2 and cause in errors and files_under(".") == before


@pytest.mark.parametrize("name", ["l.zarr", "l.ome.zarr"])
def test_the_output_may_lie_in_the_work_folder(segment, name):
    os.mkdir("job")
    for _ in range(2):
        assert segment("b.npy", "-o", f"job/{name}", "--work-dir", "job")[0] == 0
        assert zarr.open_array(f"job/{name}" + "/0" * ("ome" in name))[:].max() == 6


@pytest.mark.parametrize("option", ["--work-dir", "--preview"])
def test_nothing_else_may_lie_in_the_output(segment, option):
    assert_refused(segment, "b.npy", "-o", "l.zarr", option, "l.zarr/a.png", cause="in the output")


@pytest.mark.parametrize("second", [["-o", "l.zarr"], ["-o", "m.zarr", "--work-dir", "w"]])
def test_a_second_run_is_refused_while_the_first_lives(segment, monkeypatch, second):
    outcomes = []
    during_the_run(monkeypatch, lambda: outcomes.append(segment("b.npy", *second)))
    assert segment("b.npy", "-o", "l.zarr", "--work-dir", "w")[0] == 0
    assert outcomes[0][0] == 2 and "another run" in outcomes[0][1]
    assert zarr.open_array("l.zarr")[:].max() == 6 and not list(Path().rglob(".scml*"))


@pytest.mark.parametrize("version", [2, 3])
def test_a_dataset_that_zarr_does_not_list_is_kept(segment, version):
    group = zarr.open_group("d.zarr", mode="w", zarr_format=version)
    zarr.consolidate_metadata("d.zarr")
    group.create_array("segmentation", data=MINE)
    assert_refused(segment, "b.npy", "-o", "d.zarr", cause="other data")
    zarr.create_array("d.zarr/plain/mine", data=MINE, zarr_format=version)
    assert_refused(segment, "b.npy", "-o", "d.zarr:plain", cause="other datasets")
    assert segment("b.npy", "-o", "d.zarr:new/labels")[0] == 0
    assert zarr.open_group("d.zarr")["new/labels"][:].max() == 6


@pytest.mark.parametrize("output", ["l.zarr", "l.ome.zarr", "d.zarr/named"])
def test_files_added_to_earlier_labels_are_kept(segment, output):
    segment("b.npy", "-o", output)
    Path(output, ".DS_Store").touch()
    assert segment("b.npy", "-o", output)[0] == 0
    Path(output, "notes.txt").write_text("mine")
    assert_refused(segment, "b.npy", "-o", output, cause="notes.txt")


def test_attributes_added_to_earlier_labels_are_kept(segment):
    segment("b.npy", "-o", "l.h5")
    with h5py.File("l.h5", "a") as file:
        file["segmentation"].attrs["proofread_by"] = "me"
    assert_refused(segment, "b.npy", "-o", "l.h5", cause="proofread_by")


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("d.zarr:a/pred", "d.zarr:a//pred"),
        ("d.zarr:a/pred", "d.zarr:link"),
        ("d.zarr:link", "d.zarr/a/./pred/"),
        ("d.zarr/run/p.zarr", "d.zarr/run"),
        ("d.h5:a/pred", "d.h5:a//pred"),
        ("d.h5:soft", "d.h5:a/pred"),
        ("d.h5:hard", "d.h5:a/pred"),
        ("other.h5:external", "d.h5:a/pred"),
        ("other.h5:virtual", "d.h5:a/pred"),
        ("slices", "link.npy"),
    ],
)
def test_an_input_is_kept_by_whatever_name_it_is_reached(segment, source, output):
    zarr.open_group("d.zarr", mode="w").create_array("a/pred", data=WALLS)
    zarr.create_array("d.zarr/run/p.zarr", data=WALLS)
    os.symlink("a/pred", "d.zarr/link")
    with h5py.File("d.h5", "w") as file, h5py.File("other.h5", "w") as other:
        file["a/pred"] = WALLS
        file["soft"], file["hard"] = h5py.SoftLink("/a/pred"), file["a/pred"]
        other["external"] = h5py.ExternalLink("d.h5", "a/pred")
        layout = h5py.VirtualLayout(WALLS.shape, WALLS.dtype)
        layout[:] = h5py.VirtualSource(file["a/pred"])
        other.create_virtual_dataset("virtual", layout)
    os.mkdir("slices")
    for z in range(3):
        np.save(f"slices/{z}.npy", WALLS[z])
    os.symlink("slices/1.npy", "link.npy")
    if "link" in source + output and not os.path.islink("link.npy"):
        pytest.skip("Wine makes no links")
    assert_refused(segment, source, "-o", output, cause="also an input")


@pytest.mark.parametrize("store", ["d.h5", "d.zarr"])
def test_two_runs_into_one_file_both_keep_their_labels(segment, monkeypatch, store):
    during_the_run(monkeypatch, lambda: segment("b.npy", "-o", f"{store}:second"))
    assert segment("b.npy", "-o", f"{store}:first")[0] == 0
    assert sorted((h5py.File if "h5" in store else zarr.open_group)(store)) == ["first", "second"]


def test_runs_that_finish_together_take_turns_with_an_hdf5_file():
    with h5py.File("d.h5", "w") as file:
        file["large"] = np.zeros(30_000_000, np.uint8)  # so that copying it takes a while
    start = [sys.executable, "-m", "scml_gpu", "segment", "b.npy", "-o"]
    runs = [subprocess.Popen([*start, f"d.h5:{name}"]) for name in "ab"]
    assert [run.wait() for run in runs] == [0, 0]
    with h5py.File("d.h5") as file:
        assert list(file) == ["a", "b", "large"]


@pytest.mark.parametrize("locking", [True, False])
def test_an_hdf5_file_that_is_open_for_writing_is_not_swapped(segment, locking):
    with h5py.File("d.h5", "w", locking=locking) as file:
        file["raw"] = WALLS
        file.flush()
        assert_refused(segment, "b.npy", "-o", "d.h5", cause="it is open")


def test_labels_are_rescued_if_their_place_is_taken_meanwhile(segment, monkeypatch):
    during_the_run(monkeypatch, lambda: zarr.create_array("l.zarr", data=MINE))
    status, errors = segment("b.npy", "-o", "l.zarr")
    (rescued,) = Path().glob("l-rescued-*.zarr")
    assert status == 2 and rescued.name in errors
    assert zarr.open_array(rescued)[:].max() == 6 and (zarr.open_array("l.zarr")[:] == 7).all()


def deny(*_):
    raise PermissionError(errno.EACCES, "Access is denied")


READERS = {"npy": np.load, "tif": tifffile.imread, "zarr": lambda path: zarr.open_array(path)[:]}


@pytest.mark.parametrize(
    ("name", "kept"), [("l.npy", "npy"), ("l.tif", "tif"), ("l.h5", "npy"), ("l.zarr", "zarr")]
)
def test_labels_are_rescued_if_nothing_can_be_renamed(segment, monkeypatch, name, kept):
    def deny_outside_scratch(move):
        return lambda old, new: move(old, new) if ".scml" in str(new) else deny()

    def break_renaming():
        for function in ("rename", "replace"):
            monkeypatch.setattr(os, function, deny_outside_scratch(getattr(os, function)))

    during_the_run(monkeypatch, break_renaming)
    status, errors = segment("b.npy", "-o", name)
    (rescued,) = Path().glob(f"l-rescued-*.{kept}")
    assert status == 1 and rescued.name in errors and READERS[kept](rescued).max() == 6
    assert len(os.listdir()) == 2


@pytest.mark.parametrize("words", [["solve"], ["evolve", "--generations", 1], ["exact"]])
@pytest.mark.parametrize("fault", ["no renaming", "no folder"])
def test_the_labels_of_a_graph_are_rescued_too(cli, monkeypatch, words, fault):
    def fail_and_write(*arguments):
        monkeypatch.setattr(os, "replace", deny)
        if fault == "no folder":
            shutil.rmtree("out", ignore_errors=True)
            monkeypatch.setattr(labels, "real_path", lambda path: Path("gone", path))
        write(*arguments)

    write = labels.write_labels
    monkeypatch.setattr(labels, "write_labels", fail_and_write)
    Path("g.csv").write_text("a,b,2\nb,c,-3\na,c,1\n")
    os.mkdir("out")
    status, _, errors = cli(*words, "g.csv", "-o", "out/l.csv")
    (rescued,) = Path("out" if fault == "no renaming" else ".").glob("l-rescued-*.csv")
    assert status and rescued.name in errors
    assert rescued.read_text() == "node,cluster\na,0\nb,0\nc,1\n"


def test_too_little_room_is_refused_before_the_work(segment, cli, monkeypatch):
    with h5py.File("d.h5", "w") as file:
        file["large"] = np.zeros(10 * WALLS.size, np.uint8)
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=8 * WALLS.size))
    status, errors = segment("b.npy", "-o", "d.h5")
    assert status == 1 and "a copy of the file" in errors and "took" not in errors
    assert segment("b.npy", "-o", "new.h5")[0] == 0
    Path("g.txt").write_text(f"MULTICUT\n0 {2 * WALLS.size} -1\n")
    assert "the labels need" in cli("solve", "g.txt", "-o", "l.npy")[2]


def test_a_dataset_that_another_host_adds_during_our_copy_is_kept(segment, monkeypatch):
    def add_theirs_first(*arguments):
        monkeypatch.setattr(writing, "write_hdf5", write)
        write(Path("theirs.h5"), "theirs", *arguments[2:])
        os.replace("theirs.h5", "d.h5")
        write(*arguments)

    write = writing.write_hdf5
    monkeypatch.setattr(writing, "write_hdf5", add_theirs_first)
    assert segment("b.npy", "-o", "d.h5:ours")[0] == 0
    with h5py.File("d.h5") as file:
        assert list(file) == ["ours", "theirs"]


def test_we_hold_no_file_open_that_we_replace(segment, monkeypatch):
    def replace_as_windows_does(source, target):
        is_open = any(Path(each.path) == Path(target) for each in psutil.Process().open_files())
        return deny() if is_open else replace(source, target)

    with h5py.File("d.h5", "w") as file:
        file["prediction"] = WALLS
    replace = os.replace
    if sys.platform != "win32":
        monkeypatch.setattr(os, "replace", replace_as_windows_does)
    assert segment("d.h5:prediction", "-o", "d.h5:labels")[0] == 0
    with h5py.File("d.h5") as file:
        assert list(file) == ["labels", "prediction"]


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows replaces no open file")
def test_an_output_that_a_viewer_holds_open_is_refused_before_the_work(segment):
    np.save("l.npy", MINE)
    with open("l.npy", "rb"):
        assert_refused(segment, "b.npy", "-o", "l.npy", cause="open in another program")


def test_a_backslash_may_lead_into_a_store(segment):
    assert segment("b.npy", "-o", r"x.zarr\volumes\cells")[0] == 0
    assert zarr.open_group("x.zarr")["volumes/cells"][:].max() == 6


def test_staged_labels_that_were_damaged_do_not_replace_earlier_ones(segment, monkeypatch):
    segment("b.npy", "-o", "l.zarr")
    before = files_under(".")
    during_the_run(monkeypatch, lambda: next(Path().glob(".scml*/new/zarr.json")).unlink())
    assert segment("b.npy", "-o", "l.zarr")[0] == 1 and files_under(".") == before


def test_a_failing_preview_leaves_the_labels(segment, monkeypatch):
    def fail(*_):
        raise MemoryError

    for step in ("save_outlines", "read_views"):
        monkeypatch.setattr(command, step, fail)
        status, errors = segment("b.npy", "-o", f"{step}.npy", "--preview", "p.png")
        assert status == 1 and "labels are saved" in errors and np.load(f"{step}.npy").max() == 6


@needs_posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGKILL"])
def test_no_scratch_outlasts_a_signal_and_the_next_run(segment, name):
    number = signal.Signals[name]
    start = [sys.executable, "-m", "scml_gpu", "segment", "b.npy", "-o", "l.tif"]
    waiting = subprocess.Popen(
        [*start, "--scheduler", "absent.json"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    assert "waiting for the scheduler file absent.json" in waiting.stderr.readline()
    time.sleep(0.2)
    waiting.send_signal(number)
    waiting.communicate()
    assert bool(list(Path().glob(".scml*"))) == (number == signal.SIGKILL)
    assert segment("b.npy", "-o", "other.npy")[0] == 0 and not list(Path().glob(".scml*"))


@pytest.mark.parametrize("name", ["l.zarr", "l.ome.zarr", "l.h5"])
def test_an_empty_output_that_a_workflow_made_is_filled(segment, name):
    Path(name).mkdir() if "zarr" in name else Path(name).touch()
    assert segment("b.npy", "-o", name)[0] == 0


@pytest.mark.parametrize(("version", "level"), [(2, 0), (3, 0), (2, 1)])
def test_labels_under_an_ome_image_are_valid_there(segment, version, level):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    group, datasets = zarr.open_group("i.ome.zarr", mode="w", zarr_format=version), []
    names = {"dimension_names": list("czyx")} if version == 3 else {}
    for path, step in (("0", 1), ("1", 2)):
        group.create_array(path, data=WALLS[None, :, ::step, ::step], **names)
        scale = {"type": "scale", "scale": [1.0, 3.0, 1.0 * step, 1.0 * step]}
        datasets.append({"path": path, "coordinateTransformations": [scale]})
    scales = {"axes": axes, "datasets": datasets}
    if version == 2:
        group.attrs["multiscales"] = [scales | {"version": "0.4"}]
    else:
        group.attrs["ome"] = {"version": "0.5", "multiscales": [scales]}
    for name in ("cells", "nuclei", "cells"):
        assert segment(f"i.ome.zarr/{level}", "-o", f"i.ome.zarr/labels/{name}")[0] == 0
    image = pytest.importorskip("ome_zarr_models").open_ome_zarr(
        zarr.open_group("i.ome.zarr", mode="r")
    )
    listed = image.labels.attributes if version == 2 else image.labels.ome_attributes
    assert listed.labels == ["cells", "nuclei"]
    cells = zarr.open_group("i.ome.zarr/labels/cells", mode="r")
    assert cells["0"].shape == group[str(level)].shape and cells["0"][:].max() > 1
    assert (cells["1"][:] == cells["0"][..., ::2, ::2]).all()
    first = cells.attrs.get("ome", cells.attrs)["multiscales"][0]["datasets"][0]
    assert first["coordinateTransformations"] == datasets[level]["coordinateTransformations"]
