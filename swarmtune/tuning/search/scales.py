"""Puts the runs of unlike instances on one scale, so that candidates need not have run on the same ones."""

import numpy as np
from scipy import special

from swarmtune.arrays import Floats
from swarmtune.tuning.scores import Runs, by_instance, normal_scores, scored

_KNEE, _BEST = 0.7, 0.05  # quantiles of an instance's scores
_FARTHEST = 1e4  # above the knee, in spreads
_FAILURE_MARGIN, _TRAP_LEVEL = 2.0, 1e-3


class _Scale:
    """One instance's. It pulls in the scores above the knee, whose exact badness is of no interest."""

    def __init__(self, scores: Floats, failed: np.ndarray, is_rank: bool) -> None:
        successes = scores[~failed]
        self._knee, self._spread, warped = 0.0, 1.0, np.zeros(len(scores))
        if is_rank and len(successes):
            successes = normal_scores(successes)
        if len(successes):
            ordered = np.sort(successes)
            best, self._knee = ordered[int(_BEST * len(ordered))], ordered[int(_KNEE * len(ordered))]
            above = ordered[ordered > self._knee]
            self._spread = self._knee - best or (above[len(above) // 2] - self._knee if len(above) else 0.0)
            self._spread = max(self._spread, (self._knee - ordered[0]) / 5)  # a rare, far better score is no outlier
            relative = np.minimum(successes - self._knee, _FARTHEST * self._spread) / (self._spread or 1.0)
            warped[~failed] = np.minimum(relative, 0.0) + np.log1p(np.maximum(relative, 0.0))
        self._worst = float(warped.max())
        warped[failed] = self._worst + _FAILURE_MARGIN
        self._centre, self._deviation = float(warped.mean()), float(warped.std())
        self.values = (warped - self._centre) / (self._deviation or 1.0)
        self.unit = float(self._spread * self._deviation)

    def score_of(self, values: Floats) -> Floats:
        """Never beyond the worst success, past which the inverse would explode."""
        warped = self._centre + self._deviation * values
        return self._knee + self._spread * (np.minimum(warped, 0.0) + np.expm1(np.clip(warped, 0.0, self._worst)))


class Scales:
    """`values` has each run's score, with mean 0 and deviation 1 on each instance.

    `weights` has, for each of the `instances`, how much a step in its values moves a candidate's mean score.
    """

    def __init__(self, runs: Runs, score: str) -> None:
        scores, failed, parts = scored(runs.cost, score), ~np.isfinite(runs.cost), by_instance(runs.instance)
        self.instances = np.array([runs.instance[part[0]] for part in parts])
        self._scales = [_Scale(scores[part], failed[part], score == "rank") for part in parts]
        self.values = np.empty(len(scores))
        for part, scale in zip(parts, self._scales, strict=True):
            self.values[part] = scale.values
        units = np.array([scale.unit for scale in self._scales])
        units = units / units.max() if units.any() else np.ones(len(units))
        failures, counts = np.array([[failed[part].sum(), len(part)] for part in parts]).T
        # A failure counts on an instance whose costs are small, too.
        units = np.where(failures > 0, np.maximum(units, units.mean()), units)
        # One that fails where the others work is a trap for candidates, and weighs as much as all together.
        elsewhere = (failures.sum() - failures + 0.5) / (counts.sum() - counts + 1)
        units = np.where(special.bdtrc(failures - 1, counts, elsewhere) < _TRAP_LEVEL, units.sum(), units)
        self.weights: Floats = units / units.sum()

    def mean_score(self, values: Floats) -> Floats:
        """From (points, instances) values back to each point's mean score. For "rank" that is a mean normal score."""
        return sum(scale.score_of(own) / len(self._scales) for scale, own in zip(self._scales, values.T, strict=True))  # type: ignore[return-value]
