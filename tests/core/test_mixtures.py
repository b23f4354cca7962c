"""Tight rules: mixtures, whole percent, many shares, and few nonzeros."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from scipy import optimize, stats

import swarmtune as st
from swarmtune.core.goal import checked_goal
from swarmtune.spaces.rules import Rule
from swarmtune.strategies.region import Region


def shares(count, variable):
    return {f"w{k}": variable for k in range(count)}


def total(space):
    return " + ".join(space)


def asked(space, requires, algo="auto", budget=24, **options):
    opt, rows = st.optimizer(algo, space, budget=budget, seed=1, requires=requires, parallel=4, **options), []
    while not opt.done:
        batch = opt.ask()
        rows += batch.x.tolist()
        opt.tell(batch.ids, ((batch.x - np.arange(batch.x.shape[1]) % 3) ** 2).sum(axis=1))
    return np.array(rows)


PERCENT, MANY = shares(8, st.Int(0, 100)), shares(30, st.Float(0, 1))
CASES = {
    "whole percent": (PERCENT, f"{total(PERCENT)} == 100", lambda x: x.sum() == 100),
    "many shares": (MANY, f"{total(MANY)} <= 1", lambda x: sum(x.tolist()) <= 1),
    "two equalities": (
        PERCENT,
        [f"{total(PERCENT)} == 100", "w0 == 2 * w1 and w2 + w3 >= 60"],
        lambda x: x.sum() == 100 and x[0] == 2 * x[1] and x[2] + x[3] >= 60,
    ),
    "nonzero": (
        MANY,
        [f"{total(MANY)} == 1", f"nonzero({', '.join(MANY)}) <= 3"],
        lambda x: abs(x.sum() - 1) < 1e-9 and np.count_nonzero(x) <= 3,
    ),
    "counted comparisons": (
        PERCENT,
        [f"{total(PERCENT)} == 100", " + ".join(f"({name} > 0)" for name in PERCENT) + " <= 2"],
        lambda x: x.sum() == 100 and np.count_nonzero(x) <= 2,
    ),
    "a function": (
        shares(12, st.Float(0, 1)),
        [total(shares(12, None)) + " == 1", lambda p: sum(value > 0 for value in p.values()) <= 3],
        lambda x: abs(x.sum() - 1) < 1e-9 and np.count_nonzero(x) <= 3,
    ),
    "SciPy's": ([(0, 1)] * 20, optimize.LinearConstraint(np.ones(20), 0.5, 1), lambda x: 0.5 <= x.sum() <= 1),
    "awkward weights": (
        shares(4, st.Int(0, 60)),
        "17 * w0 + 23 * w1 + 31 * w2 + 47 * w3 == 2500",
        lambda x: x @ [17, 23, 31, 47] == 2500,
    ),
}


@pytest.mark.parametrize("algo", ["auto", "pso"])
@pytest.mark.parametrize("case", CASES)
def test_every_point_is_allowed_and_new(case, algo):
    space, requires, holds = CASES[case]
    rows = asked(space, requires, algo)
    assert len(rows) == 24 and all(map(holds, rows))
    assert len(np.unique(rows.round(9), axis=0)) >= (24 if algo == "auto" else 8)


def test_a_small_mixture_is_gone_through_exactly():
    space = shares(4, st.Float(0, 1, step=0.1))
    rows = asked(space, f"{total(space)} == 0.3", budget=99)
    assert sorted(np.rint(10 * rows).tolist()) == [
        list(p) for p in itertools.product(range(4), repeat=4) if sum(p) == 3
    ]


def test_rules_that_contradict_each_other_are_refused():
    with pytest.raises(st.SwarmtuneError, match="allows no"):
        asked(MANY, [f"{total(MANY)} <= 1", "w0 + w1 >= 1.5"])


@given(some.lists(some.integers(0, 99), min_size=2, max_size=9))
def test_a_point_on_a_limit_is_allowed_however_its_sum_rounds(cents):
    point, limit = {f"w{k}": amount / 100 for k, amount in enumerate(cents)}, sum(cents) / 100
    for text in (f"{total(point)} <= {limit}", f"{total(point)} >= {limit}", f"{total(point)} - {limit} <= 0"):
        assert Rule(text).holds(point)
    assert not Rule(f"{total(point)} < {limit}").holds(point) and not Rule(f"{total(point)} <= {limit - 1e-9}").holds(
        point
    )


def test_mixtures_are_drawn_evenly():
    space = shares(5, st.Float(0, 1))
    goal = checked_goal(space, "minimize", f"{total(space)} == 1", None)
    points = Region(goal.variables, goal.requires, 1).draw(np.random.default_rng(1), 300)
    assert stats.kstest(points[:, 0], stats.beta(1, 4).cdf).statistic < 0.1


def test_the_nearest_allowed_point_is_scipys():
    space, start = shares(4, st.Float(0, 1)), np.array([0.9, 0.7, 0.1, 0.3])
    goal = checked_goal(space, "minimize", f"{total(space)} == 1", None)
    rule = optimize.LinearConstraint(np.ones(4), 1, 1)
    exact = optimize.minimize(lambda x: ((x - start) ** 2).sum(), start, bounds=[(0, 1)] * 4, constraints=rule).x
    np.testing.assert_allclose(Region(goal.variables, goal.requires, 1).project(start), exact, atol=1e-6)
