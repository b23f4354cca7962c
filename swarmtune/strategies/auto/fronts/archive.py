"""The results of a search for several objectives, with their front."""

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.models import fronts
from swarmtune.strategies.auto.archive import Archive
from swarmtune.strategies.protocol import Outcome

_MOST_RESULTS, _MOST_ON_THE_FRONT = 600, 800
REFERENCE = (
    1.6  # of a hypervolume, where the front's best is 0 and its worst 1. It lies far out, so that the ends grow.
)
_LEAST_SPAN = 0.1  # of a front that has few points, as a share of how far the usual result lies behind it


def frame_of(front: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """The costs that count as 0 and as 1."""
    best, worst = fronts.extent(front)
    least = (usual - best) * (_LEAST_SPAN if len(front) < 3 * len(best) else 1e-9)
    worst = np.maximum(worst, best + least)
    return best, np.where(worst > best, worst, best + np.maximum(np.abs(best), 1.0) * 1e-6)


class FrontArchive(Archive):
    saved = (*Archive.saved, "front_units", "front_costs", "frame", "_framed_at")

    def __init__(self, dim: int, objectives: int) -> None:
        super().__init__(dim, _MOST_RESULTS, objectives)
        self.front_units, self.front_costs = np.empty((0, dim)), np.empty((0, objectives))
        self.frame, self._framed_at = np.array([np.zeros(objectives), np.ones(objectives)]), 0

    @property
    def standing(self) -> Floats:
        """By layers, and within one by room; then the infeasible by their violations."""
        is_feasible = (self.costs < np.inf) & ~(self.constraints > 0).any(axis=1)
        standing = len(self) + np.argsort(np.argsort(self.costs, kind="stable")).astype(float)
        if is_feasible.any():
            costs = self.objectives[is_feasible]
            standing[is_feasible] = fronts.layers(costs) + 0.5 / (1 + fronts.crowding(costs))
        return standing

    @property
    def has_contrast(self) -> bool:
        return super().has_contrast or len(self.front_costs) > 1

    @property
    def usual(self) -> Floats:
        return np.median(self.objectives[self.costs < np.inf], axis=0)

    def scaled(self, costs: Floats) -> Floats:
        return fronts.scaled(costs, *self.frame)

    def enter(self, unit: Floats, outcome: Outcome) -> float:
        """Adds a result, and gives what it adds to the front's hypervolume."""
        self.add(unit, outcome)
        if outcome.cost == np.inf or outcome.violation > 0:
            return 0.0
        cost = np.array([outcome.value, *outcome.others])
        if (self.front_costs <= cost).all(axis=1).any():
            return 0.0
        gain = (
            fronts.added_volume(self.scaled(self.front_costs), self.scaled(cost), REFERENCE)
            if len(self.front_costs)
            else 0
        )
        rows = np.flatnonzero(~(cost <= self.front_costs).all(axis=1))
        if len(rows) >= _MOST_ON_THE_FRONT:
            rows = rows[fronts.thinned(self.front_costs[rows], int(0.9 * _MOST_ON_THE_FRONT))]
        self.front_units, self.front_costs = (
            np.vstack([self.front_units[rows], unit]),
            np.vstack([self.front_costs[rows], cost]),
        )
        if self.added >= 1.02 * self._framed_at or len(self.front_costs) < 30:
            self.frame, self._framed_at = np.array(frame_of(self.front_costs, self.usual)), self.added
        return min(gain, 1.0) + 1e-300
