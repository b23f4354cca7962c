"""A space as the unit cube, which is where models and `auto` work."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Bools, Floats, Ints
from swarmtune.errors import is_number
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Variable


def _coordinate(variable: Variable, value: Any) -> float:
    """A value may lie outside its range; a model takes it wherever the scale reaches."""
    if isinstance(variable, Choice):
        return variable.encode(value) if variable.contains(value) else np.nan
    return variable.encode(value) if is_number(value) and (value > 0 or not variable.log) else np.nan


class Cube:
    """A variable with only one value has no axis, unless `keeps_fixed`."""

    def __init__(self, space: Space, keeps_fixed: bool = False) -> None:
        self.space, self._middle = space, space.box.mean(axis=1)
        variables = list(space.values())
        is_free = [keeps_fixed or (v.count != 1 and v.interval[0] < v.interval[1]) for v in variables]
        self._free = np.flatnonzero(is_free if any(is_free) else [True])  # a search needs at least one
        self._low, self._high = space.box[self._free].T
        self._width = np.where(self._high > self._low, self._high - self._low, 1.0)
        free = [variables[d] for d in self._free]
        self.dim = len(free)
        self.is_choice: Bools = np.array([isinstance(variable, Choice) for variable in free], dtype=bool)
        self.is_discrete: Bools = np.array([variable.count is not None for variable in free], dtype=bool)
        self._counts = np.array([variable.count or np.inf for variable in free], dtype=float)
        # A list of numbers is ordered by their size. By axis, each position's place in that order.
        self._ranks = {
            d: np.argsort(np.argsort(np.array(variable.choices)))
            for d, variable in enumerate(free)
            if isinstance(variable, Choice) and variable.count > 2 and all(map(is_number, variable.choices))
        }
        self.is_label: Bools = self.is_choice & ~np.isin(np.arange(self.dim), list(self._ranks))
        # Choices with more than two values, whose order in the list means nothing to a local model.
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

    def encode(self, points: Sequence[Params]) -> Floats:
        """From values by name. A variable that a point does not have is NaN."""
        rows = [[_coordinate(v, p[name]) if name in p else np.nan for name, v in self.space.items()] for p in points]
        return self.units(np.array(rows).reshape(-1, len(self.space)))

    def decode(self, units: Floats) -> list[Params]:
        return [self.space.named(row) for row in self.space.decode(self.coordinates(np.nan_to_num(units, nan=0.5)))]

    def settle(self, units: Floats, missing: float = 0.5) -> Floats:
        """The points that would really be evaluated. A variable that does not exist there gets `missing`."""
        units = np.minimum(np.maximum(units, 0.0), 1.0)
        if self.is_plain:
            return units
        values = self.space.decode(self.coordinates(units))
        exists = self.space.exists(values)[:, self._free]
        logs = self._free[self._is_log]
        values[:, logs] = np.log(values[:, logs])
        return np.where(exists, np.where(self.is_discrete, self.units(values), units), missing)

    def settle_or_blank(self, units: Floats) -> Floats:
        """`settle` for points in which a variable that does not exist is NaN."""
        return self.settle(np.nan_to_num(units, nan=0.5), missing=np.nan)

    @functools.cached_property
    def variable_of(self) -> Ints:
        """The axis that each column of `features` stands for."""
        return np.repeat(np.arange(self.dim), np.where(self.is_label, self._counts, 1).astype(int))

    def features(self, units: Floats) -> Floats:
        """Choices that are no numbers become indicator columns, scaled so that any two are a unit apart."""
        if not self.is_choice.any():
            return np.nan_to_num(units, nan=0.5)
        axes, units = self.variable_of, units.copy()
        for d, ranks in self._ranks.items():
            places = np.clip(np.nan_to_num(units[:, d]) * len(ranks), 0, len(ranks) - 1).astype(int)
            units[:, d] = np.where(np.isnan(units[:, d]), 0.5, (ranks[places] + 0.5) / len(ranks))
        wide, is_choice = units[:, axes], self.is_label[axes]
        positions = np.arange(len(axes)) - np.searchsorted(axes, axes)
        is_chosen = np.floor(wide * np.where(is_choice, self._counts[axes], 1)) == positions
        return np.where(is_choice, is_chosen * np.sqrt(0.5), np.nan_to_num(wide, nan=0.5))

    def unfolded(self, units: Floats, apart: float) -> Floats:
        """With a column per value of each unordered choice, so that any two of its values are this far apart."""
        columns = [units[..., ~self.is_unordered]]
        for d in np.flatnonzero(self.is_unordered):
            count = self._counts[d]
            columns.append((np.floor(units[..., [d]] * count) == np.arange(count)) * (apart / np.sqrt(2)))
        return np.concatenate(columns, axis=-1)

    @functools.cached_property
    def names(self) -> list[str]:
        """Of the variables that have axes."""
        return [name for d, name in enumerate(self.space) if d in self._free]

    def exists(self, unit: Floats) -> Bools:
        if not self.space.is_conditional:
            return np.ones(self.dim, dtype=bool)
        return self.space.exists(self.space.decode(self.coordinates(unit[None])))[0, self._free]

    def grain(self, unit: Floats) -> Floats:
        """The distance from a variable's value to the next; 0 for a continuous one."""
        grain = 1 / self._counts
        if (stretched := self.is_discrete & self._is_log).any():
            width = self._width[stretched]
            grain[stretched] = np.log1p(np.exp(-self._low[stretched] - unit[stretched] * width)) / width
        return grain
