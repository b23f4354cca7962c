"""A writer is frozen or killed before each of its steps in turn: Python's file operations and SQLite's system calls."""

import contextlib
import errno
import itertools
import os
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
from pathlib import Path

import pytest

from studies.freezes import Node, become_a_node, intercept, keep_memory_apart
from swarmtune import SwarmtuneError
from swarmtune.storage import lease, machine, store
from swarmtune.storage.files import write_derived
from swarmtune.storage.store import DATABASE, Layout, Store

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the nodes are mocked through Linux's system calls")

TABLES = ("results (name TEXT PRIMARY KEY, filler BLOB)",)
LAYOUTS = {"log": Layout("study", TABLES), "turns": Layout("optimization", TABLES, has_many_writers=True)}
EVENTS = {"open", "os.remove", "os.rename", "os.link", "os.listdir", "sqlite3.connect"}


@pytest.fixture
def tmp_path():
    """In memory, since hundreds of folders are synced."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as top:
        (folder := Path(top, "folder")).mkdir()
        yield folder


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(lease, "_SILENCE_SECONDS", 0.0)
    monkeypatch.setattr(lease, "_POLL_SECONDS", 0.0)
    monkeypatch.setattr(lease, "_BEAT_SECONDS", 60.0)
    monkeypatch.setattr(store, "_versions", dict)
    monkeypatch.setattr(tempfile, "tempdir", "/dev/shm")


@pytest.fixture(params=LAYOUTS.values(), ids=LAYOUTS)
def layout(request):
    return request.param


def add(opened, name):
    with opened.transaction():
        opened.replace("results", [(name, bytes(3000))])


def names(folder):
    with Store.open(folder) as copy:
        assert copy.rows("PRAGMA integrity_check") == [("ok",)] and copy.version == 2
        return {name for (name,) in copy.rows("SELECT name FROM results")}


def plain_names(folder):
    """As any tool finds them, in a folder that must have been tidied up."""
    assert {file.name for file in folder.iterdir()} <= {DATABASE, ".lock", ".turn", "best.json"}
    with contextlib.closing(sqlite3.connect(folder / DATABASE)) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchall() == [("delete",)]
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return {name for (name,) in connection.execute("SELECT name FROM results")}


def database_files(folder):
    return {file.name: file.read_bytes() for file in folder.glob(f"{DATABASE}*") if not file.name.endswith("-shm")}


def frozen_at(step, folder, work):
    """A node that has frozen itself before its step of that number, or None if it has fewer."""

    def run(say):
        steps, latest = itertools.count(), ["", ""]

        def count(what):
            # Of a long series of writes, the first two stand for all.
            is_repeat = "pwrite" in what and latest == [what, what]
            latest[:] = latest[1], what
            if not is_repeat and next(steps) == step:
                say("frozen", what)
                os.kill(os.getpid(), signal.SIGSTOP)
                # The test's own process is alive, however silent.
                lease._SILENCE_SECONDS, lease._pause = 60.0, lambda: say("idle") or time.sleep(0.002)

        def on_event(event, arguments):
            is_reading = event == "open" and arguments[1] == "r" and DATABASE in str(arguments[0])
            if event in EVENTS and str(folder) in str(arguments[0]) and not is_reading:
                count(event)

        become_a_node()
        for name in ("open", "unlink", "pwrite", "pwrite64", "ftruncate"):
            intercept(name, lambda real, *arguments, name=name: count(f"sqlite {name}") or real(*arguments))
        sys.addaudithook(on_event)
        work(say)

    node = Node(run)
    if node.is_frozen():
        keep_memory_apart(folder)
        return node
    node.finish()
    assert node.said("end")
    return None


def at_every_step(tmp_path, work):
    """Each time on a new copy of tmp_path/start."""
    for step in itertools.count():
        folder = shutil.copytree(tmp_path / "start", tmp_path / f"step{step}")
        node = frozen_at(step, folder, lambda say, folder=folder: work(folder, say))
        if node is None:
            assert step > 3
            return
        try:
            yield folder, node
        finally:
            node.send(signal.SIGKILL)


def wake(node):
    node.send(signal.SIGCONT)
    node.finish()
    assert node.said("end") or "taken over" in node.said("stopped")[0][0]
    return {name for (name,) in node.said("told")}


def leave_by_a_kill(folder, layout):
    """With a result that is only in the log, or with a commit half done."""

    def work(say):
        become_a_node()
        opened = Store.start(folder, layout, {})
        add(opened, "before")
        if layout.has_many_writers:
            intercept("unlink", lambda *_: os._exit(9))
            add(opened, "never committed")
        os._exit(9)

    Node(work).finish()
    assert any(folder.glob("*-journal" if layout.has_many_writers else "*-wal"))


def write_once(layout):
    def work(folder, say):
        with Store.start(folder, layout, {}) as opened:
            add(opened, "first")
            say("told", "first")
            if not layout.has_many_writers:
                write_derived(folder / "best.json", "first")

    return work


@pytest.mark.parametrize(
    ("is_heir", "wakes_early"),
    [(False, False), (False, True), (True, True)],
    ids=["woken afterwards", "woken meanwhile", "itself taking over"],
)
def test_a_holder_frozen_at_any_step_harms_nothing(tmp_path, layout, is_heir, wakes_early):
    if is_heir:
        leave_by_a_kill(tmp_path / "start", layout)
    else:
        with Store.start(tmp_path / "start", layout, {}) as opened:
            add(opened, "before")
    stopped_at = set()
    for folder, node in at_every_step(tmp_path, write_once(layout)):
        is_coordinating = (folder / "best.json").exists() and any(folder.glob(".lock.*.owner"))
        with Store.start(folder, layout, {}) as successor:
            add(successor, "second")
            write_derived(folder / "best.json", "second")
            with successor.transaction():
                successor.replace("results", [("third", b"")])
                if wakes_early:
                    # The successor's journal or log is in use now, and all that a kill would leave of "second".
                    before = database_files(folder)
                    node.send(signal.SIGCONT)
                    node.wait_for("idle")
                    assert before.items() <= database_files(folder).items()
        told = wake(node)
        assert told | {"before", "second", "third"} <= names(folder) == plain_names(folder)
        assert "never committed" not in names(folder)
        assert node.said("stopped") or not is_coordinating  # also if all that was left to do was to close
        if node.said("stopped"):
            assert (folder / "best.json").read_text() == "second"
            stopped_at.add(node.said("frozen")[0][0])
    assert {"sqlite open", "sqlite unlink", "sqlite3.connect"} <= stopped_at and any(
        "pwrite" in at for at in stopped_at
    )


def test_a_kill_at_any_step_of_a_takeover_loses_nothing(tmp_path, layout):
    leave_by_a_kill(tmp_path / "start", layout)
    for folder, node in at_every_step(tmp_path, write_once(layout)):
        node.send(signal.SIGKILL)
        node.finish()
        expected = {"before"} | {name for (name,) in node.said("told")}
        assert expected <= names(folder) <= {"before", "first"}
        with Store.start(folder, layout, {}) as successor:
            add(successor, "second")
        assert expected | {"second"} <= plain_names(folder) <= {"before", "first", "second"}


def test_a_holder_frozen_in_a_checkpoint_harms_nothing(tmp_path):
    layout = LAYOUTS["log"]

    def work(folder, say):
        def freeze_at_the_first_write(real, *arguments):
            if is_checkpointing and not node_has_frozen:
                node_has_frozen.append(os.kill(os.getpid(), signal.SIGSTOP))
            return real(*arguments)

        def on_lock(start, is_taken):
            if start == 121 and is_taken:
                is_checkpointing.append(True)

        is_checkpointing, node_has_frozen = [], []
        opened = Store.start(folder, layout, {})
        add(opened, "before")
        become_a_node(on_lock)
        for name in ("pwrite", "pwrite64"):
            intercept(name, freeze_at_the_first_write)
        with opened, opened.transaction():
            opened.replace("results", [("long enough to fill the log", bytes(5_000_000))])

    node = Node(lambda say: become_a_node() or work(tmp_path, say))
    assert node.is_frozen()
    with Store.start(tmp_path, layout, {}) as successor:
        add(successor, "second")
    wake(node)
    assert node.said("stopped") and plain_names(tmp_path) == {"before", "long enough to fill the log", "second"}


def test_of_two_waiters_only_one_holds_the_lease_wherever_the_other_stands(tmp_path):
    (tmp_path / "start").mkdir()
    (tmp_path / "start" / ".lock.node0.1.token.owner").touch()

    def wait(folder, say):
        waiter = lease.Lease(folder / ".lock")
        waiter.acquire(0)
        waiter.confirm()

    for folder, node in at_every_step(tmp_path, wait):
        winner = lease.Lease(folder / ".lock")
        assert winner.acquire(0)
        node.send(signal.SIGCONT)
        node.wait_for("idle")
        winner.confirm()
        assert not node.said("end") and len(list(folder.glob("*.owner"))) == 1
        with winner.succession() as must_fence:
            assert must_fence
        winner.release()
        wake(node)


def test_a_takeover_that_fails_is_left_to_the_next_writer(tmp_path, layout, monkeypatch):
    def no_room(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    leave_by_a_kill(tmp_path, layout)
    (tmp_path / DATABASE).chmod(0o664)
    os.link(tmp_path / DATABASE, old := tmp_path.with_name(f"{tmp_path.name}-old"))
    with monkeypatch.context() as patch, pytest.raises(SwarmtuneError, match="No space left"):
        patch.setattr(os, "fsync", no_room)
        Store.start(tmp_path, layout, {})
    with Store.start(tmp_path, layout, {}) as opened:
        opened.mark_version(3)
        assert opened.version == 3 and opened.rows("PRAGMA user_version") == [(65536 + 3,)]
    assert not old.samefile(tmp_path / DATABASE) and (tmp_path / DATABASE).stat().st_mode & 0o777 == 0o664
    assert plain_names(tmp_path) == {"before"}


@pytest.mark.parametrize("has_links", [True, False])
def test_a_folder_that_was_taken_over_killed_and_copied_goes_on(tmp_path, layout, monkeypatch, has_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    for _ in range(2):
        leave_by_a_kill(tmp_path / "first", layout)
    folder = shutil.copytree(tmp_path / "first", tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    with Store.start(folder, layout, {}) as opened:
        add(opened, "second")
    assert plain_names(folder) == {"before", "second"}


@pytest.mark.parametrize("is_from_here", [True, False])
def test_the_claim_of_an_earlier_release_is_heeded(tmp_path, layout, is_from_here):
    leave_by_a_kill(tmp_path, layout)
    (claim,) = tmp_path.glob("*.owner")
    claim.unlink()
    earlier = tmp_path / (".turn.owner" if layout.has_many_writers else ".lock.owner")
    earlier.write_text(f"{machine.name() if is_from_here else 'node2/boot'} 1 token 0")
    with Store.start(tmp_path, layout, {}) as opened:
        assert opened.rows("PRAGMA user_version") == [(2 if is_from_here else 65536 + 2,)]
    assert plain_names(tmp_path) == {"before"}


def test_a_writer_between_turns_follows_a_takeover_and_a_deposed_optimize_stops(tmp_path):
    layout = LAYOUTS["turns"]
    with Store.start(tmp_path, layout, {}) as opened:
        opened.coordinate()
        leave_by_a_kill(tmp_path, layout)
        changes = opened.changes
        add(opened, "second")
        assert opened.changes == changes + 1
        next(tmp_path.glob(".lock.*.owner")).unlink()
        for _ in range(2):
            with pytest.raises(SwarmtuneError, match="taken over"):
                opened.replace("results", [("too late", b"")])
    assert plain_names(tmp_path) == {"before", "second"}


def test_a_reader_has_a_copy_of_its_own_also_in_the_writers_process(tmp_path, layout):
    with Store.start(tmp_path, layout, {}) as opened:
        add(opened, "stored")
        with Store.open(tmp_path) as copy:
            add(copy, "private")
            assert len(copy.rows("SELECT * FROM results")) == 2
    assert plain_names(tmp_path) == {"stored"}
