"""The results that all parts share. Its size is bounded: old results make way, except for the best."""

import math

import numpy as np

from swarmtune.arrays import Bools, Floats
from swarmtune.strategies.progress import is_feasible
from swarmtune.strategies.protocol import Outcome, Saved

# A value this many times further above the others than they are spread stands for "do not go here".
_PENALTY_GAP = 1e5


def gain(before: float, after: float) -> float:
    """By how much a cost fell. A fall from an infeasible or failed result has no size, and counts as next to none."""
    if not after < before:
        return 0.0
    return before / 2 - after / 2 if is_feasible(before) else 1e-300


class Archive(Saved):
    saved = ("_rows", "best", "best_cost", "_worst_cost", "out", "added")
    newer = ("added",)

    def __init__(self, dim: int, capacity: int) -> None:
        self._dim, self._capacity = dim, capacity
        self._buffer = np.zeros((capacity, dim + 2))  # a row: the point, its cost, its value and its constraints
        self._count, self.added, self._worst_cost = 0, 0, -math.inf
        self.best, self.best_cost = np.full(dim, 0.5), math.inf
        self.out: dict[str, list[float]] = {}  # the points under way, by ticket
        self._costs: dict[bytes, float] = {}  # by point

    @property
    def _rows(self) -> Floats:
        return self._buffer[: self._count]

    @_rows.setter
    def _rows(self, rows: Floats) -> None:
        self._buffer = np.zeros((max(self._capacity, len(rows) + 1), rows.shape[1]))
        self._buffer[: len(rows)], self._count = rows, len(rows)
        self._costs = {unit.tobytes(): cost for unit, cost in zip(self.units, self.costs.tolist(), strict=True)}

    def __len__(self) -> int:
        return self._count

    @property
    def units(self) -> Floats:
        return self._rows[:, : self._dim]

    @property
    def costs(self) -> Floats:
        return self._rows[:, self._dim]

    @property
    def values(self) -> Floats:
        return self._rows[:, self._dim + 1]

    @property
    def constraints(self) -> Floats:
        return self._rows[:, self._dim + 2 :]

    @property
    def has_contrast(self) -> bool:
        return self.best_cost < self._worst_cost

    def is_new(self, unit: Floats) -> bool:
        return unit.tobytes() not in self._costs and unit.tolist() not in self.out.values()

    def forget_out(self, unit: Floats, prefix: str) -> None:
        """Of the points under way whose tickets begin so, one that lies here."""
        found = [ticket for ticket, own in self.out.items() if ticket.startswith(prefix) and own == unit.tolist()]
        for ticket in found[:1]:
            del self.out[ticket]

    def cost_at(self, unit: Floats) -> float | None:
        return self._costs.get(unit.tobytes())

    def add(self, unit: Floats, outcome: Outcome) -> None:
        cost = outcome.cost
        if self._count >= self._capacity:
            kept = np.arange(self._count) >= self._count // 4
            kept[np.argsort(self.costs, kind="stable")[: self._count // 20]] = True
            self._rows = self._rows[kept]
        constraints = outcome.constraints if cost < math.inf else ()
        if (missing := len(constraints) - self.constraints.shape[1]) > 0:
            self._rows = np.pad(self._rows, ((0, 0), (0, missing)))
        row = self._buffer[self._count]
        row[: self._dim] = unit
        row[self._dim :] = cost, outcome.value, *constraints, *[0.0] * max(0, -missing)
        self._count, self._worst_cost = self._count + 1, max(self._worst_cost, cost)
        self._costs[unit.tobytes()], self.added = cost, self.added + 1
        if cost < self.best_cost:
            self.best, self.best_cost = unit, cost

    def relocate(self, asked: Floats, run: Floats) -> None:
        """The latest result from that point."""
        for row in np.flatnonzero(np.abs(self.units - asked).max(axis=1) < 1e-12)[-1:]:
            self._buffer[row, : self._dim], self._costs[run.tobytes()] = run, self.costs[row]

    def unusable(self) -> Bools:
        """Failures, and penalty values such as 1e30, which say no more than a failure does."""
        failed = self.costs == math.inf
        values = np.sort(self.values[~failed]) / 4  # so that differences stay finite
        above = values - values[:1]
        gaps = np.flatnonzero((above[1:] / _PENALTY_GAP > above[:-1]) & (above[:-1] > 0))
        if len(gaps):
            below = ~failed & (self.values / 4 <= values[gaps[-1]])
            # Results that are all close to a minimum also differ little, but they lie close together.
            if np.ptp(self.units[below], axis=0).max() > 0.05:
                return ~below
        return failed
