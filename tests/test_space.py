import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from scipy.optimize import Bounds

import swarmtune as st


def values_of(variable, count=4000):
    return [
        params["v"]
        for params in st.optimizer("pso", {"v": variable}, budget=count, seed=1, swarm_size=count).ask().params
    ]


def test_steps_are_exact_decimals_and_equally_likely():
    values, counts = np.unique(values_of(st.Float(1.4, 2.05, step=0.1)), return_counts=True)
    assert values.tolist() == [1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0]
    assert counts.max() < 1.25 * counts.min()


def test_a_log_scale_gives_each_decade_an_equal_share():
    counts = np.histogram(values_of(st.Float(1e-12, 1e-8, log=True)), np.geomspace(1e-12, 1e-8, 5))[0]
    assert counts.sum() == 4000 and counts.max() < 1.2 * counts.min()


def test_choices_keep_their_types():
    assert set(values_of(st.Choice(["a", 2, 0.5, None]), 100)) == {"a", 2, 0.5, None}


@given(low=some.integers(1, 10**6), width=some.integers(0, 10**6), log=some.booleans(), share=some.floats(0, 1))
def test_every_coordinate_decodes_to_a_value_that_encodes_back(low, width, log, share):
    space = st.Space({"n": st.Int(low, low + width, log=log), "r": st.Float(low, low + width, log=log)})
    params = space.named(space.decode(space.box[None, :, 0] + share * np.ptp(space.box, axis=1))[0])
    assert all(low <= value <= low + width for value in params.values())
    assert space.named(space.decode(space.coordinates(params)[None])[0]) == pytest.approx(params, rel=1e-12)


def test_a_conditional_variable_exists_only_under_its_condition():
    space = {"kind": st.Choice(["a", "b"]), "gap": st.Int(1, 5, when={"kind": "b"})}
    batch = st.optimizer("pso", space, budget=20, seed=1).ask()
    assert {(params["kind"], "gap" in params) for params in batch.params} == {("a", False), ("b", True)}


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        (st.Float(2, 1), "above high"),
        (st.Float(0, 1, log=True), "low above 0"),
        (st.Float(0, 1, step=0), "step must be above 0"),
        (st.Float("0", 1), "low must be a finite number"),
        (st.Int(0.5, 3), "whole number"),
        (st.Choice([]), "at least one"),
        (st.Choice("ab"), "must be a list"),
        (st.Choice(["a", "a"]), "repeat"),
        (st.Choice([object()]), "must be text"),
        (st.Float(0, 1, when={"later": 1}), "not an earlier variable"),
        ((0, 1), "expected Float"),
    ],
)
def test_a_bad_variable_is_named(variable, words):
    with pytest.raises(ValueError, match=f"variable 'R'.*{words}"):
        st.Space({"R": variable})


def test_scipy_bounds_are_bounds():
    points = [
        st.optimizer("pso", bounds, budget=9, seed=1).ask().x for bounds in (Bounds([0, 2], [1, 3]), [(0, 1), (2, 3)])
    ]
    assert np.array_equal(*points)


def test_a_guess_outside_the_space_is_refused():
    with pytest.raises(ValueError, match="guesses, point 1: variable 'n': 9 is outside 1:8"):
        st.optimizer("pso", {"n": st.Int(1, 8)}, budget=9, guesses=[{"n": 2}, {"n": 9}])


def test_a_swarm_past_the_limit_is_refused_at_once():
    with pytest.raises(ValueError, match="past the limit"):
        st.optimizer("pso", [(0, 1)] * 1000, budget=9, swarm_size=10**6)
