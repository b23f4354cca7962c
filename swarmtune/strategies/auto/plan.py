"""How far a search relies on its model of the whole space, which depends on the budget and the kind of problem."""

import math

from swarmtune.spaces.cube import Cube
from swarmtune.strategies.auto.archive import Archive
from swarmtune.strategies.protocol import Saved

_SMALL, _SMALL_PER_VARIABLE = 100, 10  # evaluations
_FADING = 1.5  # from so many times that, local models alone do better on plain numbers
_WITH_CHOICES, _WITH_NOISE = 0.4, 0.6  # the least weights then
_LEAD = 0.5  # of the budget
_MOST_LEAD, _LAST_USE = 80, 500  # evaluations


class Plan(Saved):
    saved = ("weight", "_total")

    def __init__(self, cube: Cube, results: Archive, total: int, is_noisy: bool) -> None:
        """`total` counts earlier results and the budget."""
        self._results, self._total = results, total
        small = max(_SMALL, _SMALL_PER_VARIABLE * min(cube.dim, 30))
        self.weight = min(1.0, max(0.0, 1 - math.log(self._total / small) / math.log(_FADING)))
        self.weight = max(self.weight, _WITH_CHOICES * bool(cube.is_choice.any()), _WITH_NOISE * is_noisy)

    @property
    def _used(self) -> int:
        return self._results.added + len(self._results.out)

    @property
    def share_left(self) -> float:
        return 1 - self._used / self._total

    @property
    def uses_model(self) -> bool:
        return self.weight > 0 and self._used < _LAST_USE

    @property
    def model_leads(self) -> bool:
        """At first it has every evaluation, so that the other parts start in a good place."""
        return self._used < min(self.weight * _LEAD * self._total, _MOST_LEAD)
