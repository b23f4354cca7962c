"""What a study claims and recommends."""

import json
import math
import os
import random
import time

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as some
from hypothesis.extra.numpy import arrays
from scipy import stats

import swarmtune as st
from swarmtune.tuning.racing.repeats import SeedWatch
from swarmtune.tuning.scores import SCORES, scored
from swarmtune.tuning.verdict import wording
from swarmtune.tuning.verdict.validation import across_instances, paired_gain, tempered
from tests.helpers import PLANE, PLANE_TOML, bowl, noisy_target

LINE = {"a": st.Float(0, 1)}
QUICK = {"runs": 120, "seed": 1, "method": "random"}
TWO = {"space": {"a": st.Choice([0, 1])}, "defaults": {"a": 1}, "seed": 1, "runs": 100}


def noise(params, seed, size=0.1):
    return random.Random(f"{params} {seed}").gauss(0, size)


def words(study):
    return " ".join(str(study).split())


@given(
    arrays(float, some.tuples(some.integers(1, 8), some.integers(1, 4)), elements=some.integers(-3, 9)),
    some.sampled_from(SCORES),
)
def test_an_interval_agrees_with_its_p_value_and_keeps_to_the_scores_range(gains, score):
    estimate = paired_gain(gains.ravel(), np.zeros(gains.size), len(gains), score)
    low, high = (-math.inf, math.inf) if estimate["low"] is None else (estimate["low"], estimate["high"])
    assert (estimate["p_value"] < 0.05) == (not low <= 0 <= high) and low <= estimate["gain"] <= high
    assert score != "rank" or estimate["low"] is None or -1 <= low <= high <= 1


@pytest.mark.parametrize("instances", [16, 30, 37, 60])
def test_many_instances_are_tested_on_single_pairs(instances):
    rounds = math.ceil(150 / instances)
    a, b = np.random.default_rng(instances).normal(size=(2, instances * rounds))
    assert paired_gain(a, b, rounds, "mean")["p_value"] == pytest.approx(stats.ttest_rel(a, b).pvalue)


def test_for_further_instances_each_held_out_one_counts_once():
    generator = np.random.default_rng(0)
    gains = generator.normal(0.3, 1, 12) + generator.normal(0, 0.01, (30, 12))
    assert across_instances(gains, "mean")["p_value"] == pytest.approx(stats.ttest_1samp(gains.mean(axis=0), 0).pvalue)


@pytest.mark.parametrize("score", SCORES)
def test_rounding_is_a_tie(score):
    low, high, other = scored(np.array([0.3, 0.1 + 0.2, 0.3 + 1e-9]), score)
    study = st.tune(lambda p, *_: 0.1 + 0.2 if p["a"] else 0.3, score=score, **TWO)
    assert low == high < other and study.recommended == study.best == {"a": 1} and not study.improved


@pytest.mark.parametrize("options", [{}, {"deterministic": True}, {"race": False}, {"method": "grid"}])
@pytest.mark.parametrize("count", [1, 5])
def test_a_target_that_ignores_its_seed_gets_an_exact_verdict_and_few_copies(options, count):
    calls = []

    def target(params, instance, seed):
        calls.append((params["a"], instance))
        return (1 + instance) * (params["a"] - 0.2) ** 2

    study = st.tune(target, LINE, instances=range(count), defaults={"a": 0.9}, **QUICK | {"runs": 400} | options)
    tuning = study.validation["tuning"]
    assert study.improved and study.recommended == study.best and "exactly better" in str(study).splitlines()[0]
    assert tuning["exact"] and math.isnan(tuning["p_value"]) and tuning["pairs"] == count
    assert "same result for every seed" in words(study) and "says nothing of other instances" in words(study)
    assert len(study.validation_runs) <= 20 and len(calls) - len(set(calls)) < 150


def test_costs_that_often_tie_by_chance_are_not_taken_for_a_target_that_ignores_its_seed():
    def is_ever_blind(generator):
        watch, verdicts = SeedWatch(), []
        for _ in range(100):
            instance = generator.randrange(3)
            watch.add(generator.randrange(8), instance, 10 * instance + (generator.random() < 0.05))
            verdicts.append(watch.is_blind)
        return any(verdicts)

    assert not any(is_ever_blind(random.Random(seed)) for seed in range(300))


