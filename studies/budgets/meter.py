"""A problem as every optimizer of these studies sees it, with the evaluations counted and timed by us."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from swarmtune import Space
from swarmtune.arrays import Floats
from swarmtune.spaces.variables import Variable

# A value (NaN after a crash), and constraints that must not exceed 0.
Outcome = tuple[float, Sequence[float]]


@dataclass(frozen=True)
class Task:
    """`simulate` takes a row of the variables' values, a choice being its position in its list."""

    space: Space
    simulate: Callable[[Floats], Outcome]
    constraints: int = 0
    penalty: float = 0.0  # per unit of violation, for optimizers that take no constraints
    noise: float = 0.0  # the standard deviation of the logarithm of a factor on each value


def numbered(variables: Sequence[Variable]) -> Space:
    return Space({f"x{d}": variable for d, variable in enumerate(variables)})


class BudgetSpent(Exception):
    """Ends an optimizer that owns its loop."""


class Meter:
    def __init__(self, task: Task, budget: int, seed: int, start_spread: float = 0.0) -> None:
        self.task, self.budget, self.seed, self.dim = task, budget, seed, len(task.space)
        self.generator = np.random.default_rng([seed, 1])
        self._noise = np.random.default_rng([seed, 2])
        self._low, self._width = task.space.box[:, 0], np.ptp(task.space.box, axis=1)
        self._is_plain = all(v.count is None and not getattr(v, "log", False) for v in task.space.values())
        self._starts = [0.5 + start_spread * self.generator.uniform(-1, 1, self.dim)]
        self.is_off_centre = start_spread > 0
        self._best, self._worst = (math.inf, math.inf), 0.0
        self.best_row: Floats | None = None
        self.favourite: Floats | None = None  # what the optimizer itself recommends, where values are noisy
        self.curve: list[float] = []  # the best feasible value after each evaluation
        self.own_seconds: list[float] = []  # the time spent outside the simulator until each evaluation
        self._started, self._simulating = time.process_time(), 0.0

    def next_start(self) -> Floats:
        """In the unit cube: about the centre at first, and then anywhere but next to a bound."""
        return self._starts.pop() if self._starts else self.generator.uniform(0.1, 0.9, self.dim)

    def coordinates(self, unit: Floats) -> Floats:
        return self._low + np.clip(unit, 0, 1) * self._width

    def row(self, unit: Floats) -> Floats:
        coordinates = self.coordinates(unit)
        return coordinates if self._is_plain else self.task.space.decode(coordinates[None])[0]

    def evaluate(self, row: Floats) -> Outcome:
        if len(self.curve) == self.budget:
            raise BudgetSpent
        entered = time.process_time()
        self.own_seconds.append(entered - self._started - self._simulating)
        value, constraints = self.task.simulate(row)
        if self.task.noise:
            value *= math.exp(self.task.noise * self._noise.normal())
        standing = (sum(max(0.0, g) for g in constraints), value)
        if math.isfinite(value) and standing < self._best:
            self._best, self.best_row = standing, np.array(row)
        self.curve.append(self._best[1] if self._best[0] == 0 else math.inf)
        self._simulating += time.process_time() - entered
        return value, constraints

    def without_crashes(self, row: Floats) -> Outcome:
        """A crash reads as the worst value so far, so that an optimizer that takes no NaN still learns from it."""
        value, constraints = self.evaluate(row)
        if not math.isfinite(value):
            return self._worst or 1e6, constraints
        self._worst = max(self._worst, value)
        return value, constraints

    def penalised(self, unit: Floats) -> float:
        value, constraints = self.without_crashes(self.row(unit))
        return value + self.task.penalty * sum(max(0.0, g) for g in constraints)

    def standing(self) -> tuple[float, float]:
        """The violation and the value, free of noise, of the point that the run ends with."""
        if not self.task.noise:
            return self._best
        row = self.best_row if self.favourite is None else self.favourite
        value = math.nan if row is None else self.task.simulate(row)[0]
        return (0.0, value) if math.isfinite(value) else (math.inf, math.inf)
