import itertools
import math
import re

import numpy as np
import optuna
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import swarmtune as st
from tests.helpers import PLANE, bowl, noisy_target

ORIGIN = {"x": 0.0, "y": 0.0}
STUDY = {"instances": [0, 1, 2, 3, 4], "seed": 1, "score": "mean"}


def distance(params):
    return math.hypot(params["x"] - 1, params["y"] + 0.5)


@pytest.mark.parametrize("method", ["bayes", "tpe", "random", "grid"])
@pytest.mark.parametrize("race", [True, False])
def test_every_method_beats_the_defaults_within_the_cap(method, race):
    calls = []

    def counted(*run):
        calls.append(run)
        return noisy_target(*run)

    study = st.tune(
        counted, PLANE, runs=600, method=method, race=race, repeats=None if race else 2, defaults=ORIGIN, **STUDY
    )
    assert distance(study.best) < (0.15 if method == "bayes" else 0.6) and study.improved
    assert 300 < len(study.runs) <= 600 and len(calls) == len(study.runs) + 2 * 150
    assert (
        study.validation["tuning"]["low"]
        < 1.25 - distance(study.best) ** 2 + 0.01
        < study.validation["tuning"]["high"] + 0.03
    )
    assert not set(study.runs["seed"]) & set(study.validation_runs["seed"])
    assert study.optuna.best_params == study.best and len(study.optuna.trials) == len(study.candidates)
    assert (study.to_dict()["runs_saved"] > 0) == race


def test_finalists_share_whole_rounds_of_fresh_seeds():
    runs = st.tune(noisy_target, PLANE, runs=500, **STUDY).runs
    for _, round_ in runs.query("phase == 'final'").groupby("round"):
        rows = {tuple(zip(own["instance"], own["seed"], strict=True)) for _, own in round_.groupby("candidate")}
        assert len(rows) == 1 and [instance for instance, _ in rows.pop()] == [0, 1, 2, 3, 4]
    search, final = (set(runs.loc[runs["phase"] == phase, "seed"]) for phase in ("search", "final"))
    assert final and not search & final


def test_a_grid_too_large_to_refine_whole_still_tries_the_midpoints_round_its_best_cell():
    space = dict.fromkeys("abcd", st.Float(0, 1))
    study = st.tune(lambda p, *_: sum((v - 0.3) ** 2 for v in p.values()), space, method="grid", runs=3000, **STUDY)
    assert study.best == dict.fromkeys("abcd", 0.25)  # the first stage has 0, 0.5 and 1


def test_ask_and_tell_in_any_order_equals_tune():
    tuner, generator = st.Tuner(PLANE, runs=200, **STUDY), np.random.default_rng(0)
    while not tuner.done:
        batch = tuner.ask(7)
        assert [run.id for run in tuner.pending] == batch.ids.tolist()
        with pytest.raises(ValueError, match="not pending"):
            tuner.tell([batch.ids[0], 10**6], [0, 0])
        for run in map(batch.__getitem__, generator.permutation(len(batch))):
            tuner.tell(run.id, noisy_target(run.params, run.instance, run.seed))
    assert len(tuner.ask()) == 0
    pd.testing.assert_frame_equal(tuner.result.runs, st.tune(noisy_target, PLANE, runs=200, **STUDY).runs)


@pytest.mark.parametrize(("target", "options"), [("clpso", {"budget": 500}), (noisy_target, {"space": PLANE})])
def test_the_worker_count_does_not_change_a_study(target, options):
    one, two = (st.tune(target, runs=200, seed=3, workers=workers, **options) for workers in (1, 2))
    pd.testing.assert_frame_equal(one.runs, two.runs)
    assert one.to_dict() == two.to_dict()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_grid_runs_each_cell_once_with_the_defaults_added(workers):
    space = {"w_start": 0.9, "w_end": 0.4, "c": st.Float(1.4, 1.6, step=0.1), "m": [3, 7]}
    study = st.tune("clpso", space, method="grid", race=False, stages=1, repeats=2, budget=200, seed=1, workers=workers)
    counts = study.runs.groupby(["c", "m"]).size()
    assert counts.to_dict() == dict.fromkeys([*itertools.product([1.4, 1.5, 1.6], [3, 7]), (1.49445, 7)], 10)


def test_the_second_stage_narrows_between_the_best_cells_neighbours():
    space = {"w_start": 0.7, "w_end": 0.4, "c": st.Float(1.0, 3.0, step=0.5)}
    runs = st.tune("pso", space, method="grid", budget=2000, seed=1).runs
    first, second = (set(runs.loc[runs["race"] == race, "c"]) for race in (0, 1))
    assert first == {1.0, 1.5, 2.0, 2.5, 3.0}
    assert len(second - first) == 8 and max(second - first) - min(second - first) == pytest.approx(0.8)


def test_a_users_own_steps_are_never_split():
    space = {"x": st.Float(-2, 2, step=0.5), "y": st.Float(-2, 2)}
    assert set(st.tune(noisy_target, space, method="grid", runs=1500, **STUDY).runs["x"] % 0.5) == {0}


