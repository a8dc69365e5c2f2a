"""A lab's folder, in which several users work. Root takes the part of each in turn."""

import os
import shutil
import struct
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

from factories import lattice

ANN, BOB, LAB = 61001, 61002, 62000

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or os.getuid() != 0, reason="only Linux's root can act as other users"
)


@contextmanager
def acting_as(user, groups=(LAB,)):
    own_groups = os.getgroups()
    os.setgroups(groups), os.setresgid(user, user, 0), os.setresuid(user, user, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0), os.setresgid(0, 0, 0), os.setgroups(own_groups)


@pytest.fixture(autouse=True)
def lab(segment, monkeypatch):
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        monkeypatch.chdir(folder)
        np.save("b.npy", lattice())
        for name in ("d.h5", "warm.zarr"):  # loads the modules, which other users may not reach
            segment("b.npy", "-o", name)
        os.chown("d.h5", ANN, LAB), os.chmod("d.h5", 0o660)
        yield


def access_of(path):
    return os.stat(path).st_gid, os.stat(path).st_mode & 0o7777


def test_a_file_that_another_user_adds_to_keeps_its_group_and_mode(segment):
    assert segment("b.npy", "-o", "d.h5:roots")[0] == 0 and os.stat("d.h5").st_uid == ANN
    with acting_as(BOB):
        assert segment("b.npy", "-o", "d.h5:bobs")[0] == 0
    with acting_as(ANN), h5py.File("d.h5") as file:
        assert list(file) == ["bobs", "roots", "segmentation"]
    assert access_of("d.h5") == (LAB, 0o660)


def test_a_file_whose_group_cannot_be_kept_is_refused_before_the_work(segment):
    os.chmod("d.h5", 0o666)
    with acting_as(BOB, groups=()):
        status, errors = segment("b.npy", "-o", "d.h5:bobs")
    assert status == 2 and "its group" in errors and "took" not in errors


def test_a_file_that_its_owner_could_no_longer_read_is_refused(segment):
    shutil.chown("d.h5", "nobody")
    with acting_as(BOB):
        status, errors = segment("b.npy", "-o", "d.h5:bobs")
    assert status == 2 and "its owner" in errors and "took" not in errors


def test_an_owner_keeps_a_file_that_was_shared_by_an_access_control_list(segment):
    entries = [(1, 6, -1), (2, 6, BOB), (4, 0, -1), (16, 6, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr("d.h5", "system.posix_acl_access", acl)
    except OSError:
        pytest.skip("this file system has no access control lists")
    with acting_as(BOB):
        assert segment("b.npy", "-o", "d.h5:bobs")[0] == 0
    with acting_as(ANN, groups=()):
        assert os.access("d.h5", os.R_OK | os.W_OK)
    with acting_as(BOB + 1):
        assert not os.access("d.h5", os.R_OK)


def test_a_folder_that_lets_only_owners_replace_is_refused_before_the_work(segment):
    os.chmod(".", 0o1777), os.chmod("warm.zarr", 0o777)
    for name in ("d.h5:bobs", "warm.zarr"):
        with acting_as(BOB):
            status, errors = segment("b.npy", "-o", name)
        assert status == 2 and "only the owner" in errors and "took" not in errors


def test_a_dataset_gets_the_group_that_its_store_hands_down(segment):
    zarr.open_group("d.zarr", mode="w"), zarr.consolidate_metadata("d.zarr")
    for path, mode in (("d.zarr", 0o2775), ("d.zarr/zarr.json", 0o664)):
        os.chown(path, ANN, LAB), os.chmod(path, mode)
    with acting_as(BOB):
        assert segment("b.npy", "-o", "d.zarr:bobs")[0] == 0
    assert {path.stat().st_gid for path in Path("d.zarr").rglob("*")} == {LAB}
    assert access_of("d.zarr/zarr.json") == (LAB, 0o664)


@pytest.mark.parametrize("umask", [0o022, 0o077])
def test_what_another_users_killed_run_left_blocks_nobody(segment, umask):
    start = [sys.executable, "-m", "scml_gpu", "segment", "b.npy", "-o", "l.npy"]
    with subprocess.Popen(
        [*start, "--scheduler", "absent.json"], stderr=subprocess.PIPE, umask=umask
    ) as waiting:
        assert b"waiting" in waiting.stderr.readline()
        waiting.kill()
    left = set(Path().glob(".scml*"))
    with acting_as(BOB):
        assert segment("b.npy", "-o", "l.npy")[0] == 0
    assert left and set(Path().glob(".scml*")) == left
