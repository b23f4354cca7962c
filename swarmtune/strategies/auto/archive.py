"""The results that all parts share. Its size is bounded: old results make way, except for the best."""

import math
from collections.abc import Sequence

import numpy as np

from swarmtune.arrays import Bools, Floats
from swarmtune.models.failures import are_penalties
from swarmtune.strategies.progress import is_feasible
from swarmtune.strategies.protocol import Outcome, Saved

_PENDING = "pending"  # begins the ticket of a point that an earlier search asked for


def gain(before: float, after: float) -> float:
    """By how much a cost fell. A fall from an infeasible or failed result has no size, and counts as next to none."""
    if not after < before:
        return 0.0
    return before / 2 - after / 2 if is_feasible(before) else 1e-300


class Archive(Saved):
    saved: tuple[str, ...] = ("_rows", "best", "best_cost", "_worst_cost", "out", "added")
    newer = ("added",)

    def __init__(self, dim: int, capacity: int, objectives: int = 1) -> None:
        self._dim, self._capacity, self._first_limit = dim, capacity, dim + 1 + objectives
        self._buffer = np.zeros(
            (capacity, self._first_limit)
        )  # a row: the point, its cost, its values and its constraints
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
        return self._rows[:, self._first_limit :]

    @property
    def objectives(self) -> Floats:
        return self._rows[:, self._dim + 1 : self._first_limit]

    @property
    def standing(self) -> Floats:
        """Lower for the results that matter more."""
        return self.costs

    @property
    def has_contrast(self) -> bool:
        return self.best_cost < self._worst_cost

    def is_new(self, unit: Floats) -> bool:
        return unit.tobytes() not in self._costs and unit.tolist() not in self.out.values()

    def expect(self, units: Sequence[Floats]) -> None:
        """Points that an earlier search asked for, whose results will come unasked."""
        self.out = {f"{_PENDING} {k}": unit.tolist() for k, unit in enumerate(units)}

    def stop_expecting(self, unit: Floats) -> None:
        found = [ticket for ticket, own in self.out.items() if ticket.startswith(_PENDING) and own == unit.tolist()]
        for ticket in found[:1]:
            del self.out[ticket]

    def cost_at(self, unit: Floats) -> float | None:
        return self._costs.get(unit.tobytes())

    def add(self, unit: Floats, outcome: Outcome) -> None:
        cost = outcome.cost
        if self._count >= self._capacity:
            kept = np.arange(self._count) >= self._count // 4
            kept[np.argsort(self.standing, kind="stable")[: self._count // 20]] = True
            self._rows = self._rows[kept]
        constraints = outcome.constraints if cost < math.inf else ()
        if (missing := len(constraints) - self.constraints.shape[1]) > 0:
            self._rows = np.pad(self._rows, ((0, 0), (0, missing)))
        row, others = self._buffer[self._count], outcome.others or [math.nan] * (self._first_limit - self._dim - 2)
        row[: self._dim] = unit
        row[self._dim :] = cost, outcome.value, *others, *constraints, *[0.0] * max(0, -missing)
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
        unusable = failed.copy()
        for values in self.objectives[~failed].T:
            unusable[~failed] |= are_penalties(values, self.units[~failed])
        return unusable