@pytest.mark.parametrize("test", ["friedman", "t", "wilcoxon"])
def test_when_all_costs_tie_nobody_is_dropped_and_no_gain_is_claimed(test):
    study = st.tune(lambda *run: 1.0, PLANE, runs=300, defaults=ORIGIN, test=test, **STUDY)
    assert "dropped" not in set(study.candidates["status"]) and study.tied
    assert study.best == ORIGIN and study.improved is False and str(study).startswith("Keep the defaults")


@pytest.mark.parametrize("score", ["mean", "rank", "log-error"])
@pytest.mark.parametrize("failure", [None, math.nan, -math.inf, RuntimeError])
def test_failures_never_win(score, failure):
    def target(params, instance, seed):
        if params["x"] > 0.5:
            return 1 / 0 if failure is RuntimeError else failure
        return noisy_target(params, instance, seed) + 1

    study = st.tune(target, PLANE, runs=250, **STUDY | {"score": score})
    assert -0.3 < study.best["x"] <= 0.5 and study.runs["cost"].isna().any()
    assert study.runs["error"].str.contains("ZeroDivisionError").any() == (failure is RuntimeError)


def test_a_target_that_always_fails_stops_early_and_can_be_mended(tmp_path):
    def target(params, instance, seed):
        return noisy_target(params, instance, seed) + offset

    with pytest.raises(st.SwarmtuneError, match=r"first 30 runs all failed.*NameError"):
        st.tune(target, PLANE, runs=300, out=tmp_path, **STUDY)
    offset = 1
    assert st.tune(target, PLANE, runs=300, out=tmp_path, **STUDY).runs["cost"].notna().all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "grid"},
        {"race": False},
        {"method": "grid", "race": False},
        {"instances": range(3)},
        {"defaults": ORIGIN},
    ],
)
def test_too_few_runs_are_refused_with_the_least_number_that_works(options):
    def study(runs):
        return st.tune(noisy_target, PLANE, runs=runs, **STUDY | options)

    with pytest.raises(ValueError, match="least number that works") as caught:
        st.tune(lambda *run: pytest.fail("it ran"), PLANE, runs=3, **STUDY | options)
    least = int(re.findall(r"\d+", str(caught.value))[-1])
    for runs in (least, least + 1, least + 7, 2 * least + 3):
        assert 0 < len(study(runs).runs) <= runs
    with pytest.raises(ValueError, match=f"works is {least}"):
        study(least - 1)


@pytest.mark.parametrize("method", ["bayes", "tpe", "grid"])
def test_scaling_one_instance_does_not_change_the_study(method):
    def study(factor):
        def target(params, instance, seed):
            return noisy_target(params | {"x": params["x"] + instance / 4}, instance, seed) * (
                factor if instance == 4 else 1
            )

        return st.tune(target, PLANE, instances=range(5), runs=300, seed=1, method=method, defaults={"x": 2, "y": 2})

    plain, scaled = study(1).to_dict(), study(1e6).to_dict()
    rows, scaled_rows = plain.pop("by_instance"), scaled.pop("by_instance")  # these are in the user's units
    assert plain.pop("size") != scaled.pop("size")
    for specialist in (*plain["specialists"], *scaled["specialists"]):
        specialist.pop("size", None)
    assert plain == scaled and rows[:4] == scaled_rows[:4]
    assert scaled_rows[4]["winner"] == pytest.approx(1e6 * rows[4]["winner"])


def test_log_integer_categorical_and_conditional_parameters():
    space = {
        "kind": st.Choice(["a", "b", "c"]),
        "rate": st.Float(1e-6, 1, log=True),
        "depth": st.Int(1, 30, when={"kind": "b"}),
        "decoy": st.Float(0, 1, when={"kind": ["a", "c"]}),
    }

    def target(params, instance, seed):
        assert ("depth" in params) == (params["kind"] == "b") == ("decoy" not in params)
        own = abs(params["depth"] - 20) / 10 if "depth" in params else 2
        return (math.log10(params["rate"]) + 4) ** 2 / 4 + own + np.random.default_rng(seed).normal(0, 0.05)

    study = st.tune(target, space, runs=500, seed=1, defaults={"kind": "a", "rate": 0.1, "decoy": 0.5})
    assert study.runs["cost"].notna().all()
    assert abs(study.best["depth"] - 20) <= 2 and 3e-5 < study.best["rate"] < 3e-4
    assert set(study.ablation["parameter"]) == {"kind", "rate"}


def test_many_instances_are_taken_in_blocks_and_held_out_ones_only_validate():
    study = st.tune(noisy_target, PLANE, instances=range(40), held_out=range(40, 60), runs=400, seed=1)
    searched = set(study.runs["instance"])
    assert searched <= set(range(40)) and len(searched) > 20 and distance(study.best) < 0.3
    assert study.defaults == ORIGIN and study.validation["held_out"]["p_value"] < 1e-6


def test_a_deterministic_target_never_counts_an_instance_twice_in_a_race():
    study = st.tune(
        lambda p, i, seed: noisy_target(p, i, i),
        PLANE,
        instances=range(12),
        deterministic=True,
        runs=600,
        seed=1,
        defaults=ORIGIN,
    )
    assert not study.runs.duplicated(["race", "candidate", "instance"]).any()
    assert study.validation["tuning"]["pairs"] == 12


