"""The verdict where costs are measured: order, sizes, failures, specialists, and runs without a purpose."""

import logging
import math
import zlib
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import swarmtune as st
from swarmtune.tuning.verdict.instances import Pairs
from swarmtune.tuning.verdict.size import size_of
from swarmtune.tuning.verdict.validation import level_of

LINE = {"x": st.Float(0, 1)}
QUICK = {"defaults": {"x": 0.0}, "runs": 60, "seed": 1}


def luck(params, seed):
    return np.random.default_rng([seed, zlib.crc32(repr(params).encode())])


def test_the_defaults_run_first_on_half_of_the_seeds():
    firsts = {}

    def target(params, instance, seed):
        firsts.setdefault(seed, params["x"])
        return 2 - params["x"] + luck(params, seed).normal(0, 0.01)

    study = st.tune(target, LINE, instances=range(4), validation_runs=30, **QUICK)
    assert sum(firsts[seed] == 0 for seed in set(study.validation_runs["seed"])) == 60


def test_the_sizes_agree_with_scipy():
    before, after = np.random.default_rng(0).lognormal([[[1.0]], [[0.4]]], 0.5, (2, 25, 1))
    size = size_of(Pairs(before, after, False), "minimize", "log-error")
    expected = stats.ttest_rel(np.log(before).ravel(), np.log(after).ravel()).confidence_interval()
    assert [size["low"], size["high"]] == pytest.approx(np.exp(expected))
    size = size_of(Pairs(before - 2, after - 2, False), "maximize", "mean")
    assert [size["low"], size["high"]] == pytest.approx(
        stats.ttest_rel(after.ravel(), before.ravel()).confidence_interval()
    )
    assert size_of(Pairs(before, after, False), "minimize", "rank")["factor"] == pytest.approx(
        before.sum() / after.sum()
    )


def test_all_looks_together_claim_a_false_gain_at_most_one_time_in_twenty():
    assert 0.0499 < sum(level_of(look) / 2 for look in range(1, 10_000)) < 0.05


def test_a_winner_of_most_runs_that_costs_more_in_total_is_not_recommended():
    def target(params, instance, seed):
        return (1 - 0.3 * params["x"]) * (100 if luck(params, seed).random() < 0.15 * params["x"] else 1)

    study = st.tune(target, LINE, instances=range(5), **QUICK | {"runs": 150})
    assert study.improved and study.recommended == study.defaults and "score='mean'" in str(study)


def test_one_failure_is_no_veto_and_the_causes_are_named():
    held_out = Counter()

    def target(params, instance, seed):
        held_out[params["x"] > 0] += instance == 9
        if params["solver"] == "new" or (instance == 9 and params["x"] > 0 and held_out[True] == 3):
            raise OSError(f"solver {params['solver']} is gone")
        return 2 - params["x"] + luck(params, seed).normal(0, 0.01)

    defaults = {"defaults": {"x": 0.0, "solver": "old"}}
    study = st.tune(target, LINE | {"solver": ["old", "new"]}, instances=range(3), held_out=[9], **QUICK | defaults)
    first = study.to_dict()["failure_causes"][0]
    assert study.to_dict()["failures"]["winner"]["failed"] == 1 and study.recommended == study.best != study.defaults
    assert (first["reason"], first["goes_with"]) == ("OSError: solver new is gone", "solver=new")


@pytest.mark.parametrize("defaults", [{"x": 0.5}, None])
@pytest.mark.parametrize("tastes", [(0.1, 0.1, 0.9, 0.9), (0.3,) * 4])
def test_specialists_are_named_only_where_instances_differ(tastes, defaults):
    calls = []

    def target(params, instance, seed):
        calls.append(seed)
        return (1 + 8 * (params["x"] - tastes[instance]) ** 2) * luck(params, seed).lognormal(0, 0.05)

    study = st.tune(target, LINE, instances=range(4), defaults=defaults, runs=400, seed=1, score="mean")
    assert sorted(own["instances"] for own in study.specialists) == ([[0, 1], [2, 3]] if tastes[0] != tastes[2] else [])
    assert all(abs(own["params"]["x"] - tastes[own["instances"][0]]) < 0.2 for own in study.specialists)
    assert defaults or len(calls) <= 400


@pytest.mark.parametrize("method", ["bayes", "grid", "random"])
def test_a_deterministic_target_never_repeats_a_run(method):
    calls = Counter()

    def target(params, instance, seed):
        calls[params["x"], instance] += 1
        return instance + (params["x"] - 0.7) ** 2

    study = st.tune(target, LINE, instances=[1, 2, 3], held_out=[4], deterministic=True, method=method, **QUICK)
    assert max(calls.values()) == 1 and study.improved and len(study.validation_runs) == 8


def test_validation_is_in_proportion_and_is_skipped_where_the_defaults_won():
    calls = []
    study = st.tune(
        lambda p, i, seed: calls.append(i) or 2 - p["x"] + luck(p, seed).normal(0, 0.1),
        LINE,
        instances=range(1000),
        **QUICK,
    )
    assert len(calls) <= 120 and study.improved and (study.by_instance["runs"] > 0).sum() == 30
    calls.clear()
    study = st.tune(lambda p, i, seed: calls.append(i) or p["x"], {"x": [0.0, 1.0]}, **QUICK)
    assert len(calls) == len(study.runs) and study.improved is False and study.validation["tuning"]["pairs"] == 0


def test_notices_about_a_grid_a_stand_in_and_instances_that_are_not_held_out(caplog):
    with caplog.at_level(logging.WARNING):
        study = st.tune(
            lambda p, i, seed: abs(p["x"] - 2),
            {"x": st.Int(0, 4, step=1)},
            instances=["a", "b"],
            held_out=["b", "c"],
            method="grid",
            seed=1,
        )
    assert "5 cells" in caplog.text and "held out: b." in caplog.text
    assert str(study).startswith("Use the middle of the ranges") and math.isnan(study.by_instance["winner"][2])
