import tracemalloc

import numpy as np
import optuna
import pytest
from scipy.optimize import check_grad

import swarmtune as st
from swarmtune.models.gaussian_process import GaussianProcess, Likelihood, Observations
from swarmtune.spaces.cube import Cube
from swarmtune.tuning.scores import as_runs
from swarmtune.tuning.search.surrogate import MOST_OBSERVATIONS, Surrogate
from tests.helpers import PLANE


def wavy(count, generator, groups=1):
    x, unrelated = generator.random((count, 3)), np.eye(count)
    y = np.sin(5 * x[:, 0]) + x[:, 1] + generator.normal(0, 0.3, count)
    return Observations(x, y, np.ones(count), np.arange(count) % groups, unrelated, unrelated)


def test_the_likelihoods_gradient_agrees_with_finite_differences():
    generator = np.random.default_rng(0)
    likelihood = Likelihood(wavy(30, generator, groups=3), np.array([0, 1, 1]), 3)
    theta = generator.normal(0, 0.5, likelihood.size)
    assert check_grad(lambda t: likelihood.loss(t)[0], lambda t: likelihood.loss(t)[1], theta) < 1e-4


def test_it_smooths_noise_and_knows_its_uncertainty():
    generator = np.random.default_rng(0)
    data = wavy(200, generator)
    process = GaussianProcess(data, Likelihood(data, np.arange(3), 1).most_probable(), np.ones(1))
    x = generator.random((500, 3))
    mean, deviation = process.marginal(x)
    misses = mean - np.sin(5 * x[:, 0]) - x[:, 1]
    assert misses.std() < 0.3 / 2 and np.mean(np.abs(misses) < 2 * deviation) > 0.85


def fitted(points, runs, score="mean"):
    """`runs` are (candidate, instance, cost), each on a seed of its own."""
    entries = [(candidate, instance, row, cost) for row, (candidate, instance, cost) in enumerate(runs)]
    return Surrogate(Cube(PLANE), np.array(points), as_runs(entries), score)


def test_a_mean_of_many_runs_outweighs_a_lucky_one():
    generator = np.random.default_rng(0)
    flat = [(k, i, 100 * i + generator.normal()) for k in range(2, 62) for i in (0, 1)]
    model = fitted([[0.25, 0.5], [0.75, 0.5], *generator.random((60, 2))], [*flat, (0, 0, -2), *[(1, 1, 99)] * 30])
    assert np.diff(model.estimates(np.array([0, 1]))) < 0


def test_candidates_on_one_instance_each_still_show_the_best_for_the_mean_of_unlike_instances():
    generator = np.random.default_rng(0)
    points, optima = generator.random((150, 2)), [0.1, 0.2, 0.9]
    model = fitted(points, [(k, k % 3, 50 * (k % 3) + (x - optima[k % 3]) ** 2) for k, (x, _) in enumerate(points)])
    line = np.column_stack([np.linspace(0, 1, 101), np.full(101, 0.5)])
    assert line[model.mean_scores(line).argmin(), 0] == pytest.approx(np.mean(optima), abs=0.05)


def test_predicting_many_points_takes_little_memory():
    generator = np.random.default_rng(0)
    model = fitted(generator.random((200, 2)), [(k, 0, generator.normal()) for k in range(200)])
    points = generator.random((100_000, 2))
    tracemalloc.start()
    try:
        predicted, peak = model.predict(points), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40 * 2**20  # one whole kernel is 150 MiB
    assert predicted[::997] == pytest.approx(model.process.mean(model.cube.features(points[::997])))


def test_the_model_stays_bounded_as_a_study_grows():
    generator = np.random.default_rng(0)
    model = fitted(generator.random((3000, 2)), [(k, k % 500, generator.normal()) for k in range(3000)], "rank")
    assert len(model.data.y) <= MOST_OBSERVATIONS and model.data.counts.sum() == 3000


def test_the_sampler_serves_a_plain_optuna_study():
    def objective(trial):
        x, kind = trial.suggest_float("x", 1e-2, 1e2, log=True), trial.suggest_categorical("kind", ["a", "b"])
        return -(np.log10(x) ** 2) + (trial.suggest_int("n", 0, 3) if kind == "b" else 0)

    study = optuna.create_study(direction="maximize", sampler=st.BayesSampler(seed=1))
    study.optimize(objective, n_trials=35)
    assert study.best_value == pytest.approx(3, abs=0.01)
    batch = [study.ask().suggest_float("x", 1e-2, 1e2, log=True) for _ in range(6)]
    assert len(set(batch)) > 3
