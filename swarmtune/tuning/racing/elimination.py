"""Which candidates a table of costs rules out. Rows are (instance, seed) pairs, columns are candidates."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from swarmtune.arrays import Bools, Floats

TESTS = ("friedman", "t", "wilcoxon")
_FAILURE_LEVEL = 0.05


class Friedman(NamedTuple):
    rank_sums: Floats
    statistic: float
    p_value: float  # NaN when every row is all ties
    least_difference: float  # Conover's: rank sums further apart than this differ


def friedman(table: Floats, alpha: float) -> Friedman:
    rows, columns = table.shape
    ranks = stats.rankdata(table, axis=1)
    rank_sums, squares = ranks.sum(axis=0), float((ranks**2).sum())
    spread = squares - rows * columns * (columns + 1) ** 2 / 4
    if spread <= 0 or rows < 2:
        return Friedman(rank_sums, math.nan, math.nan, math.nan)
    statistic = (columns - 1) * float(((rank_sums - rows * (columns + 1) / 2) ** 2).sum()) / spread
    freedom = (rows - 1) * (columns - 1)
    residual = max(0.0, rows * squares - float((rank_sums**2).sum()))
    least_difference = special.stdtrit(freedom, 1 - alpha / 2) * math.sqrt(2 * residual / freedom)
    return Friedman(rank_sums, statistic, float(special.chdtrc(columns - 1, statistic)), float(least_difference))


def survivors(table: Floats, test: str, alpha: float) -> Bools:
    """The columns that the test cannot show to be worse than the best one. The costs must be finite."""
    rows, columns = table.shape
    if rows < 2 or columns < 2:
        return np.ones(columns, dtype=bool)
    if test == "friedman" and columns > 2:
        outcome = friedman(table, alpha)
        if not outcome.p_value < alpha:
            return np.ones(columns, dtype=bool)
        return outcome.rank_sums - outcome.rank_sums.min() <= outcome.least_difference
    if test == "friedman":
        # Two columns are compared by their ranks too (the sign test), so that no instance's scale matters.
        wins, losses = int((table[:, 0] < table[:, 1]).sum()), int((table[:, 0] > table[:, 1]).sum())
        differ = 2 * special.bdtr(min(wins, losses), wins + losses, 0.5) < alpha
        return np.array([not differ or wins > losses, not differ or losses > wins])
    table = table / max(float(np.abs(table).max()), 1e-300)  # squares of huge costs would overflow
    behind = table - table[:, [table.mean(axis=0).argmin()]]
    return ~(_worse_by_t(behind, alpha) if test == "t" else _worse_by_signed_ranks(behind, alpha))


def fails_more_often(failed: Bools, others_failed: Bools) -> bool:
    """From paired (rounds, instances) failures: by the sign test, or by always failing where the other never does."""
    alone, others_alone = int((failed & ~others_failed).sum()), int((others_failed & ~failed).sum())
    is_systematic = len(failed) > 1 and bool((failed.all(axis=0) & ~others_failed.any(axis=0)).any())
    is_significant = special.bdtr(others_alone, alone + others_alone, 0.5) < _FAILURE_LEVEL
    return alone > others_alone and bool(is_systematic or is_significant)


def _worse_by_t(behind: Floats, alpha: float) -> Bools:
    rows = len(behind)
    standard_error = behind.std(axis=0, ddof=1) / math.sqrt(rows)
    return behind.mean(axis=0) > special.stdtrit(rows - 1, 1 - alpha / 2) * standard_error


def _worse_by_signed_ranks(behind: Floats, alpha: float) -> Bools:
    worse = np.zeros(behind.shape[1], dtype=bool)
    for column, differences in enumerate(behind.T):
        differences = differences[differences != 0]
        if 2.0 ** -len(differences) < alpha / 2:  # with fewer rows not even all losses are significant
            exact = len(differences) <= 50 and len(np.unique(np.abs(differences))) == len(differences)
            outcome = stats.wilcoxon(differences, alternative="greater", method="exact" if exact else "approx")
            worse[column] = outcome.pvalue < alpha / 2
    return worse
