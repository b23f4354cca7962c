"""A model of the objective and its constraints around one point.

It is a Gaussian process whose kernel is a weighted sum: a constant, a plane, a bowl, curvature along the axes, any
curvature, long and short waves, errors that grow with the distance and with the value, and noise. Learning the
weights finds the simplest description that the results allow. A bowl in D variables is known after about D + 2
results and any quadratic after (D + 1)(D + 2) / 2, while a rugged or noisy function is smoothed.
"""

import numpy as np
from scipy.linalg import lapack

from swarmtune.arrays import Floats

CONSTANT, PLANE, BOWL, AXES, CURVATURE, LONG_WAVES, SHORT_WAVES, FAR_ERROR, HIGH_ERROR, NOISE = range(10)
FIRST_WEIGHTS = np.array([1.0, 1.0, 0.3, 0.1, 0.1, 0.1, 1e-3, 1e-4, 1e-4, 1e-5])
_LEAST_WEIGHTS = np.array([1e-2, 1e-4, 1e-7, 1e-9, 1e-10, 1e-11, 1e-12, 1e-13, 1e-13, 1e-14])
_MOST_GROWTH, _MOST_DECAY = 10.0, 0.2  # of a weight, in one fit
_LONG, _RATIO = 0.3, 4  # the long waves' rate of decay, and how many times faster the short ones' is
_JITTER = 1e-13
# A high value may be off by this share of its height. Left to the likelihood, that error would explain everything.
_MOST_RELATIVE_ERROR, _HIGHEST = 0.15, 30

# Ways to bend the values, which are 0 at the best and 1 at the median: (shift, power), a power of 0 being a logarithm.
_WARPS = ((1.0, 1.0), (1.0, 0.5), (1.0, 0.0), (0.1, 0.5), (0.1, 0.0), (0.01, 0.0), (0.1, 2.0))
_SHIFTS, _POWERS = np.array(_WARPS).T
# What a warp must gain in log-likelihood per result. A needless one spoils a quadratic, but noise often needs one.
_WARP_PENALTY, _NOISY_WARP_PENALTY = 0.5, 0.1
_LARGEST_VALUE = 1e12
_AT_MEDIAN = np.where(_POWERS == 0, np.log1p(1 / _SHIFTS), (1 + 1 / _SHIFTS) ** _POWERS - 1)
_FIRST_SLOPES = np.where(_POWERS == 0, 1, _POWERS) / (_SHIFTS * _AT_MEDIAN)


def _warped(values: Floats) -> Floats:
    """A column per warp."""
    logs = np.log1p(values[:, None] / _SHIFTS)
    return np.where(_POWERS == 0, logs, np.expm1(_POWERS * logs)) / _AT_MEDIAN


def _waves(scaled: Floats) -> tuple[Floats, Floats]:
    """Two Matern 5/2 kernels."""
    decay, third = np.exp(-scaled), scaled * scaled * (1 / 3)
    steep = decay * decay
    steep *= steep
    return (1 + scaled + third) * decay, (1 + _RATIO * scaled + _RATIO**2 * third) * steep


