"""Dividing the budget: each part has a base share, and the rest goes to those that have lately improved the best."""

import math
from collections.abc import Sequence

from swarmtune.strategies.protocol import Saved, State

_EARNED = 0.55  # the most of the budget that is given out by success
_MEMORY = 3  # successes fade over this many evaluations per variable, and 10 more


class Shares(Saved):
    """It runs for every evaluation, and for five numbers lists are quicker than arrays."""

    saved = ("_gains", "_tries", "_successes", "_owed")

    def __init__(self, base: Sequence[float], dim: int) -> None:
        self.base, self._fading = base, 1 - 1 / (10 + _MEMORY * dim)
        self._gains, self._tries, self._owed = ([0.0] * len(base) for _ in range(3))
        self._successes = 0.0

    def restore(self, state: State) -> None:
        """An older format has fewer parts."""
        more = [0.0] * (len(self.base) - len(state["owed"]))
        super().restore(state | {key: state[key] + more for key in ("gains", "tries", "owed")})

    def note(self, part: int, gain: float) -> None:
        self._gains, self._tries = [self._fading * g for g in self._gains], [self._fading * t for t in self._tries]
        self._gains[part] += gain
        self._tries[part] += 1
        self._successes = self._fading * self._successes + (gain > 0)

    def turns(self) -> list[int]:
        """The parts that have a share, in the order in which the next point is owed to them."""
        rates = [gain / (tries + 2) for gain, tries in zip(self._gains, self._tries, strict=True)]
        total = sum(rates)
        earned = _EARNED * self._successes / (self._successes + 1)
        for part, base in enumerate(self.base):
            share = base + earned * (rates[part] / total - base) if 0 < total < math.inf else base
            self._owed[part] = min(max(self._owed[part] + share, -1.0), 2.0)
        return sorted((part for part, base in enumerate(self.base) if base), key=lambda part: -self._owed[part])

    def charge(self, part: int) -> None:
        self._owed[part] = max(self._owed[part] - 1, -2.0)
