"""Extending a study, and following its advice."""

import contextlib
import shlex
import shutil
import sqlite3

import numpy as np
import pytest

import swarmtune as st
from tests.fixtures.make import STUDY
from tests.helpers import FIXTURES, PLANE, noisy_target

CHANGES = {
    "validation": {"validation_runs": 8},
    "held out": {"held_out": [7, 8]},
    "instances": {"instances": [9, *range(5)], "runs": 160},
    "wider": {"space": PLANE | {"x": st.Float(-9, 9)}, "runs": 160},
    "narrower": {"space": PLANE | {"x": st.Float(1.5, 2)}, "runs": 160},
    "parameter": {
        "space": PLANE | {"z": st.Choice(["a", "b"])},
        "defaults": STUDY["defaults"] | {"z": "a"},
        "runs": 160,
    },
}


def paid_for(folder):
    with contextlib.closing(sqlite3.connect(folder / "swarmtune.sqlite")) as database:
        return set(database.execute("SELECT candidate, row, seed, cost FROM runs"))


def finished(folder, space=PLANE, **options):
    tuner, calls = st.Tuner(space, out=folder, **STUDY | options), []
    while not tuner.done:
        calls += (batch := tuner.ask())
        tuner.tell(batch.ids, [noisy_target(*run[1:]) for run in batch])
    return tuner.result, calls


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("stored", sorted(FIXTURES.glob("format-*")), ids=lambda path: path.name)
def test_a_study_of_any_format_is_extended_in_each_way(stored, change, tmp_path):
    folder, options = shutil.copytree(stored / "study", tmp_path / "study"), CHANGES[change]
    with contextlib.closing(sqlite3.connect(folder / "swarmtune.sqlite")) as database, database:
        database.execute("UPDATE meta SET value = json_remove(value, '$.function') WHERE key = 'settings'")
    first, before = st.load(folder), paid_for(folder)
    with pytest.raises(st.SwarmtuneError, match="--extend"):
        st.Tuner(**{"space": PLANE, "out": folder} | STUDY | options)
    study, calls = finished(folder, extend=True, **options)
    assert before < paid_for(folder) and len(paid_for(folder)) == len(before) + len(calls)
    assert study.runs["instance"][: len(first.runs)].tolist() == first.runs["instance"].tolist()
    new = study.runs[len(first.runs) :]
    assert (40 < len(new) <= 160 - len(first.runs)) if "runs" in options else (new.empty and study.best == first.best)
    assert {run.seed: run.instance for run in calls}.items() >= dict(
        zip(new["seed"], new["instance"], strict=True)
    ).items()
    if change == "narrower":
        assert all(run.params == study.defaults or run.params["x"] >= 1.5 for run in calls)
    if change == "parameter":
        assert set(study.runs["z"][: len(first.runs)]) == {"a"} and "b" in set(new["z"])
    assert finished(folder, extend=True, **options)[1] == [] and st.report(folder).exists()


def test_more_validation_counts_the_earlier_pairs_at_a_stricter_level(tmp_path):
    first, _ = finished(tmp_path, held_out=[7])
    second, calls = finished(tmp_path, held_out=[7], validation_runs=8, extend=True)
    assert len(calls) == 2 * 6 * 3 and set(first.validation_runs["seed"]) < set(second.validation_runs["seed"])
    assert second.validation["tuning"]["level"] == 0.025 and "level" not in first.validation["tuning"]
    third, _ = finished(tmp_path, instances=range(6), held_out=[7], validation_runs=8, extend=True)
    assert third.by_instance.iloc[-1].equals(second.by_instance.iloc[-1].rename(6))


@pytest.mark.parametrize(("change", "words"), [({"seed": 2}, "seed was 1"), ({"instances": range(4)}, "has lost 4")])
def test_what_would_change_the_meaning_of_runs_is_refused(tmp_path, change, words):
    finished(tmp_path)
    with pytest.raises(st.SwarmtuneError, match=words):
        finished(tmp_path, extend=True, **change)


def test_a_grid_races_its_new_cells_only(tmp_path):
    space = {"x": st.Choice([0.0, 1.0]), "y": st.Choice([0.0, 2.0])}
    options = {"method": "grid", "runs": None, "validation_runs": 0}
    finished(tmp_path, space, **options)
    study, calls = finished(tmp_path, space | {"y": st.Choice([0.0, 2.0, -0.5])}, extend=True, **options)
    assert study.best == {"x": 1.0, "y": -0.5} and {"x": 1.0, "y": 2.0} not in [run.params for run in calls]


def test_the_advice_to_widen_a_range_of_whole_numbers_works_as_printed(cli):
    (cli.folder / "s.toml").write_text('[n]\ntype = "int"\nlow = 1\nhigh = 30\ndefault = 5\n')
    text = cli("tune", "--space", "s.toml", "--runs=40", "--deterministic", "--", "awk", "BEGIN { print 100 / {n} }")
    command = next(line for line in text.splitlines() if line.startswith("  swarmtune tune"))
    assert cli(*shlex.split(command)[1:]).splitlines()[-1] == "params = {'n': 59}"


def test_a_callback_and_the_clock_stop_a_study_that_then_goes_on(tmp_path):
    whole = st.tune(noisy_target, PLANE, **STUDY)
    part = st.tune(noisy_target, PLANE, out=tmp_path, callback=lambda progress: progress.done >= 30, **STUDY)
    assert not part.finished and 30 <= len(part.runs) < 60
    assert not st.tune(noisy_target, PLANE, out=tmp_path, max_seconds=1e-9, **STUDY).finished
    assert np.array_equal(st.tune(noisy_target, PLANE, out=tmp_path, **STUDY).runs["cost"], whole.runs["cost"])
