"""A Gaussian process for noisy means on several related functions, such as one score on several instances.

Each function is a multiple of one that all share, plus a part and a level of its own. All parts have a Matern 5/2
kernel with a length scale per parameter. What is predicted is a weighted mean of the functions.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from swarmtune.arrays import Floats, Ints
from swarmtune.models.kernel import by_log_lengths, inverse_from, matern, matern_and_slope

# Log-normal priors, as (median, deviation of the log), for inputs in the unit cube and standardised outputs.
# The length's median grows with the root of the dimension. Longer ones make the model chase the edges of the box.
_LENGTH_PRIOR = (0.2, 0.55)
# Any two choices are a unit apart. With a length below that, a run would say nothing of a candidate with one changed.
_LABEL_PRIOR = (2.0, 0.8)
_SHARED_PRIOR, _OWN_PRIOR, _NOISE_PRIOR = (1.0, 1.0), (0.15, 1.0), (0.1, 1.5)
_SEED_PRIOR, _CANDIDATE_PRIOR = (0.02, 1.5), (0.01, 1.0)
# How far a function's multiple, and the logs of its own part and noise, stray from the others'.
_STRAYING = (0.35, 0.7, 0.8)
_LEVEL_VARIANCE = 0.3
_FIT_STEPS = 16
_JITTER = 1e-6


@dataclass(frozen=True)
class Observations:
    x: Floats  # (n, features)
    y: Floats  # (n,) standardised
    counts: Floats  # (n,) how many runs each is the mean of
    group: Ints  # (n,) which function each is of, from 0
    # (n, n) how far two means rest on the same seeds, which are easy or hard for all candidates
    same_seed: Floats
    # (n, n) and on the same candidates, which can be better or worse than their neighbours suggest
    same_candidate: Floats


class Hyperparameters(NamedTuple):
    lengths: Floats  # by feature
    loadings: Floats  # by function: its multiple of the shared one
    own: Floats  # by function: the variance of its own part
    noise: Floats  # by function: the variance of one run
    seed: float
    candidate: float

    @property
    def between(self) -> Floats:
        """The covariance between the functions at one point."""
        return np.outer(self.loadings, self.loadings) + np.diag(self.own)

    def unrelated_to_place(self, data: Observations) -> Floats:
        covariance = self.seed * data.same_seed + self.candidate * data.same_candidate
        covariance += _LEVEL_VARIANCE * (1.0 + (data.group[:, None] == data.group))
        covariance.flat[:: len(covariance) + 1] += self.noise[data.group] / data.counts + _JITTER
        return covariance


class Likelihood:
    """`parameter_of` maps each feature to its parameter: a choice's indicator columns share one length scale.

    `reach` multiplies the length scales that are expected before any data.
    """

    def __init__(self, data: Observations, parameter_of: Ints, groups: int, reach: float = 1.0) -> None:
        self._data, self._parameter_of, self._groups = data, parameter_of, groups
        self._count = int(parameter_of.max()) + 1
        length_prior = (reach * _LENGTH_PRIOR[0] * math.sqrt(self._count), _LENGTH_PRIOR[1])
        lengths = [_LABEL_PRIOR if size > 1 else length_prior for size in np.bincount(parameter_of)]
        variances = [_SHARED_PRIOR, _OWN_PRIOR, _NOISE_PRIOR, _SEED_PRIOR, _CANDIDATE_PRIOR]
        medians, widths = np.array([*lengths, *variances]).T
        self._means = np.append(np.log(medians), np.zeros(3 * groups))
        self._widths = np.append(widths, np.repeat(_STRAYING, groups))
        self.size = len(self._means)

    def unpacked(self, theta: Floats) -> Hyperparameters:
        """`theta` is in the priors' deviations from their medians."""
        values, count = self._means + self._widths * theta, self._count
        shared, own, noise, seed, candidate = np.exp(values[count : count + 5])
        multiple, own_offset, noise_offset = values[count + 5 :].reshape(3, -1)
        return Hyperparameters(
            np.exp(values[:count])[self._parameter_of],
            math.sqrt(shared) * (1 + multiple),
            own * np.exp(own_offset),
            noise * np.exp(noise_offset),
            seed,
            candidate,
        )

    def loss(self, theta: Floats) -> tuple[float, Floats]:
        """The negative log posterior, and its gradient."""
        data, hyper = self._data, self.unpacked(theta)
        x = data.x / hyper.lengths
        correlation, slope = matern_and_slope(x)
        between = hyper.between[data.group][:, data.group]
        factor = linalg.cholesky(between * correlation + hyper.unrelated_to_place(data), lower=True, check_finite=False)
        inverse = inverse_from(factor)
        weights = inverse @ data.y
        outer = 0.5 * (inverse - np.outer(weights, weights))  # d loss / d covariance
        by_feature = by_log_lengths(x, between * outer * slope)
        members = np.eye(self._groups)[data.group]
        by_pair = members.T @ (outer * correlation) @ members
        by_loading, by_own = 2 * by_pair @ hyper.loadings, hyper.own * by_pair.diagonal()
        by_noise = hyper.noise * ((outer.diagonal() / data.counts) @ members)
        root_shared = math.exp(0.5 * (self._means + self._widths * theta)[self._count])
        variances = [
            0.5 * by_loading @ hyper.loadings,
            by_own.sum(),
            by_noise.sum(),
            hyper.seed * np.vdot(outer, data.same_seed),
            hyper.candidate * np.vdot(outer, data.same_candidate),
        ]
        gradient = np.concatenate(
            [np.bincount(self._parameter_of, by_feature), variances, root_shared * by_loading, by_own, by_noise]
        )
        loss = 0.5 * data.y @ weights + np.log(factor.diagonal()).sum() + 0.5 * theta @ theta
        return float(loss), gradient * self._widths + theta

    def most_probable(self) -> Hyperparameters:
        found = optimize.minimize(
            lambda theta: tuple(part / 10 for part in self.loss(theta)),  # so that the first step is a short one
            np.zeros(self.size),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-4.5, 3.5)] * self.size,
            options={"maxfun": _FIT_STEPS, "ftol": 1e-3},
        )
        return self.unpacked(found.x)


