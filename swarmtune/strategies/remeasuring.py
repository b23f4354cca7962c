"""`noisy=True` with several objectives: a search, and then further measurements of the points on its front.

Some are there by luck. Each measurement goes to the one that has had the fewest, so those drop out as their means rise.
"""

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.models.fronts import balanced, layers, scaled
from swarmtune.spaces.space import Space
from swarmtune.strategies.protocol import BaseStrategy, Outcome, Proposal, Start, Wrapper

_PART = "confirmation"
_MOST_KEPT = 500


class Remeasuring(Wrapper):
    saved = ("inner", "_search_left", "_searching", "_points", "_out")

    def __init__(self, inner: BaseStrategy, space: Space, start: Start, search_budget: int) -> None:
        self.inner, self._space, self._search_left = inner, space, search_budget
        self._searching: list[int] = []  # tickets
        self._points: dict[str, dict] = {}  # each with its point, a count, and the sums of its violation and costs
        self._out: dict[str, str] = {}  # by ticket, the key of the point that is being measured again
        for point, outcome in start.earlier:
            self._note(point, outcome)

    def _key(self, point: Floats) -> str:
        return str(self._space.distinct(point[None])[0].tolist())

    def _note(self, point: Floats, outcome: Outcome) -> None:
        if outcome.cost < np.inf:
            entry = self._points.setdefault(self._key(point), {"point": point.tolist(), "count": 0, "sums": 0.0})
            entry["count"] += 1
            entry["sums"] = (np.array([outcome.violation, outcome.value, *outcome.others]) + entry["sums"]).tolist()
        if len(self._points) > 2 * _MOST_KEPT:
            keys, _, standing = self._standing()
            self._points = {
                keys[row]: self._points[keys[row]] for row in np.argsort(standing, kind="stable")[:_MOST_KEPT]
            }

    def _standing(self) -> tuple[list[str], Floats, Floats]:
        """The keys, the mean costs, and a number that is least on the front."""
        means = np.array([np.divide(entry["sums"], entry["count"]) for entry in self._points.values()])
        standing, is_feasible = len(means) + np.argsort(np.argsort(means[:, 0])), means[:, 0] == 0
        standing[is_feasible] = layers(means[is_feasible, 1:])
        return list(self._points), means[:, 1:], standing.astype(float)

    def end_search(self) -> None:
        self._search_left = 0

    def propose(self, ticket: int) -> Proposal | None:
        if self._search_left:
            proposal = self.inner.propose(ticket)
            if proposal is not None:
                self._search_left -= 1
                self._searching.append(ticket)
            if proposal is not None or self._searching:
                return proposal
            self.end_search()
        if self._searching or not self._points:
            return None
        keys, costs, standing = self._standing()
        rows = np.flatnonzero(standing == standing.min())
        out = list(self._out.values())
        counts = [self._points[keys[row]]["count"] + out.count(keys[row]) for row in rows]
        unit = scaled(costs[rows], costs[rows].min(axis=0), costs[rows].max(axis=0))
        # The balanced point is the one that is reported, so it and its neighbours come first.
        key = keys[rows[np.lexsort((np.abs(unit - unit[balanced(costs[rows])]).sum(axis=1), counts))[0]]]
        self._out[str(ticket)] = key
        return Proposal(np.array(self._points[key]["point"]), _PART)

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        if self._out.pop(str(ticket), None) is None:
            self._searching = [other for other in self._searching if other != ticket]
            self.inner.absorb(ticket, point, outcome)
        self._note(point, outcome)

    def relocate(self, asked: Floats, run: Floats) -> None:
        self.inner.relocate(asked, run)
        if self._points.get(self._key(asked), {}).get("count") == 1:
            self._points[self._key(run)] = self._points.pop(self._key(asked)) | {"point": run.tolist()}

    @property
    def has_ended(self) -> bool:
        return False
