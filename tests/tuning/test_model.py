import numpy as np
import optuna
import pytest
from scipy.optimize import check_grad

import swarmtune as st
from swarmtune.models.gaussian_process import GaussianProcess, Observations
from swarmtune.tuning.scores import Evidence
from swarmtune.tuning.search.surrogate import MOST_OBSERVATIONS, Surrogate
from tests.helpers import PLANE


def wavy(count, generator):
    x = generator.random((count, 3))
    return x, np.sin(5 * x[:, 0]) + x[:, 1] + generator.normal(0, 0.3, count)


def test_the_likelihoods_gradient_agrees_with_finite_differences():
    generator = np.random.default_rng(0)
    shares = generator.random((30, 4))
    data = Observations(*wavy(30, generator), generator.uniform(0.2, 1, 30), shares @ shares.T)
    process = GaussianProcess(data, np.array([0, 1, 1]))
    theta = generator.normal(0, 0.5, 5)
    assert check_grad(lambda t: process._loss(t, data)[0], lambda t: process._loss(t, data)[1], theta) < 1e-4


def test_it_smooths_noise_and_knows_its_uncertainty():
    generator = np.random.default_rng(0)
    process = GaussianProcess(Observations(*wavy(200, generator), np.ones(200), np.zeros((200, 200))), np.arange(3))
    x = generator.random((500, 3))
    mean, deviation = process.marginal(x)
    misses = mean - np.sin(5 * x[:, 0]) - x[:, 1]
    assert misses.std() < 0.3 / 2 and np.mean(np.abs(misses) < 2 * deviation) > 0.85


def flat(generator, count):
    points = generator.uniform(-2, 2, (count, 2))
    return [
        Evidence({"x": x, "y": y}, [(0, 0, generator.normal()), (1, 0, 100 + generator.normal())]) for x, y in points
    ]


def test_a_mean_of_many_runs_outweighs_a_lucky_one():
    lucky = Evidence({"x": -1.0, "y": 0.0}, [(0, 0, -2.0)])
    steady = Evidence({"x": 1.0, "y": 0.0}, [(1, 0, 99.0)] * 30)
    model = Surrogate(PLANE, [*flat(np.random.default_rng(0), 60), lucky, steady], "mean")
    assert np.diff(model.predict(model.cube.encode([lucky.params, steady.params]))) < 0


def test_the_model_stays_bounded_as_a_study_grows():
    assert len(Surrogate(PLANE, flat(np.random.default_rng(0), 3000), "rank").points) == MOST_OBSERVATIONS


def test_the_sampler_serves_a_plain_optuna_study():
    def objective(trial):
        x, kind = trial.suggest_float("x", 1e-2, 1e2, log=True), trial.suggest_categorical("kind", ["a", "b"])
        return -(np.log10(x) ** 2) + (trial.suggest_int("n", 0, 3) if kind == "b" else 0)

    study = optuna.create_study(direction="maximize", sampler=st.BayesSampler(seed=1))
    study.optimize(objective, n_trials=35)
    assert study.best_value == pytest.approx(3, abs=0.01)
    batch = [study.ask().suggest_float("x", 1e-2, 1e2, log=True) for _ in range(6)]
    assert len(set(batch)) > 3
