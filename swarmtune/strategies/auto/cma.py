"""The search distribution of CMA-ES with negative weights. Equation numbers are those of Hansen's tutorial (2016)."""

import functools
import math
from typing import NamedTuple

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.models.trust import evening_out
from swarmtune.strategies.protocol import Saved

_MOST_STRETCH, _FLATTEST = 1e7, 0.03


def usual_population(dim: int) -> int:
    return 4 + int(3 * math.log(dim))  # eq. 48


class Rates(NamedTuple):
    weights: Floats
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float


@functools.lru_cache(maxsize=64)
def rates(dim: int, population: int) -> Rates:
    raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))  # eq. 49
    good, bad = raw[raw > 0], raw[raw < 0]
    mu_eff, mu_eff_bad = good.sum() ** 2 / (good @ good), bad.sum() ** 2 / (bad @ bad)
    c_sigma = (mu_eff + 2) / (dim + mu_eff + 5)  # eq. 55
    d_sigma = 1 + 2 * max(0.0, math.sqrt((mu_eff - 1) / (dim + 1)) - 1) + c_sigma
    c_c = (4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim)  # eq. 56
    c_1 = 2 / ((dim + 1.3) ** 2 + mu_eff)  # eq. 57
    c_mu = min(1 - c_1, 2 * (0.25 + mu_eff - 2 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff))  # eq. 58
    negative = min(1 + c_1 / c_mu, 1 + 2 * mu_eff_bad / (mu_eff + 2), (1 - c_1 - c_mu) / (dim * c_mu))  # eq. 50 to 52
    weights = np.where(raw > 0, raw / good.sum(), -negative * raw / bad.sum())  # eq. 53
    return Rates(weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu)


class Distribution(Saved):
    """A sample is `mean + sigma * shape @ z` for a standard normal z."""

    saved = ("mean", "sigma", "covariance", "shape", "inverse", "_path", "_sigma_path", "generation")

    def __init__(self, mean: Floats, sigma: float) -> None:
        dim = len(mean)
        self.mean, self.sigma, self.generation = mean, sigma, 0
        self.covariance = self.shape = self.inverse = np.eye(dim)
        self._path, self._sigma_path = np.zeros((2, dim))

    @property
    def deviations(self) -> Floats:
        """Along each variable's axis."""
        return self.sigma * np.sqrt(self.covariance.diagonal())

    @property
    def size(self) -> float:
        """The root mean square of the deviations."""
        return self.sigma * math.sqrt(self.covariance.trace() / len(self.mean))

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        return self.mean + self.sigma * generator.standard_normal((count, len(self.mean))) @ self.shape.T

    def update(self, ranked: Floats) -> None:
        """One generation, from points in order of merit. Any that lies too far out is drawn in (Hansen 2011)."""
        dim = len(self.mean)
        weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = rates(dim, len(ranked))
        y = (ranked - self.mean) / self.sigma
        lengths = np.linalg.norm(y @ self.inverse.T, axis=1) + 1e-100
        drawn_in = np.minimum(1.0, (math.sqrt(dim) + 2 * dim / (dim + 2)) / lengths)
        y, lengths = y * drawn_in[:, None], lengths * drawn_in
        shift = np.maximum(weights, 0.0) @ y  # eq. 41
        self.mean, self.generation = self.mean + self.sigma * shift, self.generation + 1  # eq. 42

        push = math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * (self.inverse @ shift)
        self._sigma_path = (1 - c_sigma) * self._sigma_path + push  # eq. 43
        travelled = np.linalg.norm(self._sigma_path) / (math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
        self.sigma *= math.exp(min(1.0, c_sigma / d_sigma * (travelled - 1)))  # eq. 44

        is_calm = travelled / math.sqrt(1 - (1 - c_sigma) ** (2 * self.generation)) < 1.4 + 2 / (dim + 1)
        self._path = (1 - c_c) * self._path + is_calm * math.sqrt(c_c * (2 - c_c) * mu_eff) * shift  # eq. 45
        scaled = np.where(weights < 0, weights * dim / lengths**2, weights)  # eq. 46
        kept = 1 + c_1 * (not is_calm) * c_c * (2 - c_c) - c_1 - c_mu * weights.sum()
        self.covariance = kept * self.covariance + c_1 * np.outer(self._path, self._path) + c_mu * (y.T * scaled) @ y
        if self.generation % max(1, int(0.1 / (dim * (c_1 + c_mu)))) == 0:  # in many variables it changes slowly
            self._decompose()

    def _decompose(self) -> None:
        variances, axes = np.linalg.eigh(self.covariance)
        lengths = np.sqrt(np.maximum(variances, variances[-1] / _MOST_STRETCH**2))
        self.shape, self.inverse = (axes * lengths) @ axes.T, (axes / lengths) @ axes.T
        self.covariance = self.shape @ self.shape

    def bend(self, hessian: Floats, rate: float) -> None:
        """Move part of the way to the shape in which this curvature, with respect to z, is the same everywhere."""
        shape = self.shape @ evening_out(hessian, rate, _FLATTEST)
        self.covariance = shape @ shape.T
        self._decompose()
