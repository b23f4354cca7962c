"""The Matern 5/2 kernel with a length per variable, which the tuner's model and that of `auto` share."""

import numpy as np
from scipy import linalg

from swarmtune.arrays import Floats


def distances(a: Floats, b: Floats) -> Floats:
    """Times the root of 5, as the kernel takes them."""
    squares = a @ (-10 * b.T)
    squares += 5 * (a * a).sum(axis=1)[:, None]
    squares += 5 * (b * b).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0.0, out=squares), out=squares)


def matern(a: Floats, b: Floats) -> Floats:
    """The correlations between points that are given in length scales."""
    scaled = distances(a, b)
    kernel = scaled / 3
    kernel += 1
    kernel *= scaled
    kernel += 1
    kernel *= np.exp(np.negative(scaled, out=scaled), out=scaled)
    return kernel


def matern_and_slope(x: Floats) -> tuple[Floats, Floats]:
    """The correlations among points, and the factor that `by_log_lengths` needs."""
    scaled = distances(x, x)
    decay = np.exp(-scaled)
    slope = (1 + scaled) * decay
    return slope + scaled * scaled / 3 * decay, slope


def by_log_lengths(x: Floats, pull: Floats) -> Floats:
    """A loss's derivative by each column's log length. `pull` is that by the correlations, times the slope."""
    return 10 / 3 * (pull.sum(axis=1) @ x**2 - (x * (pull @ x)).sum(axis=0))


def inverse_from(factor: Floats) -> Floats:
    """Of a covariance matrix, from its lower Cholesky factor."""
    inverse = linalg.lapack.dpotri(factor, lower=True)[0]
    return inverse + inverse.T - np.diag(inverse.diagonal())
