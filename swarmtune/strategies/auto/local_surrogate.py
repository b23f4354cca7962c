"""What the shared results say about the surroundings of a point."""

import functools
import math
from collections.abc import Callable

import numpy as np

from swarmtune.arrays import Floats, Ints
from swarmtune.models.constraints import signed
from swarmtune.models.failures import chance_of_failure
from swarmtune.models.local import FIRST_WEIGHTS, LocalModel
from swarmtune.spaces.cube import Cube
from swarmtune.strategies.auto.archive import Archive
from swarmtune.strategies.auto.fit_budget import FitBudget
from swarmtune.strategies.protocol import Saved

_FEWEST, _FEWEST_IF_NOISY, _MOST = 60, 200, 330  # results in a model
_PER_COEFFICIENT = 1.9
_FURTHEST = 30.0  # results that lie this many times further out than the near ones are left out
_MOST_COLUMNS = 300  # with more values of choices than this, they are modelled by their order after all
_EAGER_FITS = 30  # each of the first fits learns the model's weights, and then every second one

# Turns points of the cube into the coordinates that a model works in.
View = Callable[[Floats], Floats]


def model_size(dim: int, is_noisy: bool) -> int:
    """Well more results than a quadratic has coefficients, as far as that is affordable."""
    wanted = max(_FEWEST_IF_NOISY if is_noisy else _FEWEST, int(_PER_COEFFICIENT * (dim + 1) * (dim + 2) / 2))
    return max(min(wanted, _MOST), min(2 * dim + 10, 2 * _MOST))


class LocalSurrogate:
    """A model of the results nearest to `centre`, where a step z moves a point by `shape @ z`.

    It rescales the steps by `unit`, so that a typical one of those results is 1 away; its own `shape` and `inverse`
    are on that scale. `known` are the steps to the nearest results, and `failed` says which of them are unusable.
    """

    def __init__(
        self,
        archive: Archive,
        centre: Floats,
        shape: Floats,
        inverse: Floats,
        weights: Floats,
        learn: bool,
        is_noisy: bool,
        view: View,
    ) -> None:
        size = model_size(len(centre), is_noisy)
        centre, self._view = view(centre), view
        steps = (view(archive.units) - centre) @ inverse.T
        distances = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        order, unusable = np.argsort(distances, kind="stable"), archive.unusable()
        rows = order[~unusable[order]][:size]
        if len(rows) < 3:
            raise np.linalg.LinAlgError("too few results")
        dim = len(centre)
        near = max(distances[rows[min(len(rows) - 1, 2 * dim)]], 1.0)
        rows = rows[distances[rows] <= _FURTHEST * near]
        self.unit = float(distances[rows[len(rows) // 2]] or distances[rows[-1]] or 1.0)
        self._centre, self.shape, self.inverse = centre, shape * self.unit, inverse / self.unit
        self.steps = steps[rows] / self.unit
        to_axes = shape.T / np.linalg.norm(shape, axis=1)
        values = archive.values[rows]
        self.model = LocalModel(
            self.steps, to_axes, values, signed(self.steps, archive.constraints[rows]), weights, learn, is_noisy
        )
        neighbours = order[:size]
        self.known, self.failed = steps[neighbours] / self.unit, unusable[neighbours]

    def steps_to(self, units: Floats) -> Floats:
        return (self._view(units) - self._centre) @ self.inverse.T

    def forecast(self, units: Floats, optimism: float = 0.0) -> tuple[Floats, Floats]:
        """The warped values, and how far each point is ruled out: 0 if not, its violation, or infinity.

        `optimism` is the number of standard deviations that each point is given the benefit of.
        """
        steps = self.steps_to(units)
        outputs = self.model.predict(steps)
        if optimism:
            outputs -= optimism * self.model.doubt(steps)
        ruled_out = np.maximum(outputs[:, 1:], 0.0).sum(axis=1)
        if self.failed.any():
            ruled_out[chance_of_failure(steps, self.known, self.failed) > 0.5] = math.inf
        return outputs[:, 0], ruled_out

    def ranked(self, units: Floats, optimism: float = 0.0) -> Ints:
        return np.lexsort(self.forecast(units, optimism))


class Modeller(Saved):
    """Fits one part's models, and carries what it learns from each to the next."""

    saved = ("_weights", "_fits")

    def __init__(self, cube: Cube, archive: Archive, fit_budget: FitBudget, is_noisy: bool) -> None:
        self._cube = cube
        self._archive, self._fit_budget, self._is_noisy = archive, fit_budget, is_noisy
        self._weights, self._fits = FIRST_WEIGHTS, 0

    @property
    def may_fit(self) -> bool:
        return self._fit_budget.has_credit

    def fit_round(self, centre: Floats, radius: float) -> LocalSurrogate | None:
        """With the same scale along every axis. It is a luxury, so it never takes the last of the budget for fits."""
        if self._fit_budget.evaluations_per_fit > 1:
            return None
        view: View = np.asarray
        if self._cube.is_unordered.any() and self._cube.unfolded(centre, radius).size <= _MOST_COLUMNS:
            view = functools.partial(self._cube.unfolded, apart=radius)
        axes = np.eye(len(view(centre)))
        return self.fit(centre, radius * axes, axes / radius, view)

    def fit(self, centre: Floats, shape: Floats, inverse: Floats, view: View = np.asarray) -> LocalSurrogate | None:
        """None if there are too few results, or if the model breaks down."""
        self._fits += 1
        self._fit_budget.pay()
        learn = self._fits < _EAGER_FITS or self._fits % 2 == 0
        try:
            around = LocalSurrogate(self._archive, centre, shape, inverse, self._weights, learn, self._is_noisy, view)
        except np.linalg.LinAlgError:
            self._weights = FIRST_WEIGHTS
            return None
        self._weights = around.model.next_weights
        return around