@pytest.mark.parametrize(
    "sampler",
    [
        optuna.samplers.NSGAIISampler(population_size=10, seed=1),
        optuna.samplers.GridSampler({"x": [0, 1], "y": [-0.5, 2]}, seed=1),
    ],
    ids=str,
)
def test_any_optuna_sampler_can_propose(sampler):
    assert distance(st.tune(noisy_target, PLANE, runs=400, method=sampler, **STUDY).best) < 0.6


def test_importance_and_ablation_find_the_parameter_that_matters():
    def target(params, instance, seed):
        return (
            5 * (params["x"] - 1) ** 2
            + 0.1 * (params["y"] - 1) ** 2
            + noisy_target(params, 0, seed)
            - noisy_target(params, 0, seed + 1)
        )

    study = st.tune(target, PLANE, runs=500, defaults=ORIGIN, ablation=True, **STUDY)
    steps = study.ablation
    assert study.importance["x"] > 0.9 and steps["parameter"].tolist() == ["x", "y"]
    assert steps["gain"][0] == pytest.approx(5, abs=0.2) and steps["expected_share"][0] > 0.8
    assert steps["gain"].sum() == pytest.approx(study.validation["tuning"]["gain"])


def test_several_algorithms_race_in_one_study():
    study = st.tune("clpso,spso", {"clpso.m": [3, 4], "v_max": 0.3}, budget=1500, runs=300, seed=1)
    assert set(study.candidates["algo"]) == {"clpso", "spso"}
    assert study.best["algo"] == "spso" and set(study.best) == {"algo", "w", "c", "v_max", "swarm_size"}
    assert study.ablation["parameter"][0] == "algo" and set(study.ablation["parameter"][1:]) == {"spso.w", "spso.c"}
    assert st.minimize(bowl, [(0, 1)], budget=20, **study.best).algorithm == "spso"


def test_a_built_in_algorithm_on_the_users_own_objectives():
    study = st.tune(
        "pso",
        problems=[lambda x: bowl(x) - 50, (lambda x: 1e6 * bowl(x), [(-9, 9)] * 2)],
        bounds=[(-1, 1)] * 3,
        budget=150,
        runs=100,
        seed=1,
        validation_runs=5,
    )
    assert study.settings["score"] == "rank" and study.runs["cost"].min() == pytest.approx(-50, abs=0.1)
    assert set(study.runs["instance"]) == {"<lambda>#1", "<lambda>#2"}


def test_combinations_that_an_algorithm_refuses_are_never_run():
    runs = st.tune(
        "alpso2", {"swarm_size": st.Int(3, 12)}, budget=100, runs=150, seed=1, method="random", validation_runs=0
    ).runs
    assert (runs["q"] <= runs["swarm_size"]).all() and runs["cost"].notna().all()


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (["clpso", {"mm": 3}], {}, "Did you mean 'm'"),
        (["clpso", {"c": st.Float(1, 99)}], {}, "c must be a finite number from"),
        (["clpso", {"m": st.Float(1, 9, step=0.5)}], {}, "step must be a whole number"),
        (["spso", {"w": 0.5, "c": 1}], {}, "nothing to tune"),
        (["clpso"], {"method": "bayesian"}, "Did you mean 'bayes'"),
        (["clpso"], {"sed": 1}, "Did you mean 'seed'"),
        (["clpso"], {"alpha": 5}, "between 0 and 1"),
        ([noisy_target], {}, "needs a space"),
        ([noisy_target, PLANE], {"defaults": {"x": 0}}, "no value for 'y'"),
        ([lambda *run: -1.0, PLANE], {"score": "log-error"}, "never negative"),
        ([lambda *run: [1, 2], PLANE], {}, "one number"),
        ([noisy_target, dict.fromkeys("xyz", st.Float(0, 1, step=0.001))], {"method": "grid"}, "past the limit"),
    ],
)
def test_bad_settings_name_the_cause(arguments, options, words):
    with pytest.raises(st.SwarmtuneError, match=words):
        st.tune(*arguments, **options)


def test_finalists_are_right_when_the_model_holds_only_some_candidates(monkeypatch):
    monkeypatch.setattr("swarmtune.tuning.search.surrogate.MOST_OBSERVATIONS", 40)
    finalists = st.tune(noisy_target, PLANE, runs=1200, **STUDY).runs.query("phase == 'final'")
    assert finalists["candidate"].nunique() >= 3 and finalists.apply(distance, axis=1).max() < 0.4


def test_finalists_differ_and_a_winner_on_the_edge_is_pointed_out():
    study = st.tune(
        noisy_target, {"x": st.Float(-2, 0), "y": st.Float(-2, 2)}, runs=1200, defaults={"x": -2, "y": 2}, **STUDY
    )
    finalists = study.runs.query("phase == 'final'")[["x", "y"]].drop_duplicates()
    assert pdist(finalists / [2, 4]).min() >= 0.05
    assert study.best["x"] == 0 and "wider one may gain more: x." in str(study)
