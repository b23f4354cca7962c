import contextlib
import json
import signal
import sqlite3

import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import swarmtune as st
from swarmtune.tuning.results.study import record_of
from tests.helpers import PLANE, noisy_target, wait_until

STUDY = {"instances": range(5), "runs": 300, "seed": 1, "defaults": {"x": 0.0, "y": 3.0}, "validation_runs": 5}


class Interrupting:
    __name__ = "target"

    def __init__(self, at=()):
        self.at, self.calls, self.runs = set(at), 0, set()

    def __call__(self, *run):
        self.calls += 1
        if self.calls in self.at:
            raise KeyboardInterrupt
        self.runs.add((run[0]["x"], run[0]["y"], run[2]))
        return noisy_target(*run)


def stored_runs(folder):
    with contextlib.suppress(st.SwarmtuneError):
        return len(record_of(st.load(folder)).run_frame)
    return 0


@pytest.mark.parametrize("method", ["bayes", "tpe", "random", "grid", lambda: optuna.samplers.TPESampler(seed=4)])
def test_an_interrupted_study_resumes_to_the_unbroken_one(tmp_path, method):
    def tune(target, **options):
        return st.tune(target, PLANE, method=method() if callable(method) else method, **STUDY, **options)

    broken, interruptions, stored = Interrupting([3, 41, 42, 150, 260, 330]), 0, set()
    whole = tune(Interrupting())
    while True:
        try:
            resumed = tune(broken, out=tmp_path)
            break
        except KeyboardInterrupt as interrupt:
            interruptions += 1
            assert not interrupt.study.finished and "unfinished" in str(st.load(tmp_path))
            assert not stored & broken.runs
            stored = set(st.load(tmp_path).runs[["x", "y", "seed"]].itertuples(index=False, name=None))
            broken.runs.clear()
    assert interruptions >= 4 and resumed.to_dict() == whole.to_dict()
    pd.testing.assert_frame_equal(resumed.runs, whole.runs)
    assert len(stored) > 100 and not stored & broken.runs
    assert tune(Interrupting([1]), out=tmp_path).to_dict() == whole.to_dict()


def test_killed_and_interrupted_commands_resume_to_the_unbroken_study(cli):
    command = ["tune", "--algo", "clpso", "--runs", 600, "--budget", 8000, "--validation-runs", 5, "--no-ablation"]
    whole = cli.json(*command, "--out", "whole", "--workers", 1)
    folder = cli.folder / "broken"
    for stop, after in ((signal.SIGKILL, 60), (signal.SIGINT, 200), (signal.SIGKILL, 350)):
        process = cli.start(*command, "--out", folder, "--workers", 2)
        wait_until(lambda after=after: stored_runs(folder) >= after)
        process.send_signal(stop)
        stderr = process.communicate()[1]
        assert stop == signal.SIGKILL or (
            process.returncode == 130 and "resumes" in stderr and "Traceback" not in stderr
        )
    before = st.load(folder)
    resumed = cli.json(*command, "--out", folder)
    assert not before.finished
    assert set(record_of(before)._runs) <= set(record_of(st.load(folder))._runs)  # their timings too: none was redone
    assert {k: v for k, v in resumed.items() if k in st.load(folder).to_dict()} == st.load(
        cli.folder / "whole"
    ).to_dict()
    assert resumed["best"] == whole["best"]
    pd.testing.assert_frame_equal(st.load(folder).runs, st.load(cli.folder / "whole").runs)


def test_the_folder_holds_the_winner_and_an_optuna_storage(tmp_path):
    study = st.tune(noisy_target, PLANE, out=tmp_path, **STUDY)
    assert json.loads((tmp_path / "best.json").read_text())["best"] == study.best == st.load(tmp_path).best
    opened = optuna.load_study(
        study_name=None, storage=JournalStorage(JournalFileBackend(str(tmp_path / "optuna.log")))
    )
    assert opened.best_params == study.best and len(opened.trials) == study.runs["candidate"].nunique()
    assert opened.trials[0].params == STUDY["defaults"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"runs": 400}, "runs was 300 and is now 400.*extend"),
        ({"space": {**PLANE, "x": st.Float(-2, 3)}}, "space.x.high was 2 and is now 3"),
        ({"instances": range(1, 6)}, "instances was"),
    ],
)
def test_changed_settings_are_refused_by_name(tmp_path, change, words):
    st.Tuner(PLANE, out=tmp_path, **STUDY).close()
    before = (tmp_path / "swarmtune.sqlite").read_bytes()
    with pytest.raises(st.SwarmtuneError, match=words):
        st.Tuner(**{"space": PLANE, "out": tmp_path} | STUDY | change)
    assert (tmp_path / "swarmtune.sqlite").read_bytes() == before


def test_a_study_without_a_seed_resumes_with_its_own(tmp_path):
    first, again = (st.tune(noisy_target, PLANE, runs=50, out=tmp_path) for _ in range(2))
    assert first.to_dict() == again.to_dict()


def test_a_finished_study_can_be_extended(tmp_path):
    target = Interrupting()
    first = st.tune(target, PLANE, out=tmp_path, **STUDY)
    longer = st.tune(target, PLANE, out=tmp_path, extend=True, **STUDY | {"runs": 600})
    assert 500 < len(longer.runs) <= 600 and target.calls == len(longer.runs) + 50 * len(
        {*map(str, (first.best, longer.best))}
    )
    pd.testing.assert_frame_equal(longer.runs[: len(first.runs)], first.runs)
    assert (first.best == longer.best) == bool(set(first.validation_runs["seed"]) & set(longer.validation_runs["seed"]))
    assert st.tune(target, PLANE, out=tmp_path, **STUDY | {"runs": 600}).best == longer.best


def test_a_reader_does_not_hold_up_the_study_and_a_second_writer_is_refused(tmp_path):
    tuner = st.Tuner(PLANE, out=tmp_path, **STUDY)
    with pytest.raises(st.SwarmtuneError, match="another swarmtune"):
        st.Tuner(PLANE, out=tmp_path, **STUDY)
    with contextlib.closing(sqlite3.connect(tmp_path / "swarmtune.sqlite", isolation_level=None)) as reader:
        reader.execute("BEGIN")
        assert reader.execute("SELECT count(*) FROM runs").fetchone() == (0,)
        while not tuner.done:
            batch = tuner.ask()
            tuner.tell(batch.ids, [noisy_target(*run[1:]) for run in batch])
    assert st.load(tmp_path).finished


def test_other_work_is_never_overwritten(tmp_path):
    (tmp_path / "best.json").write_text("mine")
    with pytest.raises(st.SwarmtuneError, match="would be overwritten"):
        st.Tuner(PLANE, out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
