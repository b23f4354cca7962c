"""A Gaussian process for noisy means: a Matern 5/2 kernel with a length scale per parameter."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from swarmtune.arrays import Floats, Ints

# Log-normal priors, as (median, deviation of the log), for inputs in the unit cube and standardised outputs.
# The length's median grows with the root of the dimension. Longer ones make the model chase the edges of the box.
_LENGTH_PRIOR = (0.19, 0.55)
_SIGNAL_PRIOR, _NOISE_PRIOR, _ROUND_PRIOR = (1.5, 1.0), (0.1, 1.5), (0.02, 1.0)
_FIT_STEPS, _MOST_FITTED = 15, 200
_JITTER = 1e-6


def _matern(distances: Floats) -> tuple[Floats, Floats]:
    """The kernel, and minus its slope divided by the distance."""
    scaled = math.sqrt(5) * distances
    decay = np.exp(-scaled)
    slope = (1 + scaled) * decay
    return slope + scaled * scaled / 3 * decay, 5 / 3 * slope


@dataclass(frozen=True)
class Observations:
    x: Floats  # (n, features)
    y: Floats  # (n,)
    noise: Floats  # (n,) relative variances: a mean of more runs has less
    # (n, n) how far two means rest on the same rounds, whose instances and seeds are easy or hard for all
    overlap: Floats

    def subset(self, rows: Ints) -> "Observations":
        return Observations(self.x[rows], self.y[rows], self.noise[rows], self.overlap[np.ix_(rows, rows)])


class GaussianProcess:
    """`parameter_of` maps each feature to its parameter: a choice's indicator columns share one length scale."""

    def __init__(self, data: Observations, parameter_of: Ints) -> None:
        self._centre, self._scale = float(data.y.mean()), float(data.y.std()) or 1.0
        self._data = Observations(data.x, (data.y - self._centre) / self._scale, data.noise, data.overlap)
        self._parameter_of = parameter_of
        count = int(parameter_of.max()) + 1
        length_prior = (_LENGTH_PRIOR[0] * math.sqrt(count), _LENGTH_PRIOR[1])
        medians, self._prior_widths = np.array([*[length_prior] * count, _SIGNAL_PRIOR, _NOISE_PRIOR, _ROUND_PRIOR]).T
        self._prior_means = np.log(medians)
        fitted = self._data.subset(np.unique(np.linspace(0, len(data.y) - 1, _MOST_FITTED).astype(np.int64)))
        theta = optimize.minimize(
            self._loss,
            self._prior_means,
            args=(fitted,),
            jac=True,
            method="L-BFGS-B",
            bounds=[(mean - 7, mean + 4) for mean in self._prior_means],
            options={"maxfun": _FIT_STEPS, "ftol": 1e-4},
        ).x
        self._lengths = np.exp(theta[:-3])[parameter_of]
        self._signal, noise, round_effect = np.exp(theta[-3:])
        covariance = self._kernel(data.x, data.x) + round_effect * data.overlap
        self._factor = linalg.cholesky(covariance + np.diag(noise * data.noise + _JITTER), lower=True)
        self._weights = linalg.cho_solve((self._factor, True), self._data.y)

    def _loss(self, theta: Floats, data: Observations) -> tuple[float, Floats]:
        """The negative log posterior of the log hyperparameters, and its gradient."""
        signal, noise, round_effect = np.exp(theta[-3:])
        x = data.x / np.exp(theta[:-3])[self._parameter_of]
        correlation, slope = _matern(cdist(x, x))
        covariance = signal * correlation + round_effect * data.overlap + np.diag(noise * data.noise + _JITTER)
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        half_inverse = linalg.lapack.dpotri(factor, lower=True)[0]
        inverse = half_inverse + np.tril(half_inverse, -1).T
        weights = inverse @ data.y
        outer = 0.5 * (inverse - np.outer(weights, weights))  # d loss / d covariance
        pull = signal * outer * slope
        by_feature = 2 * (pull.sum(axis=1) @ x**2 - (x * (pull @ x)).sum(axis=0))
        gradient = np.append(
            np.bincount(self._parameter_of, by_feature),
            [
                signal * np.vdot(outer, correlation),
                noise * (outer.diagonal() @ data.noise),
                round_effect * np.vdot(outer, data.overlap),
            ],
        )
        offsets = (theta - self._prior_means) / self._prior_widths
        loss = 0.5 * data.y @ weights + np.log(factor.diagonal()).sum() + 0.5 * offsets @ offsets
        return float(loss), gradient + offsets / self._prior_widths

    def _kernel(self, a: Floats, b: Floats) -> Floats:
        return self._signal * _matern(cdist(a / self._lengths, b / self._lengths))[0]

    def mean(self, x: Floats) -> Floats:
        return self._centre + self._scale * (self._kernel(x, self._data.x) @ self._weights)

    def _explained(self, x: Floats) -> tuple[Floats, Floats]:
        cross = self._kernel(self._data.x, x)
        mean = self._centre + self._scale * (self._weights @ cross)
        return mean, linalg.solve_triangular(self._factor, cross, lower=True, check_finite=False)

    def marginal(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each point, without the noise."""
        mean, explained = self._explained(x)
        return mean, self._scale * np.sqrt(np.maximum(self._signal - (explained**2).sum(axis=0), 0.0))

    def joint(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean, and a matrix that turns standard normal draws into draws of the function at all of x."""
        mean, explained = self._explained(x)
        covariance = self._kernel(x, x) - explained.T @ explained + _JITTER * self._signal * np.eye(len(x))
        return mean, self._scale * linalg.cholesky(covariance, lower=True, check_finite=False)
