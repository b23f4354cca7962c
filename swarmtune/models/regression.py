"""A Gaussian process for one quantity over a whole space. It learns a length per variable, and the noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from swarmtune.arrays import Floats, Ints
from swarmtune.models.kernel import by_log_lengths, inverse_from, matern, matern_and_slope
from swarmtune.models.warps import Warp
from swarmtune.spaces.cube import Cube

# Log-normal priors, as (median, deviation of the log), for the unit cube and standardised values. They are wide, so
# that a variable without effect soon gets a long length. A number's median grows with the root of the dimension.
_NUMBER_PRIOR, _LABEL_PRIOR = (0.3, 1.2), (1.5, 1.2)
_SIGNAL_PRIOR = (1.0, 1.0)
_NOISE_PRIOR, _ROUGHNESS_PRIOR = (0.05, 1.3), (3e-4, 2.5)  # the second where values are exact
_LEVEL_VARIANCE, _TREND_VARIANCE = 1.0, 24.0
_JITTER = 1e-8
_REACH = 3.5  # in deviations of the priors


class Sample(NamedTuple):
    x: Floats  # (n, features), each row once
    y: Floats  # (n,) of about unit size
    counts: Floats  # (n,) how many measurements each is the mean of
    scatter: tuple[float, int] = (
        0.0,
        0,
    )  # of replicates about their means: the sum of squares, and its degrees of freedom


def pooled(x: Floats, y: Floats) -> Sample:
    """Replicates become their mean. Those that are all equal are copies of a mean, and say nothing of the noise."""
    _, first, group = np.unique(x, axis=0, return_index=True, return_inverse=True)
    if len(first) == len(x):
        return Sample(x, y, np.ones(len(x)))
    counts = np.bincount(group := group.ravel())
    means = np.bincount(group, y) / counts
    squares = np.bincount(group, (y - means[group]) ** 2)
    return Sample(
        x[first], means, counts.astype(float), (float(squares.sum()), int((counts - 1)[squares > 1e-20].sum()))
    )


class Prior:
    """Hyperparameters are given as `theta`: in deviations from its medians, the lengths, the signal and the noise."""

    def __init__(self, cube: Cube, is_noisy: bool, has_trend: bool = False) -> None:
        """A trend is a plane under the rest. It predicts better far from the results, but draws a search to corners."""
        self._trend = _TREND_VARIANCE / (cube.dim + 2) if has_trend else 0.0
        number = (_NUMBER_PRIOR[0] * math.sqrt(cube.dim), _NUMBER_PRIOR[1])
        lengths = [_LABEL_PRIOR if is_label else number for is_label in cube.is_label]
        medians, self._widths = np.array([*lengths, _SIGNAL_PRIOR, _NOISE_PRIOR if is_noisy else _ROUGHNESS_PRIOR]).T
        self._means, self.size = np.log(medians), cube.dim + 2
        self._variable_of: Ints = cube.variable_of

    def unpacked(self, theta: Floats) -> tuple[Floats, float, float]:
        """The length of each feature, and the variances of the signal and of the noise."""
        values = np.exp(self._means + self._widths * theta)
        return values[self._variable_of], values[-2], values[-1]

    def basis(self, x: Floats) -> Floats:
        """Columns whose products are the covariance of the level and the trend."""
        level = np.full((len(x), 1), math.sqrt(_LEVEL_VARIANCE))
        return np.hstack([level, math.sqrt(self._trend) * (x - 0.5)]) if self._trend else level

    def loss(self, theta: Floats, sample: Sample) -> tuple[float, Floats]:
        """The negative log posterior, and its gradient."""
        lengths, signal, noise = self.unpacked(theta)
        x, (squares, freedom) = sample.x / lengths, sample.scatter
        correlation, slope = matern_and_slope(x)
        factor = _factor(correlation, self.basis(sample.x), signal, noise / sample.counts)
        inverse = inverse_from(factor)
        weights = inverse @ sample.y
        outer = 0.5 * (inverse - np.outer(weights, weights))  # d loss / d covariance
        gradient = np.empty(self.size)
        gradient[:-2] = np.bincount(self._variable_of, by_log_lengths(x, signal * outer * slope))
        gradient[-2] = signal * (np.vdot(outer, correlation) + _JITTER * outer.trace())
        gradient[-1] = noise * (outer.diagonal() / sample.counts).sum() + 0.5 * (freedom - squares / noise)
        loss = 0.5 * (sample.y @ weights + theta @ theta + squares / noise + freedom * math.log(noise))
        return float(loss + np.log(factor.diagonal()).sum()), gradient * self._widths + theta

    def most_probable(self, sample: Sample, start: Floats | None = None, steps: int = 30) -> tuple[Floats, float]:
        """And its loss."""

        def scaled(theta: Floats) -> tuple[float, Floats]:  # so that the first step is a short one
            loss, gradient = self.loss(theta, sample)
            return loss / 10, gradient / 10

        found = optimize.minimize(
            scaled,
            np.zeros(self.size) if start is None else start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_REACH, _REACH)] * self.size,
            options={"maxfun": steps, "ftol": 1e-3},
        )
        return found.x, 10 * float(found.fun)


def _factor(correlation: Floats, basis: Floats, signal: float, noise: Floats) -> Floats:
    covariance = signal * correlation + basis @ basis.T
    covariance.flat[:: len(covariance) + 1] += noise + _JITTER * signal
    factor, failed = linalg.lapack.dpotrf(covariance, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return factor


class Regression:
    """`unseen` are points whose results are still to come. It expects what it predicts there, and doubts less."""

    def __init__(self, sample: Sample, prior: Prior, theta: Floats, unseen: Floats | None = None) -> None:
        self.lengths, self._signal, self.noise = prior.unpacked(theta)
        count = len(sample.y)
        x = sample.x if unseen is None else np.vstack([sample.x, unseen])
        self._x, self._prior, self._basis = x / self.lengths, prior, prior.basis(x)
        noise = self.noise / np.append(sample.counts, np.ones(len(self._x) - count))
        factor = _factor(matern(self._x, self._x), self._basis, self._signal, noise)
        self._whitening = linalg.lapack.dtrtri(factor, lower=True)[0]
        known = self._whitening[:count, :count]
        self._weights = np.append(known.T @ (known @ sample.y), np.zeros(len(self._x) - count))

    def _cross(self, x: Floats) -> Floats:
        cross = matern(x / self.lengths, self._x)
        cross *= self._signal
        cross += self._prior.basis(x) @ self._basis.T
        return cross

    def mean(self, x: Floats) -> Floats:
        return self._cross(x) @ self._weights

    def marginal(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each point, without the noise."""
        cross = self._cross(x)
        explained = cross @ self._whitening.T
        variance = self._signal + (self._prior.basis(x) ** 2).sum(axis=1) - np.einsum("ij,ij->i", explained, explained)
        return cross @ self._weights, np.sqrt(np.maximum(variance, _JITTER * 1e-4))


def most_probable_warp(
    kinds: Sequence[str], x: Floats, values: Floats, prior: Prior, odds: float = 1.0
) -> tuple[str, Floats]:
    """And its hyperparameters. The first kind is kept unless another has these log odds against it."""
    fits = []
    for number, kind in enumerate(kinds):
        warp = Warp(kind, values)
        theta, loss = prior.most_probable(pooled(x, warp(values)))
        fits.append((loss - warp.log_slopes(values) + (odds if number else 0.0), kind, theta))
    return min(fits, key=lambda fit: fit[0])[1:]


def best_and_spread(features: Floats, costs: Floats, most: int) -> Ints:
    """At most so many rows: the best, and then those that lie furthest from the ones chosen."""
    if len(costs) <= most:
        return np.arange(len(costs))
    rows = np.argsort(costs, kind="stable")[: most // 2].tolist()
    squares = (features**2).sum(axis=1)
    distances = squares[:, None] + squares - 2 * features @ features.T
    nearest = distances[rows].min(axis=0)
    nearest[rows] = -1
    while len(rows) < most:
        rows.append(int(nearest.argmax()))
        np.minimum(nearest, distances[rows[-1]], out=nearest)
        nearest[rows[-1]] = -1
    return np.sort(rows)
