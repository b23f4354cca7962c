"""Arguments and results as people write them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import swarmtune as st
from tests.helpers import bowl

BOX = [(-5, 5)] * 2
RUN = {"algo": "pso", "budget": 100, "seed": 1}


@pytest.fixture(params=["one", "several"])
def workers(request):
    with ThreadPoolExecutor(2) as threads:
        yield 1 if request.param == "one" else threads


@pytest.mark.parametrize("bounds", [(np.full(2, -5.0), np.full(2, 5.0)), ([0, -1], [3, 4]), ([0, 0, 0], [1, 1, 1])])
def test_arrays_of_lower_and_upper_bounds_are_refused_with_what_to_write(bounds):
    with pytest.raises(st.SwarmtuneError, match=r"zip\(lower, upper\)"):
        st.minimize(bowl, bounds, **RUN)


def test_two_arrays_that_read_both_ways_say_how_they_are_read(caplog):
    st.optimizer("pso", [(-5, 0), (5, 10)], budget=9)
    assert not caplog.text
    st.optimizer("pso", (np.array([-5, 0]), np.array([5, 10])), budget=9)
    assert "[[-5.0, 0.0], [5.0, 10.0]]" in caplog.text


@pytest.mark.parametrize(
    "wrap", [lambda v: [v], lambda v: (v,), lambda v: np.array([[v]]), lambda v: pd.Series([v]), np.ma.array]
)
def test_one_number_in_any_wrapping(wrap, workers):
    assert st.minimize(lambda x: wrap(bowl(x)), BOX, workers=workers, **RUN).fun == st.minimize(bowl, BOX, **RUN).fun


@pytest.mark.parametrize("missing", [np.ma.masked, np.ma.array([-9.0], mask=True), [np.ma.masked], pd.NA, None])
def test_a_missing_value_is_a_failure(missing, workers):
    result = st.minimize(lambda x: missing if x[0] > 2 else 1 + bowl(x), BOX, workers=workers, **RUN)
    assert result.fun >= 1 and result.nfail > 0


def test_masked_values_in_a_batch_and_in_a_study():
    masked = st.minimize(lambda x: np.ma.masked_less(bowl(x) - 9, 0)[:, None], BOX, vectorized=True, **RUN)
    study = st.tune(lambda p, *_: np.ma.masked if p["a"] else 1.0, {"a": st.Int(0, 1)}, runs=60, seed=1)
    assert masked.fun >= 0 and study.best == {"a": 0}


@pytest.mark.parametrize("result", [[1, 2], "3", 1j, {"cost": 1}])
def test_anything_else_is_refused_alike(result, workers):
    with pytest.raises(st.SwarmtuneError, match=r"objective.*(one number|the key 'value')"):
        st.minimize(lambda x: result, BOX, workers=workers, on_error="fail", **RUN)


def test_scipys_keywords_work_or_name_ours(workers):
    assert st.minimize(lambda x, a: bowl(x - a), BOX, args=(1,), x0=[1.3, 1.3], workers=workers, **RUN).fun < 1e-30
    for given, words in [({"maxiter": 5}, "budget"), ({"popsize": 5, "budget": 9}, "swarm_size"), ({}, "budget")]:
        with pytest.raises(st.SwarmtuneError, match=words):
            st.minimize(bowl, BOX, **given)


def test_the_first_exception_is_shown_and_a_hopeless_run_stops(workers):
    with pytest.warns(UserWarning, match="ZeroDivisionError") as caught:
        result = st.minimize(lambda x: 1 / 0, BOX, on_error="fail", workers=workers, **RUN | {"budget": 500})
    assert len(caught) == 1 and result.nfev < 100 and not result.success and "ZeroDivisionError" in result.message
