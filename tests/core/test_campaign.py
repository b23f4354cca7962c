"""A run that changes its mind, in Python and in a folder."""

import time

import numpy as np
import pytest

import swarmtune as st
from tests.helpers import bowl, drive

BOX = [(-5, 5)] * 2
BOTH = pytest.mark.parametrize("algo", ["pso", "auto"])


@pytest.mark.parametrize("algo", st.algorithms())
@pytest.mark.parametrize("keep", [True, False])
def test_more_budget_goes_on_from_the_results(tmp_path, algo, keep):
    calls, options = [], {"algo": algo, "seed": 1, "checkpoint": tmp_path / "run.npz", "keep_evaluations": keep}

    def f(x):
        calls.append(bowl(x))
        return calls[-1]

    first = st.minimize(f, BOX, budget=60, **options)
    with pytest.raises(st.SwarmtuneError, match=r"budget was 60 and is now 150.*extend"):
        st.minimize(f, BOX, budget=150, **options)
    longer = st.minimize(f, BOX, budget=150, extend=True, **options)
    assert longer.nfev == len(calls) == 150 and longer.fun == min(calls) <= first.fun and longer.success
    assert longer.history[-1].tolist() == [150, longer.fun] and (np.diff(longer.history[:, 1]) <= 0).all()
    assert not keep or longer.evaluations["value"].tolist() == calls


@BOTH
@pytest.mark.parametrize("f", [bowl, st.problem("sphere", 2)])
def test_wider_bounds_are_explored_and_narrower_ones_respected(tmp_path, algo, f):
    options = {"algo": algo, "seed": 1, "checkpoint": tmp_path / "run.npz", "extend": True}
    first = st.minimize(f, [(2, 5)] * 2, budget=100, **options)
    wider = st.minimize(f, BOX, budget=500, **options)
    narrower = st.minimize(f, [(1, 5)] * 2, budget=600, **options)
    assert wider.fun < 0.01 < narrower.fun < first.fun and narrower.x.min() >= 1 and narrower.nfev == 600


def test_what_cannot_be_extended(tmp_path):
    options = {"budget": 30, "algo": "pso", "seed": 1, "checkpoint": tmp_path / "run.npz", "extend": True}
    st.minimize(bowl, BOX, **options)
    for bounds, change, words in [
        (BOX, {"seed": 2}, "seed was"),
        (BOX * 2, {}, "variables was"),
        (BOX, {"budget": 9}, "new total"),
    ]:
        with pytest.raises(st.SwarmtuneError, match=words):
            st.minimize(bowl, bounds, **options | change)


@BOTH
def test_a_corrected_value_no_longer_leads_the_search(algo):
    opt = st.optimizer(algo, BOX, budget=400, seed=1)
    drive(opt, rounds=1)
    batch = opt.ask()
    opt.tell(batch.ids, np.append(-1e6, bowl(batch.x[1:])))
    drive(opt, rounds=3)
    opt.tell(batch.ids[0], bowl(batch.x[0]), replace=True)
    drive(opt)
    assert 0 <= opt.result.fun < 0.01 and opt.result.history[:, 1].min() >= 0
    assert opt.evaluations["replaced"].dropna().tolist() == [-1e6]


@BOTH
def test_a_warm_start_may_have_results_outside_the_bounds(algo, caplog):
    opt = st.optimizer(algo, BOX, budget=20, seed=1, evaluated=([[9, 9], [1, 1]], [-5, -1]))
    drive(opt)
    assert (
        opt.result.fun == -1 and opt.evaluations["value"].min() == -5 and "1 of 2 results are left out" in caplog.text
    )


def test_a_time_limit_belongs_to_one_call(tmp_path):
    def slow(x):
        time.sleep(0.01)
        return bowl(x)

    options = {"algo": "pso", "budget": 100, "seed": 1, "checkpoint": tmp_path / "run.npz"}
    counts = [st.minimize(slow, BOX, max_seconds=limit, **options).nfev for limit in (1e-9, 0.05, None)]
    assert counts[0] == 0 and counts[1] < counts[2] == 100


def test_a_stored_result_and_an_edited_objective_are_pointed_out(tmp_path, caplog):
    options = {"bounds": BOX, "algo": "pso", "budget": 20, "seed": 1, "checkpoint": tmp_path / "run.npz"}
    st.minimize(lambda x: x[0] - 1, **options)
    assert not caplog.text
    st.minimize(lambda x: x[0] - 1, **options)
    assert "Nothing was evaluated" in caplog.text and "edited" not in caplog.text
    st.minimize(lambda x: x[0] - 2, **options)
    assert "edited" in caplog.text
