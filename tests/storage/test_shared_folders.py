"""Folders on file systems that several machines share, and what Windows would do. Other machines are mocked."""

import errno
import fcntl
import os
import pathlib
import shutil
import subprocess
import sys
import threading
import time

import pytest

import swarmtune as st
from swarmtune.execution import process
from swarmtune.execution.command import find_program
from swarmtune.storage import lease, machine
from tests.helpers import PLANE, noisy_target

STUDY = {"runs": 3000, "seed": 1, "method": "random"}
COORDINATOR = """
import os, sys, swarmtune as st
tuner = st.Tuner({"x": st.Float(-2, 2), "y": st.Float(-2, 2)}, runs=3000, seed=1, method="random", out=sys.argv[1])
for count in (20, 100):
    for _ in range(count):
        tuner.tell(tuner.ask(1).ids, [1.0])
    print(flush=True)
    sys.stdin.readline()
os._exit(9)
"""


@pytest.fixture
def coordinator(tmp_path):
    """A study in another process, with 20 results. A line makes it store 100 more, and a second kills it."""
    argv = [sys.executable, "-c", COORDINATOR, tmp_path / "study"]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as running:
        running.stdout.readline()
        yield running
        running.kill()


@pytest.fixture
def elsewhere(monkeypatch):
    """Makes this process one on another machine, whose locks are its own."""
    monkeypatch.setattr(machine, "name", lambda: "node2")
    monkeypatch.setattr(lease, "_SILENCE_SECONDS", 3.0)
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)


def database_files(folder):
    return {path.name: (path.stat().st_ino, path.read_bytes()) for path in folder.glob("swarmtune.sqlite*")}


def test_another_machine_reads_without_touching_cannot_join_and_resumes_after_a_kill(tmp_path, coordinator, elsewhere):
    folder = tmp_path / "study"
    before = database_files(folder)
    assert len(st.load(folder).runs) == 20
    with pytest.raises(st.SwarmtuneError, match="another swarmtune is working"):
        st.Tuner(PLANE, out=folder, **STUDY)
    assert database_files(folder) == before and len(before) == 3
    coordinator.communicate("\n\n")
    with st.Tuner(PLANE, out=folder, **STUDY) as tuner:
        assert len(tuner.result.runs) == 120


def test_a_log_that_another_program_removes_costs_no_result(tmp_path, coordinator):
    (tmp_path / "study" / "swarmtune.sqlite-wal").unlink()
    coordinator.communicate("\n\n")
    assert len(st.load(tmp_path / "study").runs) == 120


def test_without_any_locks_a_killed_job_leaves_none_in_the_way(tmp_path, coordinator, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    coordinator.communicate("\n\n")
    monkeypatch.setattr(fcntl, "flock", flock)
    with st.Tuner(PLANE, out=tmp_path / "study", **STUDY), pytest.raises(st.SwarmtuneError, match="another swarmtune"):
        st.Tuner(PLANE, out=tmp_path / "study", **STUDY)


def test_a_coordinator_that_was_taken_for_dead_writes_no_more(tmp_path):
    tuner = st.Tuner(PLANE, out=tmp_path, **STUDY)
    next(tmp_path.glob(".lock.*.owner")).unlink()
    with pytest.raises(st.SwarmtuneError, match="taken over"):
        tuner.tell(tuner.ask(1).ids, [1.0])
    with pytest.raises(st.SwarmtuneError, match="taken over"):
        tuner.close()
    assert len(st.load(tmp_path).runs) == 0


def test_writers_whose_locks_are_their_own_still_take_turns(tmp_path, monkeypatch, elsewhere):
    monkeypatch.setattr(machine, "name", lambda: f"node{threading.get_ident()}")
    inside, most = [], []

    def write():
        for _ in range(10):
            turn = lease.Lease(tmp_path / ".turn")
            assert turn.acquire(60)
            inside.append(turn)
            time.sleep(0.002)
            most.append(len(inside))
            inside.remove(turn)
            turn.release()

    threads = [threading.Thread(target=write) for _ in range(3)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert most == [1] * 30


def test_each_kind_of_processor_has_cache_files_of_its_own(tmp_path):
    script = "import swarmtune as st; st.problem('sphere', 2)([0, 0])"
    for name in ("generic", "host"):
        variables = {"NUMBA_CACHE_DIR": str(tmp_path)} | ({"NUMBA_CPU_NAME": name} if name == "generic" else {})
        subprocess.run([sys.executable, "-c", script], env=os.environ | variables, check=True)
    indexes = list(tmp_path.rglob("*.nbi"))
    assert len(indexes) == len(list(tmp_path.rglob("*.nbc"))) == 4


def test_windows_a_network_path_and_a_file_that_another_program_has_open(tmp_path, monkeypatch, caplog):
    real, refusals = pathlib.Path.replace, {"optuna.log": 99, "best.json": 2}

    def replace(path, target):
        refusals[target.name] = refusals.get(target.name, 0) - 1
        if refusals[target.name] >= 0:
            raise PermissionError(13, "Access is denied")
        return real(path, target)

    monkeypatch.setattr(pathlib.Path, "as_uri", lambda _: "file://server/share/study/swarmtune.sqlite")
    monkeypatch.setattr(pathlib.Path, "replace", replace)
    study = st.tune(noisy_target, PLANE, out=tmp_path, **STUDY | {"runs": 50})
    assert st.load(tmp_path).best == study.best and (tmp_path / "best.json").exists() and "optuna.log" in caplog.text


def test_windows_programs_are_found_by_their_endings(tmp_path, monkeypatch):
    shutil.copy(shutil.which("true"), tmp_path / "sim.exe")
    monkeypatch.setenv("PATHEXT", ".COM;.EXE")
    assert find_program("./sim", tmp_path) == str(tmp_path / "sim.exe")


def test_windows_ends_children_by_their_tree_and_keeps_values_from_its_shell(tmp_path, monkeypatch):
    real, calls = subprocess.Popen, []

    def taskkill(argv, **_):
        calls.append(argv[:3])
        os.kill(int(argv[-1]), 9)

    monkeypatch.delattr(os, "killpg")
    monkeypatch.setattr(subprocess, "Popen", lambda argv, creationflags, **options: real(argv, **options))
    monkeypatch.setattr(subprocess, "run", taskkill)
    supervisor = process.Supervisor()
    assert "timed out" in supervisor.run(["sleep", "60"], tmp_path, tmp_path, None, 0.1)
    assert calls == [["taskkill", "/F", "/T"]]
    assert "batch file" in supervisor.run(["sim.bat", "a&b"], tmp_path, tmp_path, None, None)
