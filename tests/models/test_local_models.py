"""The models and the steps of `auto`, each against something independent."""

import numpy as np
import pytest
from cmaes import CMA
from hypothesis import given
from hypothesis import strategies as some
from numpy.testing import assert_allclose
from scipy import optimize

from swarmtune.models.constraints import signed
from swarmtune.models.failures import chance_of_failure, dividing_plane
from swarmtune.models.local import FIRST_WEIGHTS, LocalModel
from swarmtune.models.trust import Quadratic, Region, in_ball, in_box, within_limits
from swarmtune.strategies.auto.cma import Distribution

seeds = some.integers(0, 999)


def fitted(z, values):
    weights = FIRST_WEIGHTS
    for _ in range(30):
        model = LocalModel(z, np.eye(z.shape[1]), values, np.empty((len(z), 0)), weights)
        weights = model.next_weights
    return model


def random_quadratic(generator, dim, convex=True):
    root = generator.normal(size=(dim, dim))
    return Quadratic(0.0, generator.normal(size=dim), root @ root.T + np.eye(dim) if convex else root + root.T)


def test_a_quadratic_is_learnt_exactly():
    generator = np.random.default_rng(0)
    truth, z = random_quadratic(generator, 4), generator.normal(size=(30, 4)) / 2
    values = np.array([truth.value(row) for row in z])
    model = fitted(z[:20], values[:20])
    assert_allclose(model.unwarped(model.predict(z[20:])[:, 0]), values[20:], atol=1e-5)


def test_noise_is_smoothed_and_the_doubt_fits_the_error():
    generator = np.random.default_rng(1)
    z = generator.normal(size=(400, 3)) / 2
    truth = 5 + z[:, 0] + (z * z).sum(axis=1)
    model = fitted(z[:200], truth[:200] + 0.3 * generator.normal(size=200))
    mean, doubt = model.predict(z[200:])[:, 0], model.doubt(z[200:])[:, 0]
    assert np.std(model.unwarped(mean) - truth[200:]) < 0.1
    low, high = model.unwarped(mean - 3 * doubt), model.unwarped(mean + 3 * doubt)
    assert np.mean((low < truth[200:]) & (truth[200:] < high)) > 0.9 and np.median(high - low) < 0.6


@given(seed=seeds)
def test_derivatives_agree_with_finite_differences(seed):
    generator = np.random.default_rng(seed)
    z, at = generator.normal(size=(15, 3)), generator.normal(size=3)
    model = LocalModel(z, generator.normal(size=(3, 3)), np.sin(z).sum(axis=1), np.cos(z[:, :1]), FIRST_WEIGHTS)
    for output in (0, 1):
        gradient, hessian = model.derivatives(output, at)
        steps = 1e-4 * np.eye(3)
        assert_allclose(gradient, (model.predict(at + steps) - model.predict(at - steps))[:, output] / 2e-4, atol=1e-4)
        slopes = [model.derivatives(output, at + step)[0] - model.derivatives(output, at - step)[0] for step in steps]
        assert_allclose(hessian, np.array(slopes) / 2e-4, atol=1e-4)


@given(seed=seeds, radius=some.floats(0.01, 10), convex=some.booleans())
def test_no_point_in_the_ball_beats_the_step(seed, radius, convex):
    generator = np.random.default_rng(seed)
    model = random_quadratic(generator, 3, convex)
    step, others = in_ball(model.gradient, model.hessian, radius), generator.normal(size=(300, 3))
    others *= radius * generator.random((300, 1)) ** 0.2 / np.linalg.norm(others, axis=1, keepdims=True)
    assert np.linalg.norm(step) <= 1.011 * radius and model.value(step) <= min(map(model.value, others))


def test_a_step_slides_along_a_bound():
    bowl = Quadratic(0.0, np.array([-4.0, -1.0]), np.array([[2.0, 1.0], [1.0, 2.0]]))
    step = in_box(bowl, Region(9.0, np.eye(2), np.array([-5.0, -5.0]), np.array([0.5, 5.0])))
    assert_allclose(step, [0.5, 0.25])  # with x at its bound, -1 + 0.5 + 2 y = 0


@given(seed=seeds)
def test_a_limited_step_agrees_with_scipys_interior_point_solver(seed):
    generator = np.random.default_rng(seed)
    model, limit = random_quadratic(generator, 3), random_quadratic(generator, 3)._replace(level=-0.1)
    step = within_limits(model, [limit], Region(9.0, np.eye(3), np.full(3, -9.0), np.full(3, 9.0)))
    within = optimize.NonlinearConstraint(limit.value, -np.inf, 0, jac=limit.slope, hess=lambda z, v: v * limit.hessian)
    solved = optimize.minimize(
        model.value,
        np.zeros(3),
        method="trust-constr",
        jac=model.slope,
        hess=lambda z: model.hessian,
        constraints=within,
    )
    assert limit.value(step) < 1e-3 and model.value(step) < solved.fun + 1e-3


def test_a_violation_that_stops_at_zero_is_continued_below_it():
    z = np.random.default_rng(0).normal(size=(40, 2))
    plane = z[:, 0] - 2 * z[:, 1] + 0.3
    (column,) = signed(z, np.column_stack([np.maximum(plane, 0), np.zeros(40)])).T
    assert_allclose(column * np.median(plane[plane > 0]), plane, atol=1e-3)


def test_failures_on_one_side_are_told_from_the_other():
    z = np.random.default_rng(0).normal(size=(200, 2))
    failed = z[:, 0] > 0.5
    level, slope = dividing_plane(z, failed)
    assert -level / slope[0] == pytest.approx(0.5, abs=0.1) and abs(slope[1]) < 0.1 * slope[0]
    assert chance_of_failure(np.array([[1.5, 0.0], [-0.5, 0.0]]), z, failed).round(1).tolist() == [1, 0]


def test_generations_of_cma_es_agree_with_the_cmaes_package():
    theirs, ours = CMA(np.zeros(5), 1.0, seed=1), Distribution(np.zeros(5), 1.0)
    # The two follow editions of the tutorial that differ in one learning rate, so the shapes agree only roughly.
    for generation in range(5):
        points = np.array([theirs.ask() for _ in range(theirs.population_size)])
        values = ((points - 0.5) ** 2 * np.arange(1, 6)).sum(axis=1)
        theirs.tell(list(zip(points, values, strict=True)))
        ours.update(points[np.argsort(values)])
        assert_allclose(ours.mean, theirs.mean, atol=0.05 if generation else 1e-12)
        assert ours.sigma == pytest.approx(theirs._sigma, rel=0.03 if generation else 1e-9)
        assert_allclose(ours.covariance, theirs._C, atol=0.06)
