"""Noticing a target that ignores its seed."""

import math
from collections import Counter

from swarmtune.tuning.scores import are_tied

_FEWEST_REPEATS = 10
_FIRST_ODDS, _ODDS = 30, 1e4  # against so many equal costs coming from chance


class SeedWatch:
    """Equal costs for one candidate on one instance count by how rare that cost is there. One unequal pair ends it."""

    def __init__(self) -> None:
        self._first: dict[tuple[int, int], float] = {}
        self._candidates = Counter[int]()  # by instance
        self._sharing = Counter[tuple[int, str]]()  # by instance and cost
        self._repeats, self._log_odds, self._has_varied = 0, 0.0, False

    def add(self, candidate: int, instance: int, cost: float) -> None:
        if self._has_varied:
            return
        key = instance, f"{cost:.10g}"
        if (candidate, instance) not in self._first:
            self._first[candidate, instance] = cost
            self._candidates[instance] += 1
            self._sharing[key] += 1
        elif are_tied(cost, self._first[candidate, instance]):
            self._repeats += 1
            self._log_odds += math.log(self._candidates[instance] / max(1, self._sharing[key]))
        else:
            self._has_varied = True

    @property
    def is_blind(self) -> bool:
        return not self._has_varied and self._repeats >= _FEWEST_REPEATS and self._log_odds >= math.log(_ODDS)

    @property
    def seems_blind(self) -> bool:
        return not self._has_varied and self._log_odds >= math.log(_FIRST_ODDS)
