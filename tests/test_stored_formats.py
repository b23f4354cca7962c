"""What an earlier release stored opens whole, and goes on."""

import json
import shutil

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


def test_a_finished_study(stored):
    folder, expected = stored
    study = st.load(folder / "study")
    assert expected["study"].items() <= study.to_dict().items()
    assert json.loads((folder / "study" / "best.json").read_text())["best"] == study.best == study.optuna.best_params
    assert len(study.runs) == expected["study"]["runs"] and len(study.validation_runs) == 50


def test_an_unfinished_study_resumes(stored):
    folder, expected = stored
    tuner = st.Tuner(PLANE, out=folder / "unfinished-study", **STUDY)
    while not tuner.done:
        batch = tuner.ask()
        tuner.tell(batch.ids, [noisy_target(*run[1:]) + 100 for run in batch])
    costs = tuner.result.runs["cost"]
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
