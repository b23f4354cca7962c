"""The first points: the centre, and then points spread over the space or a step along each axis."""

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.strategies.auto.part import Context, Part

_FEWEST, _MOST = 6, 10  # points that are spread, unless there are more choices to try
_COMPARED = 40


class Opening(Part):
    name = "opening"
    saved = ("_axes", "_has_centre")

    def __init__(self, context: Context, guesses: Floats, start_box: Floats) -> None:
        super().__init__(context)
        self._start_box = start_box
        # Enough earlier results make a model possible at once.
        is_needed = int((self._archive.costs < np.inf).sum()) <= 2 * self._cube.dim and not context.plan.model_leads
        self._axes = self._generator.permutation(self._cube.dim).tolist() if is_needed else []
        self._has_centre = len(guesses) > 0 or bool(self._archive.best_cost < np.inf)
        if self._archive.best_cost == np.inf:
            self._archive.best = guesses[0] if len(guesses) else start_box.mean(axis=0)

    def propose(self, ticket: str) -> Floats | None:
        while self._axes or not self._has_centre:
            unit = self._cube.settle(self._next()[None])[0]
            if self._archive.is_new(unit):
                return unit
        return self._spread() if self._context.plan.weight > 0 else None

    def _next(self) -> Floats:
        unit = self._archive.best.copy()
        if self._has_centre:
            d = self._axes.pop()
            step = max(self._context.first_step, self._cube.grain(unit)[d]) * self._generator.choice((-1, 1))
            unit[d] += step if 0 <= unit[d] + step <= 1 else -step
        self._has_centre = True
        return unit

    def _tried_choices(self, units: Floats) -> Floats:
        """A column for each value of each choice, which is 1 in the rows that have it."""
        cube = self._cube
        return (cube.features(cube.settle_or_blank(units))[:, cube.is_label[cube.variable_of]] > 0).astype(float)

    def _spread(self) -> Floats | None:
        """Of some random points, one with the rarest choices and the most room along each axis."""
        context, cube, results = self._context, self._cube, self._context.results
        is_short = len(results) + len(results.out) < min(max(cube.dim + 2, _FEWEST), _MOST) or len(results) < 3
        if not (is_short or (context.plan.share_left > 0.5 and context.plan.uses_model and cube.is_label.any())):
            return None
        known = np.reshape([*results.units, *results.out.values()], (-1, cube.dim))
        tries = self._tried_choices(known).sum(axis=0)
        if not is_short and tries.all():
            return None
        points = context.region.some_allowed(self._generator, _COMPARED, 4 * _COMPARED)
        units = cube.units(np.reshape(points, (-1, len(cube.space))))
        if not context.region.has_rules:
            units = self._start_box[0] + units * np.ptp(self._start_box, axis=0)
        units = np.reshape([unit for unit in cube.settle(units) if results.is_new(unit)], (-1, cube.dim))
        choices = self._tried_choices(units)
        untried = choices @ (tries == 0)
        if not (len(units) and (is_short or untried.any())):
            return None
        gaps = np.abs(units[:, None] - known)[:, :, ~cube.is_label]
        gaps = np.minimum(gaps, 1 - gaps)  # around the ends, or the corners would always win
        room = np.log(gaps.min(axis=1, initial=1) + 0.02).sum(axis=1) - choices @ tries
        room += gaps.shape[2] * np.log(np.linalg.norm(gaps, axis=2).min(axis=1, initial=1) + 0.02)
        return units[np.lexsort((room, untried))[-1]]
