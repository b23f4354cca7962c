"""A model of one measured quantity for people to read, checked on results that it has not seen."""

import math

import numpy as np
from scipy import special

from swarmtune.arrays import Floats
from swarmtune.models.regression import Prior, Regression, most_probable_warp, pooled
from swarmtune.models.warps import LOG_ABOVE, LOG_BELOW, PLAIN, Warp

_LUCK = 6.0  # points' worth of variation that a model can explain by luck
_FOLDS, _FEWEST = 5, 6
_SIGNIFICANCE, _LEAST_EXPLAINED = 0.005, 0.1
_FOR_PLAIN = 0.25  # log odds per point: results that crowd near the best make any logarithm look likely
_LEAST_WIDENING = 0.85  # a search's points crowd together, so small errors among them say little about other places


def _ranks(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[places]


class Forecast:
    """`explained` is the share of the variation, on the model's own scale, that it predicted in unseen results.

    Where that is no better than chance, `is_useful` is False and it predicts the same everywhere.
    """

    def __init__(self, x: Floats, values: Floats, prior: Prior) -> None:
        self._values, self.explained, self.is_useful = values, math.nan, False
        place = np.unique(x, axis=0, return_inverse=True)[1].ravel()
        self.points = int(place.max()) + 1
        if self.points < _FEWEST or values.min() == values.max():
            return
        kind, theta = most_probable_warp([PLAIN, LOG_ABOVE, LOG_BELOW], x, values, prior, 3 + _FOR_PLAIN * self.points)
        self._warp = Warp(kind, values)
        warped, thetas = self._warp(values), [theta]
        fold = (np.random.default_rng(0).permutation(self.points) % _FOLDS)[place]
        means, deviations = np.empty((2, len(values)))
        for is_unseen in fold == np.arange(_FOLDS)[:, None]:
            sample = pooled(x[~is_unseen], warped[~is_unseen])
            thetas.append(prior.most_probable(sample)[0])
            model = Regression(sample, prior, thetas[-1])
            means[is_unseen], doubt = model.marginal(x[is_unseen])
            deviations[is_unseen] = np.sqrt(doubt**2 + model.noise)
        # What the folds disagree on in the lengths is doubt too.
        self._models = [Regression(pooled(x, warped), prior, own) for own in thetas]
        self.explained = float(1 - ((warped - means) ** 2).mean())
        by_point = (np.bincount(place, column) / np.bincount(place) for column in (warped, means))
        self.is_useful = (
            self.explained > max(_LEAST_EXPLAINED, _LUCK / (self.points + 1))
            and _chance_of_agreeing(*by_point) < _SIGNIFICANCE
        )
        self._widening = max(_LEAST_WIDENING, float(np.sqrt((((warped - means) / deviations) ** 2).mean())))

    @property
    def spread(self) -> float:
        return float(np.ptp(self._values))

    def middle(self, x: Floats) -> Floats:
        if not self.is_useful:
            return np.full(len(x), (self._values / len(self._values)).sum())
        return self._warp.undone(np.mean([model.mean(x) for model in self._models], axis=0))

    def interval(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The middle, and the ends between which 95% of new measurements should fall."""
        count, middle = len(self._values), self.middle(x)
        quantile = special.stdtrit(max(1, self.points - 2), 0.975)
        if not self.is_useful:
            spread = (
                math.hypot(*(self._values - middle[:1])) / math.sqrt(count - 1) if count > 1 and len(x) else math.nan
            )
            reach = quantile * spread * math.sqrt(1 + 1 / count)
            return middle, middle - reach, middle + reach
        means, deviations = np.array([model.marginal(x) for model in self._models]).transpose(1, 0, 2)
        variance = (deviations**2).mean(axis=0) + means.var(axis=0) + np.mean([model.noise for model in self._models])
        reach = self._widening * quantile * np.sqrt(variance)
        return middle, self._warp.undone(means.mean(axis=0) - reach), self._warp.undone(means.mean(axis=0) + reach)


def _chance_of_agreeing(a: Floats, b: Floats) -> float:
    """As well as this in their order, if they had nothing to do with each other (Spearman's test)."""
    if not (np.ptp(a) and np.ptp(b)):
        return 1.0
    rho, freedom = min(np.corrcoef(_ranks(a), _ranks(b))[0, 1], 1 - 1e-12), len(a) - 2
    return float(special.stdtr(freedom, -rho * math.sqrt(freedom / (1 - rho**2 + 1e-12))))
