"""What all the results say about the objective, the limits and failures, anywhere in the space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from swarmtune.arrays import Bools, Floats, Ints
from swarmtune.models.constraints import signed
from swarmtune.models.failures import chance_of_failure
from swarmtune.models.regression import Prior, Regression, Sample, best_and_spread, most_probable_warp, pooled
from swarmtune.models.warps import LOG_ABOVE, LOG_BELOW, SQUEEZED, Warp
from swarmtune.spaces.cube import Cube
from swarmtune.strategies.auto.archive import Archive
from swarmtune.strategies.protocol import Saved

_MOST_RESULTS, _MOST_AT_THE_END = 160, 400
_MOST_LIMITS = 8  # with models of their own; the others share one
_WARM_STEPS = 12
_RULED_OUT = 1e3  # in logs of a chance
_RELEARN, _AFRESH = 1.06, 1.3  # by how much the results must have grown


@dataclass(frozen=True)
class WholeSurrogate:
    units: Floats  # of the results that worked
    violations: Floats
    pending: Floats
    objectives: list[Regression]
    warps: list[Warp]
    limits: list[tuple[Regression, float]]  # each is broken where it lies above that level
    failure: tuple[Regression, float] | None
    known: Floats  # the features of all results
    failed: Bools

    def log_chance(self, x: Floats, measurements: float = np.inf) -> Floats:
        """That the mean of so many measurements keeps every limit, and that they do not fail."""
        total = np.zeros(len(x))
        for model, level in self.limits:
            mean, deviation = model.marginal(x)
            total += log_ndtr((level - mean) / np.sqrt(deviation**2 + model.noise / measurements))
        if self.failure is not None:
            model, level = self.failure
            mean, deviation = model.marginal(x)
            total += 2 * log_ndtr((level - mean) / np.sqrt(deviation**2 + model.noise))
            # The objective's model may promise so much beyond an edge that no mere chance would outweigh it.
            total -= _RULED_OUT * (chance_of_failure(x / model.lengths, self.known / model.lengths, self.failed) > 0.35)
        return total

    def expected_violation(self, x: Floats) -> Floats:
        return sum((np.maximum(model.mean(x) - level, 0.0) for model, level in self.limits), np.zeros(len(x)))


class WholeModeller(Saved):
    """Fits the models, and starts each fit from what the last one learnt."""

    saved = ("_thetas", "_learnt_at", "_afresh_at", "_warps")

    def __init__(self, cube: Cube, results: Archive, is_noisy: bool) -> None:
        self._cube, self._results, self._is_noisy = cube, results, is_noisy
        self._prior, self._rough_prior = Prior(cube, is_noisy), Prior(cube, is_noisy=True)
        self.forget()

    def forget(self) -> None:
        self._thetas: dict[str, list[float]] = {}  # by model
        self._learnt_at = self._afresh_at = 0
        self._warps: dict[str, str] = {}  # by model

    def fit(self, is_final: bool = False) -> WholeSurrogate | None:
        """None if too few results have worked."""
        results, failed = self._results, self._results.unusable()
        if (~failed).sum() < 2:
            return None
        features, count = self._cube.features(results.units), results.added
        # Under noise the best are partly the luckiest, but the model must know the places that matter.
        rows = best_and_spread(features, results.standing, _MOST_AT_THE_END if is_final else _MOST_RESULTS)
        worked = rows[~failed[rows]]
        pending = np.reshape(
            [] if is_final else list(results.out.values())[-_MOST_RESULTS // 2 :], (-1, self._cube.dim)
        )
        unseen = np.vstack([self._cube.features(pending), features[rows[failed[rows]]]])
        is_afresh = is_final or count >= _AFRESH * self._afresh_at
        is_learning = is_afresh or count >= _RELEARN * self._learnt_at
        self._afresh_at = count if is_afresh else self._afresh_at
        self._learnt_at = count if is_learning else self._learnt_at

        def model(key: str, sample: Sample, prior: Prior, unseen: Floats | None, fresh: Any = None) -> Regression:
            before = np.array(self._thetas[key]) if key in self._thetas else None
            fits = [prior.most_probable(sample, before, _WARM_STEPS)] if is_learning and before is not None else []
            if is_afresh or before is None:
                fits.append(prior.most_probable(sample) if fresh is None else (fresh, prior.loss(fresh, sample)[0]))
            if fits:
                self._thetas[key] = min(fits, key=lambda fit: fit[1])[0].tolist()
            return Regression(sample, prior, np.array(self._thetas[key]), unseen)

        def limit(key: str, own: Ints, column: Floats, prior: Prior, unseen: Floats | None) -> tuple[Regression, float]:
            middle, spread = column.mean(), column.std() or 1.0
            return model(key, pooled(features[own], (column - middle) / spread), prior, unseen), -middle / spread

        objectives, warps = [], []
        for k, values in enumerate(results.objectives[worked].T):
            x, key, fresh = features[worked], f"objective {k}", None
            if is_afresh:
                self._warps[key], fresh = most_probable_warp([SQUEEZED, LOG_ABOVE, LOG_BELOW], x, values, self._prior)
            warps.append(Warp(self._warps[key], values))
            objectives.append(model(key, pooled(x, warps[-1](values)), self._prior, unseen, fresh))
        columns = self._limits(worked)
        limits = [limit(f"limit {k}", worked, column, self._prior, unseen) for k, column in enumerate(columns.T)]
        failure = (
            limit("failure", rows, np.where(failed[rows], 0.5, -0.5), self._rough_prior, None)
            if failed[rows].any()
            else None
        )
        violations = np.maximum(results.constraints[worked], 0.0).sum(axis=1)
        return WholeSurrogate(
            results.units[worked], violations, pending, objectives, warps, limits, failure, features[rows], failed[rows]
        )

    def _limits(self, rows: Ints) -> Floats:
        """Squeezed far from 0. One that is never near to being broken needs no model."""
        units = self._results.units[rows]
        columns = np.arcsinh(signed(units - units[self._results.costs[rows].argmin()], self._results.constraints[rows]))
        is_open: Bools = (columns.max(axis=0, initial=-np.inf) + np.ptp(columns, axis=0)) > 0
        columns = columns[:, is_open]
        if columns.shape[1] <= _MOST_LIMITS:
            return columns
        order = np.argsort(-(columns > 0).mean(axis=0), kind="stable")
        own, shared = np.sort(order[: _MOST_LIMITS - 1]), order[_MOST_LIMITS - 1 :]
        return np.column_stack([columns[:, own], columns[:, shared].max(axis=1)])
