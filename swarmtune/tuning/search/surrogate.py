"""The surrogate: a Gaussian process over a space of parameters, fitted to the candidates' runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.errors import is_number
from swarmtune.models.gaussian_process import GaussianProcess, Observations
from swarmtune.space import Params, Space
from swarmtune.tuning.scores import Evidence, mean_scores
from swarmtune.variables import Choice, Variable

# Bounds the cost of a fit, whatever the size of the study.
MOST_OBSERVATIONS = 400
_LEAST_DISTANCE = 0.05  # between finalists, in the unit cube


def _coordinate(variable: Variable, value: Any) -> float:
    """Defaults may lie outside a range; the model takes them wherever its scale reaches."""
    if isinstance(variable, Choice):
        return variable.encode(value) if variable.contains(value) else np.nan
    return variable.encode(value) if is_number(value) and (value > 0 or not variable.log) else np.nan


class UnitCube:
    """A space as the unit cube, in which a parameter that does not exist at a point is NaN."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._low, self._width = space.box[:, 0], np.ptp(space.box, axis=1)
        self.is_choice = np.array([isinstance(variable, Choice) for variable in space.values()])
        self._columns = [(variable.count or 1) if isinstance(variable, Choice) else 1 for variable in space.values()]
        self.parameter_of = np.repeat(np.arange(len(space)), self._columns)

    def encode(self, configurations: Sequence[Params]) -> Floats:
        coordinates = [
            [_coordinate(variable, params[name]) if name in params else np.nan for name, variable in self.space.items()]
            for params in configurations
        ]
        return (np.array(coordinates) - self._low) / np.where(self._width > 0, self._width, 1.0)

    def decode(self, points: Floats) -> list[Params]:
        numbers = self.space.decode(self._low + np.nan_to_num(points, nan=0.5) * self._width)
        return [self.space.named(row) for row in numbers]

    def settle(self, points: Floats) -> Floats:
        """Move points onto values that the parameters can take, and blank the parameters that do not exist."""
        if self.space.is_conditional:
            return self.encode(self.decode(points))
        settled = points.copy()
        for d, variable in enumerate(self.space.values()):
            if variable.count is not None:
                numbers = variable.decode(self._low[d] + points[:, d] * self._width[d])
                coordinates = np.log(numbers) if getattr(variable, "log", False) else numbers
                settled[:, d] = (coordinates - self._low[d]) / (self._width[d] or 1.0)
        return settled

    def features(self, points: Floats) -> Floats:
        """Choices become indicator columns, scaled so that any two are a unit apart."""
        columns = [
            (np.floor(points[:, [d]] * count) == np.arange(count)) * np.sqrt(0.5)
            if self.is_choice[d]
            else np.nan_to_num(points[:, [d]], nan=0.5)
            for d, count in enumerate(self._columns)
        ]
        return np.hstack(columns)


class _Warp:
    """Leaves the better half of the scores as it is and pulls in the other, whose exact badness is of no interest."""

    def __init__(self, scores: Floats) -> None:
        self._middle = float(np.median(scores))
        self._spread = float((self._middle - np.quantile(scores, 0.05)) or scores.std() or 1.0)
        self._worst = float(self.forward(scores).max())

    def forward(self, scores: Floats) -> Floats:
        relative = (scores - self._middle) / self._spread
        return np.minimum(relative, 0.0) + np.log1p(np.maximum(relative, 0.0))

    def backward(self, warped: Floats) -> Floats:
        """Never beyond the worst score seen, past which the inverse would explode."""
        return self._middle + self._spread * (np.minimum(warped, 0.0) + np.expm1(np.clip(warped, 0.0, self._worst)))


class Surrogate:
    def __init__(self, space: Space, evidence: Sequence[Evidence], score: str) -> None:
        self.cube = UnitCube(space)
        means, counts, shares = mean_scores(evidence, score)
        kept = np.arange(len(evidence))
        if len(kept) > MOST_OBSERVATIONS:
            # The best half, and an even spread of the others so that the bad regions stay known.
            ranked, half = np.argsort(means, kind="stable"), MOST_OBSERVATIONS // 2
            kept = np.sort(np.append(ranked[:half], ranked[np.linspace(half, len(kept) - 1, half).astype(int)]))
        self.points = self.cube.encode([evidence[k].params for k in kept.tolist()])
        self._unit = float(np.abs(means).max()) or 1.0  # squares of huge costs would overflow
        self._warp = _Warp(means / self._unit)
        data = Observations(
            self.cube.features(self.points),
            self._warp.forward(means[kept] / self._unit),
            counts.min() / counts[kept],
            (shares[kept] @ shares[kept].T).toarray(),
        )
        self.process = GaussianProcess(data, self.cube.parameter_of)

    def predict(self, points: Floats) -> Floats:
        """Estimated scores, on a scale of the model's own."""
        return self.process.mean(self.cube.features(points))

    def favourites(self, configurations: Sequence[Params]) -> list[int]:
        """Positions, best first by the model, which pools neighbours' evidence and so discounts luck.

        One that nearly repeats a better one is left out: no race could tell the two apart.
        """
        features = self.cube.features(self.cube.encode(configurations))
        chosen: list[int] = []
        for k in np.argsort(self.process.mean(features), kind="stable").tolist():
            if not chosen or np.linalg.norm(features[chosen] - features[k], axis=1).min() >= _LEAST_DISTANCE:
                chosen.append(k)
        return chosen

    def loss_against(self, reference: Params, configurations: Sequence[Params]) -> tuple[Floats, Floats, Floats]:
        """How much worse than the reference each is estimated to be, in the score's units, and a 95% band."""
        mean, deviation = self.process.marginal(self.cube.features(self.cube.encode([reference, *configurations])))
        middle, low, high = (self._warp.backward(mean + side * 1.96 * deviation) * self._unit for side in (0, -1, 1))
        return middle[1:] - middle[0], low[1:] - middle[0], high[1:] - middle[0]
