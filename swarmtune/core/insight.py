"""What a run's results say about each quantity that it measured, whichever algorithm asked for them."""

import functools
import logging
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from swarmtune.arrays import Floats
from swarmtune.core.goal import Goal
from swarmtune.core.table import output_names
from swarmtune.core.warm_start import as_points
from swarmtune.errors import SwarmtuneError, located
from swarmtune.models.blas import one_blas_thread
from swarmtune.models.failures import are_penalties
from swarmtune.models.forecast import Forecast
from swarmtune.models.regression import Prior, best_and_spread
from swarmtune.spaces.cube import Cube
from swarmtune.spaces.space import Params, summary
from swarmtune.spaces.variables import Choice
from swarmtune.strategies.region import Region
from swarmtune.trials import VALUE, Trial

_MOST_TRIALS, _MOST_CONSIDERED = 250, 2000
_SAMPLES, _BLOCK = 512, 2048
_FURTHEST = 3.0  # ranges from the middle, for a result outside the bounds
_log = logging.getLogger("swarmtune")


class Insight:
    def __init__(self, goal: Goal, trials: Sequence[Trial], is_noisy: bool) -> None:
        self.goal, self.cube = goal, Cube(goal.variables)
        self._prior = Prior(self.cube, is_noisy, has_trend=True)
        worked = [trial for trial in trials if not trial.is_pending and trial.mean.has_worked]
        # A result outside the bounds or the rules still teaches something.
        self._trials = [trial for trial in worked if not goal.why_out_of_bounds(trial.params) or self._is_close(trial)]
        if not self._trials:
            raise SwarmtuneError("there is nothing to learn from yet: no result within the bounds has succeeded.")
        has_values = any(trial.mean.value is not None for trial in self._trials)
        self.names = [*([VALUE] if has_values else []), *output_names(goal, self._trials)]
        self._forecasts: dict[str, Forecast | None] = {}

    def _is_close(self, trial: Trial) -> bool:
        present = self.goal.present(trial.params)
        unit = self.cube.encode([present])[0]
        is_placed = all(abs(unit[d] - 0.5) < _FURTHEST for d, name in enumerate(self.cube.names) if name in present)
        fixed = {name: value for name, value in present.items() if name not in self.cube.names}
        is_whole = "has no value" not in (self.goal.why_out_of_bounds(trial.params) or "")
        return (
            is_placed and is_whole and all(self.goal.variables[name].contains(value) for name, value in fixed.items())
        )

    def features(self, points: Sequence[Params]) -> Floats:
        return self.cube.features(self.cube.encode([self.goal.present(params) for params in points]))

    @functools.cached_property
    def _chosen(self) -> list[Trial]:
        trials, costs = self._trials, np.array([self.goal.outcome(trial).cost for trial in self._trials])
        rows = np.union1d(
            np.argsort(costs)[:_MOST_TRIALS], np.arange(0, len(trials), len(trials) // _MOST_CONSIDERED + 1)
        )
        rows = rows[best_and_spread(self.features([trials[row].params for row in rows]), costs[rows], _MOST_TRIALS)]
        return [trials[row] for row in rows]

    def forecast(self, name: str) -> Forecast | None:
        """None if the quantity has never had a number."""
        if name not in self._forecasts:
            pairs = []
            for trials in (self._chosen, self._trials):  # an output may have been measured only now and then
                found = [
                    (t.params, each.numbers.get(name, math.nan))
                    for t in trials
                    for each in t.measurements
                    if each.has_worked
                ]
                pairs = [(params, number) for params, number in found if math.isfinite(number)][: 4 * _MOST_TRIALS]
                if 2 * len(pairs) >= len(self._chosen):
                    break
            self._forecasts[name] = self._fitted(name, pairs) if pairs else None
        return self._forecasts[name]

    def _fitted(self, name: str, pairs: list[tuple[Any, float]]) -> Forecast:
        x, values = self.features([params for params, _ in pairs]), np.array([number for _, number in pairs])
        is_penalty = are_penalties(values, x) | are_penalties(-values, x)
        if 0 < is_penalty.sum() < len(values):
            _log.warning("%d values of %s look like penalties, and are left out of its model.", is_penalty.sum(), name)
            x, values = x[~is_penalty], values[~is_penalty]
        with one_blas_thread(), np.errstate(all="ignore"):
            return Forecast(x, values, self._prior)

    def useful(self, name: str) -> Forecast | None:
        forecast = self.forecast(name)
        return forecast if forecast is not None and forecast.is_useful else None

    def quality_text(self, name: str) -> str:
        forecast = self.forecast(name)
        if forecast is None:
            return f"{name} has not been measured."
        if forecast.spread == 0 and forecast.points > 1:
            return f"{name} has been the same in every result."
        if forecast.is_useful:
            share = min(forecast.explained, 0.999)
            return f"The model of {name} explains {share:.1%} of the variation in results that it had not seen."
        return (
            f"The model of {name} predicts results that it has not seen no better than chance, from {forecast.points} "
            "points, so it says nothing of what the variables do."
        )

    def _with_quality(self, frame: pd.DataFrame) -> pd.DataFrame:
        forecasts = {name: self.forecast(name) for name in self.names}
        frame.attrs["r2"] = {name: math.nan if own is None else own.explained for name, own in forecasts.items()}
        frame.attrs["better_than_chance"] = {name: self.useful(name) is not None for name in self.names}
        for name in self.names:
            _log.log(logging.INFO if self.useful(name) else logging.WARNING, "%s", self.quality_text(name))
        return frame

    def _why_little_is_known(self, params: Params) -> str | None:
        try:
            return self.goal.why_outside(params, is_measured=True)
        except SwarmtuneError:  # a function in `requires` that the checkpoint could not hold
            return None

    def predict(self, points: Any) -> pd.DataFrame:
        space, is_frame = self.goal.variables, isinstance(points, pd.DataFrame)
        named = as_points("points", points[[name for name in points if name in space]] if is_frame else points, space)
        for number, params in enumerate(named):
            for name, value in params.items():
                variable = space[name]
                is_placed = (
                    name in self.cube.names and not isinstance(variable, Choice) and (value > 0 or not variable.log)
                )
                if not (is_placed or variable.contains(value)):
                    with located(f"points, point {number}"):
                        raise SwarmtuneError(
                            f"nothing is known of {name} = {value!r}, which is outside {summary(variable)}."
                        )
        for reason, count in Counter(filter(None, map(self._why_little_is_known, named))).items():
            _log.warning("Little is known where %d of the points lie: %s.", count, reason)
        x, columns = self.features(named), dict[str, Floats]()
        blocks = np.array_split(x, len(x) // _BLOCK + 1)
        for name in self.names:
            forecast = self.forecast(name)
            with np.errstate(all="ignore"):
                found = (
                    np.hstack([forecast.interval(block) for block in blocks])
                    if forecast
                    else np.full((3, len(x)), np.nan)
                )
            ends = (f"{end} (interval)" if end in self.names else end for end in (f"{name}_low", f"{name}_high"))
            columns |= dict(zip((name, *ends), found, strict=True))
        return self._with_quality(pd.DataFrame(columns, index=points.index if is_frame else None))

    @functools.cached_property
    def _redrawn(self) -> list[Floats]:
        """The features of random points, and of the same with each variable in turn drawn anew."""
        cube, region = self.cube, Region(self.goal.variables, self.goal.requires, 0)
        generator = np.random.default_rng(0)
        first, second = (cube.units(region.draw(generator, _SAMPLES)) for _ in range(2))
        redrawn = [first, *(np.where(np.arange(cube.dim) == d, second, first) for d in range(cube.dim))]
        mended = (cube.units(region.mended(cube.coordinates(units))) for units in redrawn)
        return [cube.features(cube.settle(units, missing=np.nan)) for units in mended]

    def shares(self, name: str) -> dict[str, float]:
        """Each variable's total effect by Jansen's estimator, as a share of their sum. Empty where nothing is known."""
        if (forecast := self.useful(name)) is None:
            return {}
        with np.errstate(all="ignore"):
            first, *redrawn = (forecast.middle(x) for x in self._redrawn)
            effects = np.array([(((other - first) / (np.ptp(first) or 1.0)) ** 2).mean() for other in redrawn])
        found = dict(zip(self.cube.names, (effects / (effects.sum() or 1.0)).tolist(), strict=True))
        return {variable: found.get(variable, 0.0) for variable in self.goal.variables}

    def importance(self) -> pd.DataFrame:
        columns = {name: self.shares(name) for name in self.names}
        return self._with_quality(
            pd.DataFrame(columns, index=pd.Index(self.goal.variables, name="variable"), dtype=float)
        )
