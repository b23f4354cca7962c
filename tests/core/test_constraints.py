"""Conditions as people write them: honoured or refused, and never reversed."""

import copy
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from scipy import optimize

import swarmtune as st
from swarmtune.spaces.rules import Rule
from tests.helpers import PLANE, bowl, drive

BOX = [(-5, 5)] * 2
BOTH = pytest.mark.parametrize(("algo", "budget"), [("pso", 1500), ("auto", 200)])
WANTED = np.array([0.5, 0.3, 0.15, 0.05])


@pytest.mark.parametrize(
    ("text", "excesses"),
    [
        ("a <= 3", [-1]),
        ("1 ≤ a^2 < b", [-3, -1]),
        ("a + b = 7.5 ± 0.1", [-0.6, 0.4]),
        ("abs(a - b) >= sqrt(16) or kind == 'x=y'", [0]),
        ("`out put` > 0 and out.mass != 1", [-1, 1]),
        ("missing > 3", []),
    ],
)
def test_a_rule_gives_what_it_exceeds_by(text, excesses):
    values = {"a": 2, "b": 5, "kind": "x=y", "out put": 1, "out.mass": 1}
    assert Rule(text).excesses(values) == pytest.approx(excesses)


@given(
    some.lists(
        some.sampled_from([*"()+-*/^<>a1,", "==", " and ", "log(", "'x'", "+- 1", "__import__", "."]), max_size=9
    )
)
def test_any_text_is_a_rule_or_a_clear_error(tokens):
    try:
        verdict = Rule("".join(tokens)).holds({"a": 0.0})
    except st.SwarmtuneError as error:
        assert repr("".join(tokens))[:40] in str(error)
    else:
        assert isinstance(verdict, bool)


@pytest.mark.parametrize(
    "text", ["a", "open('f') < 1", "a.real() < 1", "[a][0] < 1", "(lambda: 1)() < 2", "a < 1 +- 2"]
)
def test_code_is_not_a_rule(text):
    with pytest.raises(st.SwarmtuneError):
        Rule(text)


@BOTH
@pytest.mark.parametrize("noisy", [False, True])
def test_no_point_that_is_ruled_out_is_evaluated_and_the_edge_is_reached(algo, budget, noisy):
    def f(x):
        assert x[0] + 1 < x[1]
        return bowl(x)

    result = st.minimize(f, BOX, algo=algo, budget=budget, seed=1, noisy=noisy, requires=lambda x: x[0] + 1 < x[1])
    assert result.nfev == budget and result.fun == pytest.approx(0.5, abs=0.05)


@BOTH
def test_a_tiny_allowed_region_is_searched(algo, budget):
    result = st.minimize(bowl, BOX, algo=algo, budget=budget, seed=1, requires="(x0 - 4)^2 + (x1 - 0.3)^2 < 0.01")
    assert result.x == pytest.approx([3.9, 0.3], abs=0.03)


@pytest.mark.parametrize("algo", ["pso", "auto"])
def test_a_finite_space_ends_with_its_allowed_points(algo):
    space = dict.fromkeys("ab", st.Int(1, 5))
    assert st.minimize(lambda p: p["a"], space, algo=algo, budget=99, seed=1, unique=True, requires="a < b").nfev == 10
    with pytest.raises(st.SwarmtuneError, match="allows none"):
        st.minimize(lambda p: p["a"], space, algo=algo, budget=99, seed=1, unique=True, requires="a > 9")


@BOTH
@pytest.mark.parametrize(
    "option",
    [
        {"requires": "x0 + x1 + x2 + x3 == 1"},
        {"constraints": optimize.LinearConstraint(np.ones(4), 1, 1)},
        {"constraints": {"type": "eq", "fun": lambda w, total: w.sum() - total, "args": (1,)}},
    ],
)
def test_weights_that_sum_to_one(algo, budget, option):
    def f(w):
        assert abs(w.sum() - 1) < 1e-9 and w.min() >= 0
        return ((w - WANTED) ** 2).sum()

    assert st.minimize(f, [(0, 1)] * 4, algo=algo, budget=budget, seed=1, **option).fun < 1e-5


@BOTH
def test_a_curved_equality_agrees_with_slsqp(algo, budget):
    circle = optimize.NonlinearConstraint(lambda x: x @ x, 4, 4)
    theirs = optimize.minimize(np.sum, [-1, 0], method="SLSQP", constraints=circle)
    ours = st.minimize(np.sum, BOX, algo=algo, budget=budget, seed=1, constraints=circle)
    assert ours.fun == pytest.approx(theirs.fun, abs=1e-3)


@BOTH
def test_named_constraints_on_outputs(algo, budget):
    def simulate(p):
        return {"value": p["x"] ** 2 + p["y"] ** 2, "gain": p["x"] + p["y"], "mass": p["x"]}

    rules = ["gain == 1 +- 0.05", "mass <= 0.25"]
    result = st.minimize(simulate, PLANE, algo=algo, budget=budget, seed=1, constraints=rules, keep_evaluations=True)
    table = result.evaluations
    assert result.feasible and result.fun == pytest.approx(0.25**2 + 0.7**2, abs=0.02) and len(table) == budget
    assert ((table["violation"] == 0) == ((table["gain"] - 1).abs().le(0.05) & (table["mass"] <= 0.25))).all()
    with pytest.raises(st.SwarmtuneError, match=r"needs the output 'mas'.*gain, mass"):
        st.minimize(simulate, PLANE, algo=algo, budget=budget, constraints="mas <= 1")


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: 1 - x[0],
        [lambda x: -1, lambda x: 1 - x[0]],
        {"type": "ineq", "fun": lambda x: x[0] - 1},
        optimize.NonlinearConstraint(lambda x: x[0], 1, math.inf),
        [optimize.LinearConstraint([1, 0], 1)],
    ],
)
def test_every_form_goes_the_right_way(constraint):
    assert st.minimize(bowl, BOX, algo="pso", budget=1000, seed=1, constraints=constraint).x[0] == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize("on_error", ["raise", "fail"])
@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"constraints": lambda x: x[0] >= 1}, "True or False.*requires="),
        ({"constraints": lambda x: [0.5, x[0] >= 1]}, "True or False"),
        ({"constraints": {"type": "ineq", "fun": lambda x: x >= 1}}, "True or False"),
        ({"constraints": lambda x: None}, "one or more numbers"),
        ({"constraints": optimize.Bounds(0, 1)}, "a constraint is a function"),
        ({"requires": lambda x: x[0] - 1}, "must give True"),
    ],
)
def test_what_could_be_read_either_way_is_refused(option, words, on_error):
    with pytest.raises(st.SwarmtuneError, match=words):
        st.minimize(bowl, BOX, algo="pso", budget=50, on_error=on_error, **option)


def test_a_checkpoint_keeps_a_rule_and_asks_for_a_function_again(tmp_path):
    def left(x):
        return x[0] < 0

    opt = st.optimizer("pso", BOX, budget=90, seed=1, requires=[left, "x1 > 0"])
    drive(opt, rounds=1)
    opt.save(tmp_path / "run.npz")
    with pytest.raises(st.SwarmtuneError, match="pass it again"):
        st.load(tmp_path / "run.npz").ask()
    copied, loaded = drive(copy.deepcopy(opt)), drive(st.load(tmp_path / "run.npz", requires=left))
    assert copied.tolist() == loaded.tolist() == drive(opt).tolist() and (copied * [-1, 1] > 0).all()
