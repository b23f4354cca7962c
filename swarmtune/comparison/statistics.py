"""The tests behind a comparison's table."""

import math

import numpy as np
from scipy import stats

from swarmtune.arrays import Floats


def rank_sum(errors: Floats, reference: Floats) -> tuple[float, bool]:
    """The two-sided p-value of Wilcoxon's rank-sum test, and whether `errors` tend to be the lower."""
    both = np.concatenate([errors, reference])
    if not (len(errors) and len(reference)) or (both == both[0]).all():
        return 1.0, False
    outcome = stats.mannwhitneyu(errors, reference)
    return float(outcome.pvalue), bool(outcome.statistic < len(errors) * len(reference) / 2)


def pooled_t(reference: Floats, errors: Floats) -> float:
    """Student's two-sample t, as in the ALPSO-II paper: negative where the reference has the lower mean."""
    both = np.concatenate([reference, errors])
    if min(len(reference), len(errors)) < 2 or not np.isfinite(both).all():
        return math.nan
    scale = float(np.abs(both).max()) or 1.0  # squares of errors like 1e-200 would vanish
    a, b = reference / scale, errors / scale
    pooled = (((a - a.mean()) ** 2).sum() + ((b - b.mean()) ** 2).sum()) / (len(both) - 2)
    difference, error = float(a.mean() - b.mean()), math.sqrt(pooled * (1 / len(a) + 1 / len(b)))
    if error == 0:
        return math.copysign(math.inf, difference) if difference else 0.0
    return difference / error
