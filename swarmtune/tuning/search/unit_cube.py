"""A space of parameters as the model sees it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.errors import is_number
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Variable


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
        columns = [(variable.count or 1) if isinstance(variable, Choice) else 1 for variable in space.values()]
        self.parameter_of = np.repeat(np.arange(len(space)), columns)
        self._counts = np.repeat(columns, columns)
        self._positions = np.concatenate([np.arange(count) for count in columns])

    def encode(self, configurations: Sequence[Params]) -> Floats:
        coordinates = [
            [_coordinate(variable, params[name]) if name in params else np.nan for name, variable in self.space.items()]
            for params in configurations
        ]
        return (np.array(coordinates).reshape(-1, len(self.space)) - self._low) / np.where(
            self._width > 0, self._width, 1.0
        )

    def decode(self, points: Floats) -> list[Params]:
        numbers = self.space.decode(self._low + np.nan_to_num(points, nan=0.5) * self._width)
        return [self.space.named(row) for row in numbers]

    def settle(self, points: Floats) -> Floats:
        """Move points onto values that the parameters can take, and blank the parameters that do not exist."""
        settled = np.nan_to_num(points, nan=0.5)
        numbers = self.space.decode(self._low + settled * self._width)
        for d, variable in enumerate(self.space.values()):
            if variable.count is not None:
                coordinates = np.log(numbers[:, d]) if getattr(variable, "log", False) else numbers[:, d]
                settled[:, d] = (coordinates - self._low[d]) / (self._width[d] or 1.0)
        return np.where(self.space.exists(numbers), settled, np.nan) if self.space.is_conditional else settled

    def features(self, points: Floats) -> Floats:
        """Choices become indicator columns, scaled so that any two are a unit apart."""
        wide = points[:, self.parameter_of]
        is_chosen = np.floor(wide * self._counts) == self._positions
        return np.where(self.is_choice[self.parameter_of], is_chosen * np.sqrt(0.5), np.nan_to_num(wide, nan=0.5))