def test_pure_noise_that_ignores_the_seed_says_nothing_of_other_instances_or_of_importance():
    for seed in range(8):
        study = st.tune(
            lambda p, instance, _: noise(p, instance),
            PLANE,
            instances=range(5),
            held_out=range(5, 10),
            **QUICK | {"seed": seed},
        )
        assert study.validation["held_out"]["p_value"] > 0.05
        assert study.validation["held_out"]["pairs"] == (5 if study.best != study.defaults else 0)
        assert study.importance == {} and "Importance" not in str(study) and "Expect" not in str(study)
        assert study.ablation["expected_share"].isna().all()


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("size", [0, 0.01])
def test_a_setting_that_always_crashes_on_one_instance_is_not_recommended(score, size):
    def target(params, instance, seed):
        return math.nan if params["a"] < 0.4 and instance == 2 else 5 + params["a"] + noise(params, seed, size)

    study = st.tune(target, LINE, instances=range(3), defaults={"a": 0.8}, runs=200, seed=1, score=score)
    assert 0.4 <= study.recommended["a"] < 0.6 and "The winner failed 0 of" in words(study)


def test_a_winner_that_crashes_only_where_it_was_not_tuned_is_not_recommended():
    def target(params, instance, seed):
        return math.nan if (params["a"], instance) == (0, 4) else params["a"] + noise(params, seed)

    study = st.tune(target, instances=[0], held_out=range(1, 5), **TWO)
    assert study.best == {"a": 0} and study.recommended == {"a": 1} and "fails more often" in str(study).splitlines()[0]
    assert "winner failed 30 of 150 runs, and the defaults failed 0 of 150" in words(study)
    assert study.by_instance["winner_failed"].tolist() == [0, 0, 0, 0, 30]


def test_a_winner_that_loses_on_held_out_instances_is_not_recommended(tmp_path):
    def target(params, instance, seed):
        level = {"up": (1, 100), "flat": (5, 5), "down": (20, 10)}[instance][params["a"]]
        return level * math.exp(noise(params, seed))

    study = st.tune(target, instances=["up", "flat"], held_out=["down"], score="log-error", out=tmp_path, **TWO)
    table = study.by_instance.set_index("instance")
    assert study.improved and study.best == {"a": 0} and study.recommended == {"a": 1}
    assert table["verdict"].tolist() == ["better", "unclear", "worse"]
    assert table["factor"].tolist() == pytest.approx([100, 1, 0.5], rel=0.1)
    medians = study.validation_runs.groupby(["instance", "role"])["cost"].median().unstack()
    assert medians.loc[table.index].to_numpy() == pytest.approx(table[["defaults", "winner"]].to_numpy())
    assert "One instance carries the gain: up." in str(study) and "1 better, 0 worse, 1 unclear" in str(study)
    assert str(study).startswith("Keep the defaults") and str(study).endswith("params = {'a': 1}")
    assert json.loads((tmp_path / "best.json").read_text())["recommended"] == {"a": 1}
    assert "x worse" in (tmp_path / "report.html").read_text()


def test_thin_evidence_says_what_would_settle_it():
    studies = (
        st.tune(lambda p, _, seed: p["a"] + noise(p, seed, 4), score="mean", **TWO | {"seed": k}) for k in range(9)
    )
    study = next(s for s in studies if not s.improved and s.validation["tuning"]["gain"] > 0.3)
    assert int(words(study).partition("validation_runs=")[2].split()[0]) > 30
    assert study.recommended == study.defaults


def test_a_step_that_beats_the_winner_is_pointed_out():
    def target(params, instance, seed):
        return 2 - 2 * params["x"] + params["y"] + noise(params, seed)

    # Racing one round of two given configurations leaves no chance to find (1, 0), which the ablation then runs.
    space = {"x": st.Float(0, 1), "y": st.Float(0, 1)}
    sampler = optuna.samplers.GridSampler({"x": [1.0], "y": [1.0]})
    study = st.tune(target, space, defaults={"x": 0.0, "y": 0.0}, method=sampler, runs=60, seed=1, ablation=True)
    assert study.to_dict()["better_step"] == {"x": 1.0, "y": 0.0} and "beat the winner" in words(study)


def test_the_output_fits_80_columns_and_its_last_lines_can_be_pasted():
    names = [f"a rather long parameter, number {k}" for k in range(4)]
    study = st.tune(
        lambda p, instance, seed: 1e5 * (sum(p.values()) + 1 + noise(p, seed)),
        dict.fromkeys(names, st.Float(0, 1)),
        instances=[f"/a/long/path/to/the/instances/{'deep/' * 9}{k}.dat" for k in range(30)],
        held_out=["one", "two"],
        defaults=dict.fromkeys(names, 0.9),
        **QUICK,
    )
    pasted = {}
    exec(str(study).rpartition("\n\n")[2], pasted)
    assert max(map(len, str(study).splitlines())) <= 80 and pasted["params"] == study.recommended == study.best


def test_the_validation_is_announced_before_the_first_run(caplog):
    calls = []
    st.tune(lambda *run: calls.append(caplog.text) or noisy_target(*run), PLANE, defaults={"x": 0, "y": 0}, **QUICK)
    assert "Up to 180 runs" in calls[0] and "--validation-runs" in calls[0] and len(calls) <= 180


