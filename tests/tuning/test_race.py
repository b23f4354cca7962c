import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats

from studies.race_oracle import disagreements
from swarmtune.tuning.racing.elimination import TESTS, friedman, survivors
from swarmtune.tuning.scores import SCORES, scored
from swarmtune.tuning.verdict.validation import paired_gain
from tests.helpers import has_irace

tables = arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=9), elements=some.integers(-3, 3))


@pytest.mark.parametrize(
    ("rows", "rank_sums", "statistic", "p_value", "difference", "kept"),
    [
        ("1234 2134 1243 1324 2134", [7, 9, 15, 19], 10.92, 0.01217, 5.1866, [0, 1]),
        ("0012 0003 0122 1023 0011", [8, 8, 15, 19], 12.7143, 0.00530, 3.5580, [0, 1]),
        ("123 123 123 123 123", [5, 10, 15], 10, 0.00674, 0, [0]),
        ("123 231 312 132 213", [9, 10, 11], 0.4, 0.81873, None, [0, 1, 2]),
        ("000 000 000 000 000", [10, 10, 10], math.nan, math.nan, None, [0, 1, 2]),
    ],
)
def test_worked_examples(rows, rank_sums, statistic, p_value, difference, kept):
    table = np.array([list(row) for row in rows.split()], dtype=float)
    outcome = friedman(table, 0.05)
    assert outcome.rank_sums.tolist() == rank_sums
    assert outcome.statistic == pytest.approx(statistic, abs=5e-5, nan_ok=True)
    assert outcome.p_value == pytest.approx(p_value, abs=5e-6, nan_ok=True)
    assert difference is None or outcome.least_difference == pytest.approx(difference, abs=5e-5)
    assert np.flatnonzero(survivors(table, "friedman", 0.05)).tolist() == kept


@given(tables)
def test_friedman_agrees_with_scipy(table):
    if table.shape[1] > 2 and np.ptp(table, axis=1).any():
        assert friedman(table, 0.05).p_value == pytest.approx(stats.friedmanchisquare(*table.T).pvalue)


@pytest.mark.parametrize(("test", "oracle"), [("t", stats.ttest_rel), ("wilcoxon", stats.wilcoxon)])
@pytest.mark.parametrize("alpha", [0.01, 0.2])
def test_paired_tests_agree_with_scipy(test, oracle, alpha):
    table = np.random.default_rng(1).normal(size=(12, 40)) + np.linspace(0, 2, 40)
    best = table.mean(axis=0).argmin()
    expected = [j == best or oracle(table[:, j], table[:, best]).pvalue >= alpha for j in range(40)]
    assert survivors(table, test, alpha).tolist() == expected and 1 < sum(expected) < 40


@given(tables, some.sampled_from(TESTS), some.sampled_from([1e-200, 1e200]))
def test_somebody_survives_at_any_scale_and_ties_drop_nobody(table, test, scale):
    assert survivors(table * scale, test, 0.05).any()
    assert survivors(np.repeat(table[:, :1], 4, axis=1), test, 0.05).all()


def test_two_candidates_are_never_split_without_a_significant_test():
    assert survivors(np.tile([1.0, 2.0], (5, 1)), "friedman", 0.05).tolist() == [True, True]  # p = 0.0625
    assert survivors(np.tile([1.0, 2.0], (6, 1)), "friedman", 0.05).tolist() == [True, False]


def test_eliminations_agree_with_irace():
    if not has_irace():
        pytest.skip("irace is not installed (Debian: r-cran-irace)")
    counts = disagreements(1000)
    assert counts["tables with ties"] > 300 and counts["tables with a drop"] > 300
    assert counts["disagreements"] == 0


@given(some.lists(some.floats(), min_size=1), some.sampled_from(SCORES))
def test_a_failure_scores_worse_than_any_success(costs, score):
    costs = np.array([*costs, np.nan, 1.0])
    scores, succeeded = scored(costs, score), np.isfinite(costs)
    assert np.isfinite(scores).all() and scores[~succeeded].min() > scores[succeeded].max()


def test_the_gain_agrees_with_scipy_on_round_means():
    baseline, challenger = np.random.default_rng(0).normal(size=(2, 30, 5))
    baseline += 0.3
    gain = paired_gain(baseline.ravel(), challenger.ravel(), 30, "mean")
    oracle = stats.ttest_rel(baseline.mean(axis=1), challenger.mean(axis=1))
    assert [gain["p_value"], gain["low"], gain["high"]] == pytest.approx([oracle.pvalue, *oracle.confidence_interval()])


def test_a_few_equal_gains_are_not_called_significant():
    assert paired_gain(np.ones(3), np.zeros(3), 1, "rank")["p_value"] == 0.25
    assert paired_gain(np.ones(30), np.ones(30), 6, "mean")["p_value"] == 1.0
