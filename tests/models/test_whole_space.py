"""The model of a whole space, against scikit-learn, SciPy and sums worked by hand."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from scipy import optimize
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import swarmtune as st
from swarmtune.models import warps
from swarmtune.models.acquisition import log_expected_improvement
from swarmtune.models.regression import Prior, Regression, pooled
from swarmtune.spaces.cube import Cube

CUBE = Cube(st.Space({"a": st.Float(0, 1), "b": st.Float(0, 1), "kind": st.Choice(list("xyz"))}))
KINDS = [warps.PLAIN, warps.SQUEEZED, warps.LOG_ABOVE, warps.LOG_BELOW]


def sample(seed, repeats=1):
    generator = np.random.default_rng(seed)
    x = np.repeat(CUBE.features(generator.random((12, 3))), repeats, axis=0)
    return x, np.sin(4 * x[:, 0]) + x[:, 2] + 0.1 * generator.normal(size=len(x))


@pytest.mark.parametrize("repeats", [1, 3])
def test_the_regression_is_scikit_learns_and_its_gradient_is_right(repeats):
    (x, y), new, prior = sample(1, repeats), sample(2)[0], Prior(CUBE, is_noisy=True)
    thetas = np.random.default_rng(0).normal(size=(2, prior.size))
    losses = []
    for theta in thetas:
        lengths, signal, noise = prior.unpacked(theta)
        kernel = signal * kernels.Matern(lengths, nu=2.5) + 1.0
        theirs = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(x, y)
        ours = Regression(pooled(x, y), prior, theta).marginal(new)
        np.testing.assert_allclose(ours, theirs.predict(new, return_std=True), atol=1e-5)
        loss, gradient = prior.loss(theta, pooled(x, y))
        losses.append(loss - theta @ theta / 2 + theirs.log_marginal_likelihood())
        numeric = optimize.approx_fprime(theta, lambda t: prior.loss(t, pooled(x, y))[0], 1e-6)
        np.testing.assert_allclose(gradient, numeric, rtol=1e-3, atol=1e-3)
    assert losses[0] == pytest.approx(losses[1], abs=1e-3)  # they differ by a constant


@pytest.mark.parametrize("z", [3, 0, -0.9, -1.1, -8, -25, -300])
def test_log_expected_improvement_far_into_the_tail(z):
    with mpmath.workdps(60):
        exact = float(mpmath.log(2 * (z * mpmath.ncdf(z) + mpmath.npdf(z))))
    assert log_expected_improvement(np.array([1.0 - 2 * z]), np.array([2.0]), 1.0)[0] == pytest.approx(exact, rel=1e-6)


@given(some.sampled_from(KINDS), some.lists(some.integers(-999, 999), min_size=3, max_size=9, unique=True))
def test_a_warp_rises_can_be_undone_and_knows_its_slope(kind, numbers):
    values = np.sort(np.array(numbers, dtype=float))
    warp = warps.Warp(kind, values)
    assert (np.diff(warp(values)) > 0).all()
    np.testing.assert_allclose(warp.undone(warp(values)), values, atol=1e-8)
    slopes = (warp(values + 1e-6) - warp(values - 1e-6)) / 1e-6  # by half the value, as the warp takes it
    assert warp.log_slopes(values) == pytest.approx(np.log(slopes).sum(), abs=1e-3)


def test_lists_of_numbers_are_ordered_by_size_and_texts_are_equally_far_apart():
    cube = Cube(st.Space({"n": st.Choice([8, 1, 2]), "kind": st.Choice(list("xyz"))}))
    x = cube.features(cube.encode([{"n": n, "kind": kind} for n, kind in zip([1, 2, 8], "xyz", strict=True)]))
    np.testing.assert_allclose(np.diff(x[:, 0]), [1 / 3, 1 / 3])
    np.testing.assert_allclose(np.linalg.norm(x[:, 1:] - x[[1, 2, 0], 1:], axis=1), 1)
