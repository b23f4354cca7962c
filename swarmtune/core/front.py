"""The feasible results that nothing beats, kept up to date as results come in."""

import math

import numpy as np

from swarmtune.arrays import Floats, Ints
from swarmtune.models.fronts import thinned, unbeaten
from swarmtune.strategies.protocol import State

_MOST_WAITING = 4096  # rows; sifting many at once costs far less for each
_SNAPSHOT_GROWTH, _SNAPSHOT_SIZE = 1.2, 60


class Front:
    """A row has a result's id, its costs and its point's search coordinates.

    With a `capacity` it is thinned to that many, so it may then take in a point that one of the dropped had beaten.
    """

    def __init__(self, objectives: int, dim: int, capacity: float) -> None:
        self._objectives, self.capacity = objectives, capacity
        self._rows = np.empty((0, 1 + objectives + dim))
        self._waiting: list[Floats] = []
        self._waiting_count = self._seen = self._next_snapshot = 0
        self._snapshots = np.empty((0, 1 + objectives))  # the evaluations so far, and a point's costs then

    def offer(self, ids: Ints, costs: Floats, points: Floats) -> None:
        """Feasible results. The others are only `counted`."""
        self._waiting.append(np.column_stack([ids, costs, points]))
        self._waiting_count += len(ids)
        if self._waiting_count > _MOST_WAITING:
            self._sift()

    def counted(self, evaluations: int) -> None:
        self._seen += evaluations
        if self._seen >= self._next_snapshot and evaluations:
            self._next_snapshot = math.floor(self._seen * _SNAPSHOT_GROWTH) + 1
            shown = self.costs[thinned(self.costs, _SNAPSHOT_SIZE)]
            self._snapshots = np.vstack([self._snapshots, np.column_stack([np.full(len(shown), self._seen), shown])])

    def _sift(self) -> Floats:
        if self._waiting:
            rows = np.vstack([self._rows, *self._waiting])
            rows = rows[unbeaten(rows[:, 1 : 1 + self._objectives])]
            if len(rows) > self.capacity:
                rows = rows[thinned(rows[:, 1 : 1 + self._objectives], int(self.capacity))]
            self._rows, self._waiting, self._waiting_count = rows, [], 0
        return self._rows

    @property
    def ids(self) -> Ints:
        return self._sift()[:, 0].astype(np.int64)

    @property
    def costs(self) -> Floats:
        return self._sift()[:, 1 : 1 + self._objectives]

    @property
    def points(self) -> Floats:
        return self._sift()[:, 1 + self._objectives :]

    def snapshots(self) -> list[tuple[int, Floats]]:
        """The evaluations so far, and some points of the front then. The last is the whole present one."""
        counts = np.unique(self._snapshots[:, 0]).astype(int).tolist()
        earlier = [
            (count, self._snapshots[self._snapshots[:, 0] == count, 1:]) for count in counts if count < self._seen
        ]
        return [*earlier, (self._seen, self.costs)]

    def state(self) -> State:
        return {"rows": self._sift(), "snapshots": self._snapshots, "counts": [self._seen, self._next_snapshot]}

    def restore(self, state: State) -> None:
        self._rows, self._snapshots, (self._seen, self._next_snapshot) = (
            state["rows"],
            state["snapshots"],
            state["counts"],
        )
