"""How many more runs a study may start, under a cap on their number and one on their summed time."""

import math
from typing import NamedTuple

_VALIDATION_SHARE = 0.25  # of the time, at the most
_FIRST_RUNS = 2  # started before anything is known of their time


class Cap(NamedTuple):
    runs: int | None  # in the search and the final race
    seconds: float | None = None  # of all runs, the validation's too


class _Mean:
    total, count = 0.0, 0

    def add(self, seconds: float) -> None:
        self.total, self.count = self.total + seconds, self.count + 1

    @property
    def value(self) -> float:
        return max(self.total / max(self.count, 1), 1e-9)


class Clock:
    """Turns the time that is left into runs, by the time of those so far."""

    def __init__(self) -> None:
        self.limit: float | None = None
        self._all, self._of_defaults, self._of_validation = _Mean(), _Mean(), _Mean()
        self._longest = self._final_share = 0.0
        self._validation_runs = 0

    @property
    def count(self) -> int:
        return self._all.count

    def start(self, limit: float | None, final_share: float, validation_runs: int) -> None:
        """The final race is left its share, and the validation its runs."""
        self.limit, self._final_share, self._validation_runs = limit, final_share, validation_runs

    def add(self, seconds: float, phase: str, is_of_defaults: bool) -> None:
        self._longest = max(self._longest, seconds)
        self._all.add(seconds)
        if is_of_defaults:
            self._of_defaults.add(seconds)
        if phase == "validation":
            self._of_validation.add(seconds)

    def _mean(self, phase: str) -> float:
        """Half of a validation's runs are the defaults', which may be far slower than the search's."""
        if phase != "validation":
            return self._all.value
        return max(self._all.value, (self._all.value + self._of_defaults.value) / 2, self._of_validation.value)

    def affordable(self, phase: str) -> float:
        """How many more runs fit into the phase, those under way included. The last may be as long as any so far."""
        if self.limit is None:
            return math.inf
        if not self.count:
            return _FIRST_RUNS
        end = self.limit
        if phase != "validation":
            end -= min(_VALIDATION_SHARE * end, self._validation_runs * self._mean("validation"))
        if phase == "search":
            end -= self._final_share * end
        return max(0, math.floor((end - self._all.total - self._longest) / self._mean(phase) + 1))

    def safe_at_once(self, phase: str) -> float:
        """So few that the cap holds though they take three times as long as expected."""
        known = self._of_validation.count if phase == "validation" else self.count
        return math.inf if self.limit is None else min(self.affordable(phase) / 3, _FIRST_RUNS + 2 * known)
