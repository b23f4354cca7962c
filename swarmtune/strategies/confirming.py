"""`noisy=True`: a search, then a race among its best points, then fresh evaluations of the winner.

The luckiest of many noisy values is too good, and so is the mean that won the race. Only the fresh ones are reported.
"""

import math
import statistics

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.spaces.space import Space
from swarmtune.strategies.progress import is_feasible
from swarmtune.strategies.protocol import EARLIER, BaseStrategy, Outcome, Proposal, Start, Wrapper

_PART = "confirmation"
_SHARE, _FEWEST, _MOST = 0.1, 3, 1000  # of the budget, and in evaluations
_FRESH_SHARE = 0.4  # of those
_MOST_FINALISTS = 16
_SHORTEST_RACE = 14  # with its fresh evaluations: it has room for four points
_CLEAR = 1.5  # standard errors


def reserved(budget: int, has_model: bool = False) -> int:
    """The evaluations that the search must leave for confirming. A model picks better than a short race does."""
    count = min(budget // 2, _MOST, max(_FEWEST, round(_SHARE * budget)))
    return min(count, max(2, math.ceil(_FRESH_SHARE * count))) if has_model and count < _SHORTEST_RACE else count


def _standing(results: list[list[float]]) -> tuple[float, float]:
    """The share of failures, and the cost of the others' mean."""
    worked = np.array([result for result in results if Outcome(result[0], (result[1],)).cost < math.inf])
    if len(worked) == 0:
        return 1.0, math.inf
    value, violation = (worked / len(worked)).sum(axis=0)
    return 1 - len(worked) / len(results), Outcome(value, (violation,)).cost


class Confirming(Wrapper):
    saved = ("inner", "_search_left", "_searching", "_luckiest", "_finalists", "_stage", "_queue", "_out", "_race_left")

    def __init__(self, inner: BaseStrategy, space: Space, start: Start, budget: int, reserve: int) -> None:
        self.inner, self._space = inner, space
        self._search_left = budget - reserve
        self._fresh_count = math.ceil(_FRESH_SHARE * reserve)
        self._race_left = reserve - self._fresh_count
        self._stage = "search"  # then "race", and "fresh"
        self._searching: dict[str, str] = {}  # by ticket, the part that proposed each point that is out
        self._luckiest: list[dict] = []
        self._finalists: list[dict] = []  # each has a point, a part, and results as (value, violation)
        self._queue: list[int] = []  # finalists to evaluate in this round
        self._out: dict[str, int] = {}  # and those under way, by ticket
        for point, outcome in start.earlier:
            self._note(point, EARLIER, outcome)

    def end_search(self) -> None:
        self._search_left = 0

    def propose(self, ticket: int) -> Proposal | None:
        if self._search_left:
            proposal = self.inner.propose(ticket)
            if proposal is not None:
                self._search_left -= 1
                self._searching[str(ticket)] = proposal.part
            if proposal is not None or self._searching:
                return proposal
            self.end_search()  # a finite space has been exhausted
        # Results that an earlier search still waits for must come first, if there are no others.
        if not (self._searching or self._queue or self._out or self._stage == "fresh") and self._luckiest:
            self._next_round()
        if not self._queue:
            return None
        self._out[str(ticket)] = finalist = self._queue.pop()
        return Proposal(np.array(self._finalists[finalist]["point"]), _PART)

    def _next_round(self) -> None:
        """Successive halving: each round has an equal share of the race's evaluations, and drops the worse half."""
        if self._stage == "search":
            self._stage, self._finalists = "race", self._entrants()
        else:
            self._finalists.sort(key=self._rank)
            del self._finalists[math.ceil(len(self._finalists) / 2) :]
        count = len(self._finalists)
        if count > 1:
            self._queue = list(range(count)) * (self._race_left // (count * math.ceil(math.log2(count))))
            self._race_left -= len(self._queue)
        else:
            self._stage, self._queue = "fresh", [0] * (count * (self._fresh_count + self._race_left))
            for winner in self._finalists:
                winner["results"] = []

    def _rank(self, finalist: dict) -> tuple[float, float]:
        """A favourite rests on many results, so it reaches the last round, where it must be clearly beaten."""
        failures, cost = _standing(finalist["results"])
        if finalist["is_favourite"] and is_feasible(cost):
            values = [value for value, violation in finalist["results"] if math.isfinite(value)]
            is_last_round = len(self._finalists) == 2 and len(values) > 1
            cost -= _CLEAR * statistics.stdev(values) * math.sqrt(2 / len(values)) if is_last_round else math.inf
        return failures, cost

    def _entrants(self) -> list[dict]:
        favourites = self.inner.favourites()
        believed = [{"point": favourite.point.tolist(), "part": favourite.part} for favourite in favourites]
        distinct: dict[bytes, dict] = {}
        worked = [entry for entry in self._luckiest if entry["cost"] < math.inf]
        for entrant in [*believed, *worked] or self._luckiest:
            key = self._space.distinct(np.array([entrant["point"]])).tobytes()
            distinct.setdefault(key, entrant | {"is_favourite": entrant in believed, "results": []})
        places = max(count for count in (1, 2, 4, 8, _MOST_FINALISTS) if count * math.log2(count) <= self._race_left)
        return list(distinct.values())[: 1 if favourites and places < 4 else places]

    def _note(self, point: Floats, part: str, outcome: Outcome) -> None:
        self._luckiest.append({"point": point.tolist(), "part": part, "cost": outcome.cost})
        self._luckiest.sort(key=lambda entry: entry["cost"])
        del self._luckiest[4 * _MOST_FINALISTS :]

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        if str(ticket) in self._out:
            self._finalists[self._out.pop(str(ticket))]["results"].append([outcome.value, outcome.violation])
        elif self._stage == "search":
            self.inner.absorb(ticket, point, outcome)
            self._note(point, self._searching.pop(str(ticket), EARLIER), outcome)

    def relocate(self, asked: Floats, run: Floats) -> None:
        if self._stage == "search":
            self.inner.relocate(asked, run)
            for entry in self._luckiest:
                entry["point"] = run.tolist() if entry["point"] == asked.tolist() else entry["point"]

    @property
    def confirming(self) -> str | None:
        return self._finalists[0]["part"] if self._stage == "fresh" and self._finalists else None

    @property
    def has_ended(self) -> bool:
        return self._stage == "fresh" and not self._queue