class GaussianProcess:
    """Predicts the mean of the functions with the given `weights`, which sum to 1.

    `coverage` is the share that they are of all the functions of interest; the others have only the shared part.
    Methods take `members` for points that have been run: (n, points), each observation's share of runs there.
    """

    def __init__(self, data: Observations, hyper: Hyperparameters, weights: Floats, coverage: float = 1.0) -> None:
        self.hyper, self._data, self._x = hyper, data, data.x / hyper.lengths
        covariance = matern(self._x, self._x)
        covariance *= hyper.between[data.group][:, data.group]
        covariance += hyper.unrelated_to_place(data)
        self._factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        self._weights = linalg.cho_solve((self._factor, True), data.y, check_finite=False)
        shared, covered = weights @ hyper.loadings, coverage * weights
        self._signal = shared**2 + covered**2 @ hyper.own
        self._level = _LEVEL_VARIANCE * (1 + weights @ weights)
        self._signal_with = (shared * hyper.loadings + covered * hyper.own)[data.group]
        self._level_with = _LEVEL_VARIANCE * (1 + weights[data.group])

    def _cross(self, x: Floats, members: Floats | None) -> Floats:
        cross = matern(x / self.hyper.lengths, self._x)
        cross *= self._signal_with
        cross += self._level_with
        return cross if members is None else cross + self.hyper.candidate * members.T

    def mean(self, x: Floats, members: Floats | None = None) -> Floats:
        return self._cross(x, members) @ self._weights

    def means_by_function(self, x: Floats) -> Floats:
        """(points, functions)."""
        group = self._data.group
        levels = np.bincount(group, self._weights, len(self.hyper.own)) + self._weights.sum()
        weights = self._weights[:, None] * self.hyper.between[group]
        return matern(x / self.hyper.lengths, self._x) @ weights + _LEVEL_VARIANCE * levels

    def _explained(self, x: Floats, members: Floats | None) -> tuple[Floats, Floats]:
        cross = self._cross(x, members)
        return cross @ self._weights, linalg.solve_triangular(self._factor, cross.T, lower=True, check_finite=False)

    def marginal(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each point, without the noise."""
        mean, explained = self._explained(x, None)
        return mean, np.sqrt(np.maximum(self._signal + self._level - (explained**2).sum(axis=0), 0.0))

    def joint(self, x: Floats, members: Floats | None = None) -> tuple[Floats, Floats]:
        """The mean, and a matrix that turns standard normal draws into draws at all of x."""
        mean, explained = self._explained(x, members)
        scaled = x / self.hyper.lengths
        covariance = self._signal * matern(scaled, scaled) + self._level - explained.T @ explained
        covariance.flat[:: len(x) + 1] += _JITTER * (1 + self._signal) + (members is not None) * self.hyper.candidate
        return mean, linalg.cholesky(covariance, lower=True, check_finite=False)

    def left_out(self) -> Floats:
        """What each observation would be predicted to be from all the others."""
        inverse = linalg.lapack.dpotri(self._factor, lower=True)[0]
        return self._data.y - self._weights / inverse.diagonal()
