"""Rationing the model's fits, so that a budget of many evaluations, which are probably cheap, is not slowed by them."""

import math

from swarmtune.strategies.protocol import Saved

_UNRATIONED = 150  # evaluations per variable
_OPENING = 0.3  # what a larger budget starts with, per evaluation up to that number
_INCOME = 0.055  # per evaluation


class FitBudget(Saved):
    """It counts work and not seconds, so the search does not depend on the machine. A unit is about a millisecond."""

    saved = ("_credit",)

    def __init__(self, dim: int, model_size: int, budget: int) -> None:
        self._price = 0.6 + (model_size / 150) ** 2 + (dim / 70) ** 2.5
        free = _UNRATIONED * max(dim, 3)
        self._credit = math.inf if budget <= free else free * (_OPENING + self._price * (free / budget) ** 2)

    def earn(self) -> None:
        self._credit += _INCOME

    def pay(self) -> None:
        self._credit -= self._price

    @property
    def has_credit(self) -> bool:
        return self._credit >= self._price

    @property
    def evaluations_per_fit(self) -> int:
        """How many a fit must serve, to be affordable."""
        return 1 if self._credit > 3 * self._price else math.ceil(self._price / _INCOME)
