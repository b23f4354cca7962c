"""What an earlier release stored opens whole, and goes on."""

import contextlib
import json
import shutil
import sqlite3

import numpy as np
import pytest

import swarmtune as st
from tests.fixtures.make import STUDY
from tests.helpers import FIXTURES, PLANE, bowl, drive, noisy_target


@pytest.fixture(params=sorted(FIXTURES.glob("format-*")), ids=lambda path: path.name)
def stored(request, tmp_path):
    folder = shutil.copytree(request.param, tmp_path / "stored")
    return folder, json.loads((folder / "expected.json").read_text())


def test_checkpoints(stored):
    folder, expected = stored
    paths = list(folder.glob("*.npz"))
    assert len(paths) >= 14
    for path in paths:
        opt, own = st.load(path), expected[path.stem]
        assert (opt.result.nfev, opt.result.fun) == (own["nfev"], own["fun"])
        np.testing.assert_allclose(opt.pending.x, own["pending"])
        opt.tell(opt.pending.ids, bowl(opt.pending.x))
        assert len(drive(opt)) == 150 - own["nfev"] - 1


def rounded(summary):
    """An interval is worked out on loading, and its last digits depend on SciPy's version."""
    return json.loads(json.dumps(summary), parse_float=lambda text: float(f"{float(text):.10g}"))


def test_a_finished_study(stored):
    folder, expected = stored
    study = st.load(folder / "study")
    assert rounded(expected["study"]).items() <= rounded(study.to_dict()).items()
    assert json.loads((folder / "study" / "best.json").read_text())["best"] == study.best == study.optuna.best_params
    assert len(study.runs) == expected["study"]["runs"] and len(study.validation_runs) == 50


def test_an_unfinished_study_resumes(stored):
    folder, expected = stored
    costs = finish(st.Tuner(PLANE, out=folder / "unfinished-study", **STUDY)).runs["cost"]
    assert costs[costs < 50].tolist() == expected["unfinished-study"] and len(costs) <= 100


def test_a_comparison(stored):
    folder, expected = stored
    comparison = st.load(folder / "comparison")
    assert comparison.runs["error"].tolist() == expected["comparison"]
    assert comparison.histories("pso", "sphere")[1][:, -1].tolist() == expected["comparison"][:2]


def test_an_optimization(stored, cli):
    folder, expected = stored
    assert expected["optimization"].items() <= cli.json("status", folder / "optimization").items()
    assert st.load(folder / "optimization").history["status"].tolist() == ["ok", "failed", "ok", "pending"]
    cli("tell", folder / "optimization", "--id", 3, "--value", 1)
    assert cli.json("ask", folder / "optimization")["points"][0]["id"] == 4


def finish(tuner):
    """The new runs cost 100 more, which tells them from the stored ones."""
    while not tuner.done:
        batch = tuner.ask()
        tuner.tell(batch.ids, [noisy_target(*run[1:]) + 100 for run in batch])
    return tuner.result


def stored_runs(folder):
    with contextlib.closing(sqlite3.connect(folder / "swarmtune.sqlite")) as database:
        return set(database.execute("SELECT * FROM runs")), database.execute("PRAGMA user_version").fetchone()[0]


def copied_study(tmp_path):
    """Format 1's finished study, as a Tuner would have stored it."""
    folder = shutil.copytree(FIXTURES / "format-1" / "study", tmp_path / "study")
    with contextlib.closing(sqlite3.connect(folder / "swarmtune.sqlite")) as database, database:
        database.execute("UPDATE meta SET value = json_remove(value, '$.function') WHERE key = 'settings'")
    return folder


def test_a_finished_study_of_format_1_is_not_written_to_until_it_is_extended(tmp_path):
    folder = copied_study(tmp_path)
    before, winner = stored_runs(folder), st.load(folder).best
    assert st.Tuner(PLANE, out=folder, **STUDY).result.best == winner and stored_runs(folder) == before
    longer = finish(st.Tuner(PLANE, out=folder, extend=True, **STUDY | {"runs": 300}))
    runs, version = stored_runs(folder)
    assert before[0] < runs and version == 3 and 250 < len(longer.runs) <= 300
    assert winner["x"] in set(longer.runs.query("phase == 'final' and cost > 50")["x"])


@pytest.mark.parametrize("kept", [0, 7, 60, 80, 83, 100, 120])
def test_a_study_of_format_1_goes_on_from_wherever_it_stopped(tmp_path, kept):
    folder = copied_study(tmp_path)
    with contextlib.closing(sqlite3.connect(folder / "swarmtune.sqlite")) as database, database:
        database.execute("DELETE FROM runs WHERE id >= ? OR id = ?", (kept, kept - 2))
        database.execute("DELETE FROM races WHERE id >= (SELECT coalesce(max(race), 0) FROM runs)")
        database.execute("DELETE FROM meta WHERE key = 'verdict'")
    before = stored_runs(folder)[0]
    with st.Tuner(PLANE, out=folder, **STUDY) as tuner:  # a stop right after the migration
        first = list(tuner.ask())
    tuner = st.Tuner(PLANE, out=folder, **STUDY)
    assert list(tuner.ask()) == first
    tuner.tell(tuner.pending.ids, [noisy_target(*run[1:]) + 100 for run in first])
    study = finish(tuner)
    assert before <= stored_runs(folder)[0] and 80 < len(study.runs) <= 100 and len(study.validation_runs) == 50
    assert len(stored_runs(folder)[0]) == len(study.runs) + 50  # nothing that was paid for is left unused
    assert st.report(folder).exists()
