"""How a sampled search spends its runs, keeps workers busy, and keeps to a cap on time."""

import heapq
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

import swarmtune as st
from tests.helpers import PLANE, noisy_target

STUDY = {"instances": range(5), "seed": 1, "score": "mean"}
ORIGIN = {"x": 0.0, "y": 0.0}


def miss(params):
    return math.hypot(params["x"] - 1, params["y"] + 0.5)


def simulate(tuner, workers, seconds_of):
    """Runs the study on a simulated clock. Gives the summed time of the runs, and the time that passed."""
    now, spent, running = 0.0, 0.0, []
    while not tuner.done:
        for run in tuner.ask(workers - len(running)):
            heapq.heappush(running, (now + seconds_of(run), run.id, run))
        now, _, run = heapq.heappop(running)
        spent += seconds_of(run)
        tuner.tell(run.id, noisy_target(*run[1:]), seconds_of(run))
    return spent, now


def lognormal(run):
    return float(np.random.default_rng(run.id).lognormal(0, 0.5))


@pytest.mark.parametrize("method", ["bayes", "tpe"])
def test_most_candidates_get_a_run_or_two_and_only_good_ones_earn_more(method):
    study = st.tune(noisy_target, PLANE, runs=500, method=method, **STUDY)
    candidates, summary = study.candidates, study.to_dict()
    assert len(candidates) > 120 and (candidates["runs"] <= 2).mean() > 0.5
    assert candidates.query("runs > 5").apply(miss, axis=1).median() < candidates.apply(miss, axis=1).quantile(0.6)
    spread = {entry["runs"]: entry["candidates"] for entry in summary["runs_per_candidate"]}
    assert spread == study.runs["candidate"].value_counts().value_counts().to_dict()
    assert f"on {len(candidates)} candidates" in str(study)
    assert f"each of the {len(candidates)} candidates" in st.plots.race(study).get_xlabel()


def test_the_deeper_of_two_regions_is_found_though_it_is_narrow():
    def target(params, instance, seed):
        broad = math.exp(-((params["x"] + 1) ** 2 + (params["y"] + 1) ** 2) / 3)
        narrow = 1.5 * math.exp(-((params["x"] - 1.2) ** 2 + (params["y"] - 1.2) ** 2) / 0.4)
        return instance - max(broad, narrow) + np.random.default_rng([seed, abs(hash(params["x"]))]).normal(0, 0.1)

    assert all(st.tune(target, PLANE, runs=300, **STUDY | {"seed": seed}).best["x"] > 0.8 for seed in range(3))


@pytest.mark.parametrize("instances", [1, 500])
@pytest.mark.parametrize("score", ["rank", "log-error"])
def test_one_instance_is_served_as_well_as_hundreds_of_unlike_scale(instances, score):
    def target(params, instance, seed):
        return 10.0 ** (instance % 7) * (noisy_target(params, 0, seed) + 1)

    assert miss(st.tune(target, PLANE, instances=range(instances), runs=300, seed=1, score=score).best) < 0.3


def test_sixteen_workers_stay_busy_and_give_the_study_of_one():
    tuner = st.Tuner(PLANE, runs=800, **STUDY)
    spent, passed = simulate(tuner, 16, lognormal)
    assert spent / (16 * passed) > 0.85
    pd.testing.assert_frame_equal(tuner.result.runs, st.tune(noisy_target, PLANE, runs=800, **STUDY).runs)


def test_parallel_bounds_the_runs_under_way_and_is_kept_with_the_study(tmp_path):
    with st.Tuner(PLANE, runs=300, parallel=7, out=tmp_path, **STUDY) as tuner:
        assert len(tuner.ask()) == 7
    with st.Tuner(PLANE, runs=300, out=tmp_path, **STUDY) as tuner:
        assert len(tuner.ask()) == 7
    with pytest.raises(st.SwarmtuneError, match="parallel was 7 and is now 9"):
        st.Tuner(PLANE, runs=300, parallel=9, out=tmp_path, **STUDY)


@pytest.mark.parametrize(("workers", "is_noted"), [(16, False), (20, True)])
def test_more_workers_than_can_be_fed_are_pointed_out(caplog, workers, is_noted):
    with ThreadPoolExecutor(workers) as threads:
        st.tune(noisy_target, PLANE, runs=60, method="random", executor=threads, **STUDY)
    assert ("--parallel 50" in caplog.text) == is_noted


@settings(max_examples=12)
@given(some.integers(30, 400), some.sampled_from(["bayes", "random", "grid"]), some.sampled_from([1, 16]))
def test_a_cap_on_time_holds_for_all_runs_together(cap, method, workers):
    tuner = st.Tuner(PLANE, max_time=cap, method=method, defaults=ORIGIN, **STUDY)
    spent, _ = simulate(tuner, workers, lambda run: 0.5 + 0.25 * run.instance)
    least = 0.5 * cap if tuner.result.best != ORIGIN else 0.25 * cap  # defaults that win are not validated
    assert least < spent <= cap and tuner.result.optuna.best_params == tuner.result.best


def test_a_timed_study_is_validated_within_its_time_and_can_be_given_more(tmp_path):
    options = {"defaults": ORIGIN, "out": tmp_path, **STUDY}
    first = st.Tuner(PLANE, max_time=400, **options)
    spent = simulate(first, 4, lognormal)[0]
    assert 350 < spent <= 400 and first.result.improved and miss(first.result.best) < 0.2
    with pytest.raises(st.SwarmtuneError, match=r"max_time was 400\.0 and is now 700\.0"):
        st.Tuner(PLANE, max_time=700, **options)
    assert 600 < spent + simulate(st.Tuner(PLANE, max_time=700, extend=True, **options), 4, lognormal)[0] <= 700


@pytest.mark.parametrize("cap", [0.5, 3, 8])
def test_a_cap_too_short_for_a_race_still_gives_a_study_that_can_be_read(tmp_path, cap):
    tuner = st.Tuner(PLANE, max_time=cap, defaults=ORIGIN, out=tmp_path, **STUDY)
    simulate(tuner, 1, lambda run: 1.0)
    assert not tuner.result.improved and st.report(tmp_path).exists()
