"""The first points: the centre, and a step along each axis from the best so far."""

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.strategies.auto.part import Context, Part


class Opening(Part):
    name = "opening"
    saved = ("_axes", "_has_centre")

    def __init__(self, context: Context, guesses: Floats, start_box: Floats) -> None:
        super().__init__(context)
        # Enough earlier results make a model possible at once.
        is_needed = int((self._archive.costs < np.inf).sum()) <= 2 * self._cube.dim
        self._axes = self._generator.permutation(self._cube.dim).tolist() * is_needed
        self._has_centre = len(guesses) > 0 or bool(self._archive.best_cost < np.inf)
        if self._archive.best_cost == np.inf:
            self._archive.best = guesses[0] if len(guesses) else start_box.mean(axis=0)

    def propose(self, ticket: str) -> Floats | None:
        while self._axes or not self._has_centre:
            unit = self._cube.settle(self._next()[None])[0]
            if self._archive.is_new(unit):
                return unit
        return None

    def _next(self) -> Floats:
        unit = self._archive.best.copy()
        if self._has_centre:
            d = self._axes.pop()
            step = max(self._context.first_step, self._cube.grain(unit)[d]) * self._generator.choice((-1, 1))
            unit[d] += step if 0 <= unit[d] + step <= 1 else -step
        self._has_centre = True
        return unit
