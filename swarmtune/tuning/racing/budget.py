"""How many more runs a study may start, under a cap on their number and one on their summed time."""

import math
from typing import NamedTuple

_VALIDATION_SHARE = 0.25  # of the time, at the most
_FIRST_RUNS = 2  # started before anything is known of their time


class Cap(NamedTuple):
    runs: int | None  # in the search and the final race
    seconds: float | None = None  # of all runs, the validation's too


class Clock:
    """Turns the time that is left into runs, by the time of those so far."""

    def __init__(self) -> None:
        self.limit: float | None = None
        self.spent = self._longest = self._final_share = 0.0
        self.count = self._validation_runs = 0

    def start(self, limit: float | None, final_share: float, validation_runs: int) -> None:
        """The final race is left its share, and the validation its runs."""
        self.limit, self._final_share, self._validation_runs = limit, final_share, validation_runs

    def add(self, seconds: float) -> None:
        self.spent, self._longest, self.count = self.spent + seconds, max(self._longest, seconds), self.count + 1

    def affordable(self, phase: str) -> float:
        """How many more runs fit into the phase, those under way included. The last may be as long as any so far."""
        if self.limit is None:
            return math.inf
        if not self.count:
            return _FIRST_RUNS
        mean, end = max(self.spent / self.count, 1e-9), self.limit
        if phase != "validation":
            end -= min(_VALIDATION_SHARE * end, self._validation_runs * mean)
        if phase == "search":
            end -= self._final_share * end
        return max(0, math.floor((end - self.spent - self._longest) / mean + 1))

    def safe_at_once(self, phase: str) -> float:
        """So few that the cap holds though they take three times as long as expected."""
        return math.inf if self.limit is None else min(self.affordable(phase) / 3, _FIRST_RUNS + 2 * self.count)
