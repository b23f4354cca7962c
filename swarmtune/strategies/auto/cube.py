"""A space as the unit cube, without the variables that have only one value."""

import numpy as np

from swarmtune.arrays import Bools, Floats
from swarmtune.spaces.space import Space
from swarmtune.spaces.variables import Choice


class Cube:
    def __init__(self, space: Space) -> None:
        self._space, self._middle = space, space.box.mean(axis=1)
        variables = list(space.values())
        is_free = [variable.count != 1 and variable.interval[0] < variable.interval[1] for variable in variables]
        self._free = np.flatnonzero(is_free if any(is_free) else [True])  # the parts need at least one
        self._low, self._high = space.box[self._free].T
        self._width = np.where(self._high > self._low, self._high - self._low, 1.0)
        free = [variables[d] for d in self._free]
        self.dim = len(free)
        self.is_choice: Bools = np.array([isinstance(variable, Choice) for variable in free], dtype=bool)
        self.is_discrete: Bools = np.array([variable.count is not None for variable in free], dtype=bool)
        self._counts = np.array([variable.count or np.inf for variable in free], dtype=float)
        # Choices with more than two values, whose order in the list means nothing to a model.
        self.is_unordered: Bools = self.is_choice & (self._counts > 2)
        self._is_log = np.array([getattr(variable, "log", False) for variable in free], dtype=bool)
        self.is_plain = not (self.is_discrete.any() or space.is_conditional)

    def coordinates(self, units: Floats) -> Floats:
        points = np.empty((len(units), len(self._middle)))
        points[:] = self._middle
        points[:, self._free] = np.minimum(self._low + units * self._width, self._high)
        return points

    def units(self, points: Floats) -> Floats:
        return (points[:, self._free] - self._low) / self._width

    def settle(self, units: Floats) -> Floats:
        """The points that would really be evaluated. A variable that does not exist there is in its middle."""
        units = np.minimum(np.maximum(units, 0.0), 1.0)
        if self.is_plain:
            return units
        values = self._space.decode(self.coordinates(units))
        exists = self._space.exists(values)[:, self._free]
        logs = self._free[self._is_log]
        values[:, logs] = np.log(values[:, logs])
        return np.where(exists, np.where(self.is_discrete, self.units(values), units), 0.5)

    def unfolded(self, units: Floats, apart: float) -> Floats:
        """With a column per value of each unordered choice, so that any two of its values are this far apart."""
        columns = [units[..., ~self.is_unordered]]
        for d in np.flatnonzero(self.is_unordered):
            count = self._counts[d]
            columns.append((np.floor(units[..., [d]] * count) == np.arange(count)) * (apart / np.sqrt(2)))
        return np.concatenate(columns, axis=-1)

    def exists(self, unit: Floats) -> Bools:
        if not self._space.is_conditional:
            return np.ones(self.dim, dtype=bool)
        return self._space.exists(self._space.decode(self.coordinates(unit[None])))[0, self._free]

    def grain(self, unit: Floats) -> Floats:
        """The distance from a variable's value to the next; 0 for a continuous one."""
        grain = 1 / self._counts
        if (stretched := self.is_discrete & self._is_log).any():
            width = self._width[stretched]
            grain[stretched] = np.log1p(np.exp(-self._low[stretched] - unit[stretched] * width)) / width
        return grain