@pytest.mark.parametrize("score", SCORES)
def test_maximizing_mirrors_minimizing(tmp_path, score):
    def cost(*run):
        return 1 + abs(noisy_target(*run))

    def value(*run):
        return 1 / cost(*run) if score == "log-error" else -cost(*run)

    options = {"instances": range(2), "defaults": {"x": 0.0, "y": 1.0}, "score": score, **QUICK}
    lowest, highest = (
        st.tune(cost, PLANE, **options),
        st.tune(value, PLANE, direction="maximize", out=tmp_path, **options),
    )
    assert highest.best == lowest.best == highest.recommended == st.load(tmp_path).optuna.best_params
    assert highest.validation["tuning"]["gain"] == pytest.approx(lowest.validation["tuning"]["gain"])
    run = highest.runs.iloc[0]
    assert run["cost"] == value({"x": run["x"], "y": run["y"]}, run["instance"], run["seed"])
    table = highest.by_instance
    assert (
        (table["winner"] > table["defaults"]).all()
        and (table["factor"] > 1).all()
        and "higher is better" in str(highest)
    )
    with pytest.raises(st.SwarmtuneError, match="direction was 'maximize'"):
        st.tune(value, PLANE, out=tmp_path, **options)


def test_maximizing_a_program_and_an_algorithms_objective(cli):
    (cli.folder / "space.toml").write_text(PLANE_TOML)
    flags = ["--space", "space.toml", "--runs", 40, "--direction", "maximize", "--deterministic", "--method", "random"]
    assert cli.json("tune", *flags, "--", "awk", "BEGIN { print {x} + 0 * {y} }")["best"]["x"] > 1
    study = st.tune(
        "pso", problems=[lambda x: 5 - bowl(x)], bounds=[(-1, 1)] * 2, budget=100, direction="maximize", **QUICK
    )
    assert study.runs["cost"].median() == pytest.approx(5, abs=0.1)
    with pytest.raises(st.SwarmtuneError, match="is minimised"):
        st.tune("pso", direction="maximize")


def test_a_python_target_is_retried():
    seen = set()

    def flaky(params, instance, seed):
        if (params["a"], seed) not in seen:
            seen.add((params["a"], seed))
            return 1 / 0 if seed % 2 else None
        return params["a"]

    assert st.tune(flaky, LINE, retries=1, **QUICK).runs["cost"].notna().all()


def test_a_python_target_that_hangs_or_dies_is_a_failed_run():
    def target(params, instance, seed):
        if params["a"] > 1:
            time.sleep(600) if params["a"] == 2 else os._exit(3)
        return params["a"]

    study = st.tune(target, {"a": st.Int(0, 3)}, deterministic=True, timeout=2, runs=20, seed=1)
    errors = study.runs.groupby("a")["error"].first()
    assert study.best == {"a": 0} and "timed out after 2 s" in errors[2] and "ended its process" in errors[3]


def test_two_instances_that_gain_alike_share_the_gain_whatever_a_third_loses():
    def target(params, instance, seed):
        return (1 + params["a"] * {"up": 1.0, "also up": 1.0, "down": -0.9}[instance]) + 0.01 * noise(params, seed)

    study = st.tune(target, instances=["up", "also up", "down"], score="mean", **TWO)
    assert study.improved and "2 better, 1 worse" in str(study) and "carries the gain" not in str(study)


def test_defaults_that_the_validation_tells_apart_are_not_shown_as_tied():
    study = st.tune(lambda params, instance, seed: params["a"] + noise(params, seed), **TWO)
    summary = study.to_dict() | {"tied": [study.defaults]}
    assert study.improved and not any("told apart" in line for line in wording.details(summary))
    assert any("told apart" in line for line in wording.details(summary | {"improved": False}))


def test_chance_failures_on_both_sides_do_not_hide_a_gain():
    def target(params, instance, seed):
        fails = random.Random(f"fails {seed} {params}").random() < 0.15
        return math.nan if fails else 10**instance * (1 + 5 * params["a"] + noise(params, seed))

    study = st.tune(target, instances=range(3), score="mean", **TWO)
    assert study.recommended == {"a": 0} and study.validation["tuning"]["p_value"] < 1e-3


def test_failures_are_tempered_only_where_neither_side_fails_more():
    scores, failed = np.arange(20.0).reshape(2, 10, 1), np.zeros((2, 10, 1), dtype=bool)
    failed[0, 0] = failed[1, 9] = True
    assert tempered(np.where(failed, 99, scores), failed)[failed] == pytest.approx([18 + 1.7] * 2)
    failed[1] = True
    assert (tempered(np.where(failed, 99, scores), failed)[failed] == 99).all()