class LocalModel:
    """`z` are the points, in coordinates in which the model's centre is 0 and a typical point is 1 from it.

    `z @ to_axes` are the same points along the variables' own axes. `weights` come from the last fit nearby; with
    `learn`, `next_weights` are a step better (MacKay's fixed-point rule). It raises LinAlgError if it breaks down.
    The first output is the value, warped so that its order is kept, and the others are the constraints.
    """

    def __init__(
        self,
        z: Floats,
        to_axes: Floats,
        values: Floats,
        constraints: Floats,
        weights: Floats,
        learn: bool = True,
        is_noisy: bool = False,
    ) -> None:
        count, self._dim = z.shape
        self._z, self._to_axes, self._weights = z, to_axes, weights
        self._squares, self._axis_squares = np.einsum("ij,ij->i", z, z), (z @ to_axes) ** 2
        self._least = values.min()
        above = values / 2 - self._least / 2  # halves, whose differences cannot overflow
        self._unit = np.partition(above, count // 2)[count // 2] or above.max() or 1.0
        above = np.minimum(above, _LARGEST_VALUE * self._unit) / self._unit
        self._errors = np.array([self._squares**3, np.minimum(above, _HIGHEST) ** 2, np.ones(count)])
        products = z @ z.T
        curvature, waves = products * products, _waves(self._scaled_distances(self._squares, products))
        features = self._features(z)
        kernel = (features * self._feature_weights()) @ features.T
        kernel += weights[CURVATURE] * self._dim * curvature
        kernel += weights[LONG_WAVES] * waves[0] + weights[SHORT_WAVES] * waves[1]
        diagonal = kernel.reshape(-1)[:: count + 1]
        diagonal += _JITTER * count * diagonal + weights[FAR_ERROR:] @ self._errors
        self._factor, failed = lapack.dpotrf(kernel.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the kernel is not positive definite")

        outputs = np.hstack([_warped(above), constraints])
        solved = lapack.dpotrs(self._factor, outputs, lower=True)[0]
        variances = np.einsum("ij,ij->j", outputs, solved) / count + 1e-300
        slopes = (_POWERS - 1) * np.log1p(above[:, None] / _SHIFTS).mean(axis=0) + np.log(_FIRST_SLOPES)
        penalties = (_NOISY_WARP_PENALTY if is_noisy else _WARP_PENALTY) * (_POWERS != 1)
        self._warp = int(np.argmax(slopes - penalties - 0.5 * np.log(variances[: len(_WARPS)])))
        kept = [self._warp, *range(len(_WARPS), outputs.shape[1])]
        self._solved, self._variances = solved[:, kept], variances[kept]
        if not np.isfinite(self._solved).all():
            raise np.linalg.LinAlgError("the fit is not finite")
        self.next_weights = self._learnt(features, [curvature, *waves]) if learn and above.any() else weights

    def _scaled_distances(self, squares: Floats, products: Floats) -> Floats:
        return _LONG * np.sqrt(np.maximum(squares[:, None] + self._squares - 2 * products, 0.0))

    def _features(self, z: Floats) -> Floats:
        return np.hstack([np.ones((len(z), 1)), z, np.einsum("ij,ij->i", z, z)[:, None], (z @ self._to_axes) ** 2])

    def _feature_weights(self) -> Floats:
        dim = self._dim
        return np.repeat(self._weights[:CURVATURE] * (1, 1, 1, dim), (1, dim, 1, dim))

    def _learnt(self, features: Floats, kernels: list[Floats]) -> Floats:
        """Each weight is scaled by how much the fit uses its kernel, over how much it would by chance."""
        half = lapack.dpotri(self._factor, lower=True)[0].T  # one triangle of the inverse, and zeros
        diagonal, solved = half.diagonal(), self._solved / np.sqrt(self._variances * len(self._variances))
        groups = np.cumsum((0, 1, self._dim, 1))
        used = np.add.reduceat(((features.T @ solved) ** 2).sum(axis=1), groups).tolist()
        traces = 2 * np.einsum("ij,ij->j", features, half @ features) - diagonal @ features**2
        expected = np.add.reduceat(traces, groups).tolist()
        for kernel in kernels:
            used.append(np.vdot(solved, kernel @ solved))
            expected.append(2 * np.vdot(half, kernel) - diagonal @ kernel.diagonal())
        for variance in self._errors:
            used.append(variance @ (solved**2).sum(axis=1))
            expected.append(variance @ diagonal)
        weights = self._weights * np.clip(used / np.maximum(expected, 1e-300), _MOST_DECAY, _MOST_GROWTH)
        weights[HIGH_ERROR] = min(weights[HIGH_ERROR], _MOST_RELATIVE_ERROR**2 / self._variances[0])
        return np.maximum(weights / weights.max(), _LEAST_WEIGHTS)

    def _cross(self, z: Floats) -> Floats:
        products, weights = z @ self._z.T, self._weights
        long, short = _waves(self._scaled_distances(np.einsum("ij,ij->i", z, z), products))
        cross = (self._features(z) * self._feature_weights()) @ self._features(self._z).T
        return (
            cross
            + weights[CURVATURE] * self._dim * products**2
            + weights[LONG_WAVES] * long
            + weights[SHORT_WAVES] * short
        )

    def predict(self, z: Floats) -> Floats:
        """A row per point, a column per output."""
        return self._cross(z) @ self._solved

    def doubt(self, z: Floats) -> Floats:
        """The standard deviations of `predict`."""
        weights, squares = self._weights, np.einsum("ij,ij->i", z, z)
        prior = self._features(z) ** 2 @ self._feature_weights() + weights[CURVATURE] * self._dim * squares**2
        explained = lapack.dtrtrs(self._factor, self._cross(z).T, lower=True)[0]
        left = prior + weights[LONG_WAVES] + weights[SHORT_WAVES] - np.einsum("ij,ij->j", explained, explained)
        return np.sqrt(np.maximum(left, 0.0)[:, None] * self._variances)

    @property
    def noise(self) -> float:
        """The standard deviation of a typical value about the first output's prediction."""
        return float(
            np.sqrt(self._variances[0] * self._weights[SHORT_WAVES:] @ np.append(1, np.median(self._errors, axis=1)))
        )

    def unwarped(self, outputs: Floats) -> Floats:
        """The first output as values. Below the best value so far the warp goes on straight."""
        shift, power = _WARPS[self._warp]
        bent = np.maximum(outputs, 0.0) * _AT_MEDIAN[self._warp]
        above = shift * np.expm1(np.minimum(np.log1p(bent) / power if power else bent, 50.0))
        return self._least + 2 * self._unit * (above + np.minimum(outputs, 0.0) / _FIRST_SLOPES[self._warp])

    def derivatives(self, output: int, at: Floats) -> tuple[Floats, Floats]:
        """The gradient and the Hessian."""
        z, solved, weights, dim = self._z, self._solved[:, output], self._weights, self._dim
        hessian = 2 * weights[CURVATURE] * dim * (z.T * solved) @ z
        hessian += 2 * weights[AXES] * dim * (self._to_axes * (solved @ self._axis_squares)) @ self._to_axes.T
        on_diagonal = 2 * weights[BOWL] * (solved @ self._squares)
        gradient = weights[PLANE] * (solved @ z) + hessian @ at + on_diagonal * at
        apart = at - z
        distances = np.sqrt(np.einsum("ij,ij->i", apart, apart))
        slopes, bends = np.zeros((2, len(z)))
        for weight, rate in ((weights[LONG_WAVES], _LONG), (weights[SHORT_WAVES], _LONG * _RATIO)):
            common = weight * rate**2 / 3 * solved * np.exp(-rate * distances)
            slopes -= common * (1 + rate * distances)
            bends += common * rate**2
        hessian += (apart.T * bends) @ apart + (on_diagonal + slopes.sum()) * np.eye(dim)
        return gradient + slopes @ apart, hessian
