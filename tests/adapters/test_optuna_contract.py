"""Both samplers against what Optuna's users expect, and against Optuna's own tests."""

import math
import time

import numpy as np
import optuna
import pytest

import swarmtune as st
from swarmtune.spaces.rules import Rule

theirs = pytest.importorskip("optuna.testing.pytest_samplers", reason="this Optuna ships no tests for samplers")
MAKERS = {
    "bayes": st.BayesSampler,
    "pso": lambda **o: st.SwarmSampler("pso", **o),
    "auto": lambda **o: st.SwarmSampler("auto", **o),
}
optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::optuna.exceptions.ExperimentalWarning")
class TestOptunasOwn(theirs.BasicSamplerTestCase, theirs.RelativeSamplerTestCase):
    @pytest.fixture(params=MAKERS)
    def sampler(self, request):
        return MAKERS[request.param]


class TestOptunasOwnWithOneObjective(theirs.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return st.BayesSampler


class TestOptunasOwnWithSeveralObjectives(theirs.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return st.SwarmSampler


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


needs_constraints = pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="new in Optuna 5")


def constrained(trial, stated=lambda excess: excess):
    """The least feasible value is 8."""
    x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
    trial.set_constraint("sum", stated(4 - x - y))
    if trial.number > 10:
        trial.set_constraint("late", x - 4)
    return x**2 + y**2


@needs_constraints
@pytest.mark.parametrize(("name", "trials"), [("bayes", 40), ("auto", 40), ("pso", 400)])
def test_constraints_are_met_as_well_as_by_tpe(name, trials):
    sampler = MAKERS[name](seed=1, **{} if name == "bayes" else {"budget": trials})
    tpe = optimized(optuna.samplers.TPESampler(seed=1), constrained, 40)
    assert 8 <= optimized(sampler, constrained, trials).best_value <= min(tpe.best_value, 8.5)


@needs_constraints
@pytest.mark.parametrize("name", ["bayes", "auto"])
def test_a_constraint_may_only_say_whether_it_is_broken(name):
    def objective(trial):
        return constrained(trial, lambda excess: math.inf if excess > 0 else 0)

    study = optimized(MAKERS[name](seed=1), objective, 50)
    feasible = [trial for trial in study.trials[20:] if max(trial.constraints.values()) <= 0]
    assert len(feasible) >= 10 and study.best_value < 14  # of 30 random points, 5 are feasible


@pytest.mark.filterwarnings("ignore:SwarmSampler draws")
@pytest.mark.parametrize(("name", "trials"), [("bayes", 25), ("auto", 25), ("pso", 200)])
def test_a_range_that_changes_is_followed(name, trials):
    study = optuna.create_study(sampler=MAKERS[name](seed=1))
    for low, high, best in ((0, 1, 1), (0, 5, 3), (3.5, 3.6, 3.5)):
        study.optimize(lambda trial, ends=(low, high): abs(trial.suggest_float("x", *ends) - 3), n_trials=trials)
        assert min(abs(trial.params["x"] - best) for trial in study.trials[-trials:]) < 0.03 * (high - low)


@pytest.mark.filterwarnings("ignore:SwarmSampler draws")
@pytest.mark.parametrize("name", ["bayes", "auto"])
def test_a_range_may_depend_on_another_parameter(name):
    def objective(trial):
        x = trial.suggest_float("x", 0.1, 10)
        return (x - 9) ** 2 + (trial.suggest_float("y", 0, x) - 8) ** 2

    assert optimized(MAKERS[name](seed=1), objective, 50).best_value < 0.1


def test_requires_hold_in_every_trial_or_are_refused():
    space = st.Space({f"x{d}": st.Float(-5, 5) for d in range(3)})
    space.rules = (Rule("x0 + x1 < -2"),)
    study = optimized(st.BayesSampler(space, seed=1), trials=15)
    assert max(trial.params["x0"] + trial.params["x1"] for trial in study.trials) < -2
    with pytest.raises(st.SwarmtuneError, match="requires"):
        st.SwarmSampler("pso", requires="x0 < x1")
