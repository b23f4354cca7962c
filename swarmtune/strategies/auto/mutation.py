"""Changes to a few variables of the best point, which cross kinks, plateaus, whole numbers and choices."""

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.strategies.auto.archive import gain
from swarmtune.strategies.auto.part import Context, Part
from swarmtune.strategies.protocol import Outcome

_SIZES = np.array([0.4, 0.15, 0.05, 0.015, 0.004])  # standard deviations, as shares of a range
_FIRST_ODDS = np.array([1.0, 1.0, 0.6, 0.3, 0.1])
_EARNED = 1.5  # the odds that the sizes share by their gains, against 1 for the first odds
_MEMORY = 0.97
_CANDIDATES, _OPTIMISM = 8, 1.0  # the model picks one of these, and favours those that it is unsure of
_ONE_VARIABLE = 0.6  # the chance that only one changes; each further one is that much less likely


class Mutation(Part):
    name = "mutation"
    saved = ("_modeller", "_out", "_tries", "_gains", "_parent", "_parent_cost")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._out: dict[str, int] = {}  # the size that each point under way was drawn with
        self._tries, self._gains = np.zeros((2, len(_SIZES)))
        self._parent, self._parent_cost = self._archive.best, np.inf

    def propose(self, ticket: str) -> Floats | None:
        if self._archive.best_cost < self._parent_cost:
            self._parent, self._parent_cost = self._archive.best, self._archive.best_cost
        rates = self._gains / (self._tries + 1)
        odds = _FIRST_ODDS / _FIRST_ODDS.sum() + _EARNED * rates / (rates.sum() or 1.0)
        size = int(np.searchsorted(np.cumsum(odds), self._generator.random() * odds.sum()))
        around = self._modeller.fit_round(self._parent, _SIZES[size])
        units = self._mutants(_SIZES[size], _CANDIDATES)
        for unit in units if around is None else units[around.ranked(units, _OPTIMISM)]:
            if self._archive.is_new(unit):
                self._out[ticket] = size
                return unit
        return None

    def _mutants(self, size: float, count: int) -> Floats:
        generator, cube, parent = self._generator, self._cube, self._parent
        lots = generator.random((count, cube.dim)) + ~cube.exists(parent)
        changed = min(cube.dim, generator.geometric(_ONE_VARIABLE))
        is_changed = lots <= np.sort(lots, axis=1)[:, [changed - 1]]
        steps = size * generator.standard_normal(lots.shape)
        if not cube.is_plain:
            grain = cube.grain(parent)
            steps = np.copysign(np.maximum(np.abs(steps), grain), steps)
            others = (parent + grain * np.ceil(generator.random(lots.shape) * (1 / np.maximum(grain, 1e-9) - 1))) % 1
            steps = np.where(cube.is_choice, others - parent, steps)
        # From a bound it can only go inwards.
        is_blocked = np.abs(cube.settle(parent + steps) - parent) < 0.1 * np.abs(steps)
        return cube.settle(parent + is_changed * np.where(is_blocked, -steps, steps))

    def absorb(self, ticket: str, unit: Floats, outcome: Outcome) -> None:
        size = self._out.pop(ticket, None)
        if size is not None:
            self._tries, self._gains = _MEMORY * self._tries, _MEMORY * self._gains
            self._tries[size] += 1
            self._gains[size] += gain(self._parent_cost, outcome.cost)
        if outcome.cost <= self._parent_cost < np.inf:  # an equal value moves it along a plateau
            self._parent, self._parent_cost = unit, outcome.cost
