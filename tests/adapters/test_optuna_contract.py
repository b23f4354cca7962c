"""Both samplers against what Optuna's users expect, and against Optuna's own tests."""

import math
import time

import numpy as np
import optuna
import pytest

import swarmtune as st

theirs = pytest.importorskip("optuna.testing.pytest_samplers", reason="this Optuna ships no tests for samplers")
MAKERS = {
    "bayes": st.BayesSampler,
    "pso": lambda **o: st.SwarmSampler("pso", **o),
    "auto": lambda **o: st.SwarmSampler("auto", **o),
}
optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::optuna.exceptions.ExperimentalWarning")
class TestOptunasOwn(theirs.BasicSamplerTestCase, theirs.RelativeSamplerTestCase, theirs.SingleOnlySamplerTestCase):
    @pytest.fixture(params=MAKERS)
    def sampler(self, request):
        return MAKERS[request.param]


def sphere(trial, centre=1):
    return sum((trial.suggest_float(f"x{d}", -5, 5) - centre) ** 2 for d in range(3))


def optimized(sampler, objective=sphere, trials=300, **options):
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=trials, **options)
    return study


def test_bayes_learns_from_failures():
    def diverging(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        return math.nan if x > 0.7 else (y - 0.5) ** 2 - x

    study = optimized(st.BayesSampler(seed=1), diverging, 60)
    assert sum(trial.value is None for trial in study.trials) < 0.3 * 60 and study.best_value < -0.6


def test_bayes_repeats_no_point_under_threads_or_after_a_restart():
    study = optimized(st.BayesSampler(seed=1), lambda trial: (sphere(trial), time.sleep(0.01))[0], 30, n_jobs=4)
    for _ in range(3):
        study.sampler = st.BayesSampler(seed=1)
        sphere(study.ask())
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 33


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize("name", MAKERS)
def test_any_choices_and_any_user_attributes(name):
    def objective(trial):
        trial.set_user_attr("runs", [0.5, 0.6])
        return len(trial.suggest_categorical("layers", [(64, 64), (32,)])) + 1 / trial.suggest_categorical(
            "c", [1.0, math.inf]
        )

    assert optimized(MAKERS[name](seed=1), objective, 15).best_params == {"layers": (32,), "c": math.inf}


def test_a_swarm_sampler_can_be_used_again_and_learns_from_an_enqueued_trial():
    sampler = st.SwarmSampler("pso", budget=300, seed=1)
    optimized(sampler, lambda trial: sphere(trial, -3), 200)
    study = optimized(sampler, trials=5)
    study.enqueue_trial(dict.fromkeys(("x0", "x1", "x2"), 1.0))
    study.optimize(sphere, n_trials=295)
    assert np.median([trial.value for trial in study.trials[-40:]]) < 1  # the first optimum gives 48


def test_an_abandoned_trial_holds_up_no_swarm():
    study = optimized(st.SwarmSampler("apso", budget=400, seed=1), trials=3)
    sphere(study.ask())
    study.optimize(sphere, n_trials=397)
    assert study.best_value < 0.01  # random search reaches about 0.5


def test_several_processes_share_their_trials():
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(storage=storage, study_name="s")
    samplers = [st.SwarmSampler("pso", budget=600, seed=seed) for seed in range(4)]
    studies = [optuna.load_study(study_name="s", storage=storage, sampler=sampler) for sampler in samplers]
    for k in range(600):
        studies[k % 4].optimize(sphere, n_trials=1)
    assert studies[0].best_value < 1e-3


def test_conditional_parameters_are_searched():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["p", "q"])
        return sum((trial.suggest_float(f"{kind}{i}", -5, 5) - 1) ** 2 for i in range(4))

    assert optimized(st.SwarmSampler("pso", budget=600, seed=0), objective, 600).best_value < 0.05
