"""Scratch folders and locks: what a run may remove, and whom it keeps out."""

import errno
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import filelock
import pytest

from scml_gpu import InputError, evolve
from scml_gpu.runtime import owners, scratch
from scml_gpu.runtime.files import claim_outputs
from scml_gpu.runtime.signals import defer_signals

GRAPH = "0 1 2\n1 2 -3\n0 2 1\n"


def run_and_die(folder, code):
    script = f"from scml_gpu.runtime.scratch import *\nhere = Path.cwd()\n{code}"
    assert subprocess.run([sys.executable, "-c", script], cwd=folder).returncode == 9


def test_only_the_scratch_of_a_dead_run_is_swept(tmp_path):
    (tmp_path / ".scml-gpu-of-an-old-release").mkdir()
    with scratch.scratch_folder(tmp_path) as alive:
        run_and_die(tmp_path, "with scratch_folder(here): os._exit(9)")
        assert len(os.listdir(tmp_path)) == 3
        with pytest.warns(UserWarning, match="of-an-old-release"), claim_outputs([tmp_path / "a"]):
            pass
        assert set(os.listdir(tmp_path)) == {alive.name, ".scml-gpu-of-an-old-release"}


def test_a_kill_in_the_middle_of_a_swap_is_undone(tmp_path):
    (tmp_path / "labels").mkdir()
    (tmp_path / "labels/chunk").write_text("earlier")
    run_and_die(
        tmp_path,
        "rename = os.rename\n"
        "os.rename = lambda *paths: (rename(*paths), os._exit(9))\n"
        "with scratch_folder(here) as own:\n"
        "    (own / 'new').mkdir()\n"
        "    replace_folder(own / 'new', here / 'labels')",
    )
    assert not (tmp_path / "labels").exists()
    scratch.sweep(tmp_path)
    assert os.listdir(tmp_path) == ["labels"]
    assert (tmp_path / "labels/chunk").read_text() == "earlier"


@contextmanager
def live_run(folder, before=""):
    """Hold the claim on "labels" in another process, with a file in its folder."""
    script = (
        f"{before}\nfrom scml_gpu.runtime.scratch import *\n"
        "with claim('labels', Path.cwd(), 'labels') as own:\n"
        "    (own / 'half').touch(); print(own.name, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], cwd=folder, **pipes) as process:
        yield folder / process.stdout.readline().strip() / "half"
        process.communicate("\n")


ON_ANOTHER_HOST = "import socket; socket.gethostname = lambda: 'node17'\n"
WITH_ITS_OWN_LOCKS = "import filelock; filelock.lock_descriptor = lambda *_, **__: True\n"


def test_a_run_on_a_host_that_our_locks_do_not_reach_is_named_and_spared(tmp_path):
    with live_run(tmp_path, ON_ANOTHER_HOST + WITH_ITS_OWN_LOCKS) as theirs:
        with scratch.claim("other labels", tmp_path, "other labels"):
            pass
        with (
            pytest.warns(UserWarning, match=f"node17.*{theirs.parent.name}"),
            scratch.claim("labels", tmp_path, "labels") as ours,
        ):
            assert ours != theirs.parent
        assert theirs.exists()
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("before", [ON_ANOTHER_HOST, WITH_ITS_OWN_LOCKS])
def test_either_its_lock_or_its_process_shows_that_a_run_lives(tmp_path, before):
    with live_run(tmp_path, before) as theirs:
        with pytest.raises(InputError, match="another run"), scratch.claim("labels", tmp_path, ""):
            pass
        assert theirs.exists()


def test_scratch_that_names_no_owner_is_never_removed(tmp_path):
    (older := tmp_path / ".scml-gpu-run-0123456789abcdef").mkdir()
    (older / "lock").touch()
    with pytest.warns(UserWarning, match=older.name), scratch.lock_folder(tmp_path, "it"):
        pass
    assert os.listdir(tmp_path) == [older.name]


def test_runs_take_turns_where_neither_locks_nor_processes_tell(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "find_state", lambda _: owners.State.UNKNOWN)
    monkeypatch.setattr(scratch, "PATIENCE", 60)
    inside, crowds = [], []

    def take_turn():
        with scratch.claim("swap", tmp_path, "it", wait=True):
            inside.append(1)
            time.sleep(0.02)
            crowds.append(len(inside))
            inside.pop()

    threads = [threading.Thread(target=take_turn) for _ in range(4)]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert crowds == [1] * 4


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EIO, errno.EACCES, 45, 524])
def test_a_file_system_that_refuses_locks_is_named_once(cli, tmp_path, monkeypatch, number):
    def refuse(*_, **__):
        raise OSError(number, "not supported")

    if sys.platform == "win32":
        monkeypatch.setattr(filelock, "lock_descriptor", refuse)
    else:
        monkeypatch.setattr("fcntl.flock", refuse)
    owners._warn_of_no_locks.cache_clear()
    (tmp_path / "g.txt").write_text(GRAPH)
    status, _, errors = cli("solve", tmp_path / "g.txt", "-o", tmp_path / "l.txt")
    assert status == 0 and errors.count("no locks") == 1
    assert sorted(os.listdir(tmp_path)) == ["g.txt", "l.txt"]


def test_an_ordinary_file_system_has_locks(tmp_path):
    with scratch.scratch_folder(tmp_path) as folder, owners.try_lock(folder) as was_free:
        assert was_free is False and owners.read_owner(folder).host == socket.gethostname()


@pytest.mark.parametrize("command", ["solve", "evolve", "exact", "convert"])
def test_a_second_run_for_one_output_is_refused(tmp_path, cli, command):
    (tmp_path / "graph.txt").write_text(GRAPH)
    output = [tmp_path / "out.csv"] if command == "convert" else ["-o", tmp_path / "out.csv"]
    with claim_outputs([tmp_path / "out.csv"]):
        status, _, errors = cli(command, tmp_path / "graph.txt", *output)
    assert status == 2 and "another run" in errors and os.listdir(tmp_path) == ["graph.txt"]


def test_a_second_search_for_one_checkpoint_is_refused(tmp_path):
    with scratch.lock_folder(tmp_path, "it"), pytest.raises(InputError, match="another run"):
        evolve([(0, 1), (1, 2)], [1, -1], generations=1, checkpoint=tmp_path)


def test_a_graph_on_standard_input_is_not_replaced_by_its_labels(tmp_path):
    (tmp_path / "graph.txt").write_text(GRAPH)
    with open(tmp_path / "graph.txt") as graph:
        command = [sys.executable, "-m", "scml_gpu", "solve", "-", "-o", "graph.txt"]
        done = subprocess.run(command, stdin=graph, cwd=tmp_path, capture_output=True, text=True)
    assert "also an input" in done.stderr and (tmp_path / "graph.txt").read_text() == GRAPH


def test_a_deferred_signal_takes_effect_after_the_block():
    steps = []
    with pytest.raises(KeyboardInterrupt), defer_signals():
        signal.raise_signal(signal.SIGINT)
        steps.append("went on")
    assert steps == ["went on"]
