"""Somebody's optimizer ends at the budget, whatever its library does with exceptions or threads."""

import contextlib
import threading
import time
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest

import swarmtune as st


def in_a_pool(f, bounds, budget, seed):
    with ThreadPool(3) as pool:
        while True:
            pool.map_async(f, np.ones((7, 2))).get(timeout=20)


def wrapping(f, bounds, budget, seed):
    with contextlib.suppress(BaseException):
        while True:
            f(np.ones(2))
    raise SystemError("the objective failed")


def catching_in_a_thread(f, bounds, budget, seed):
    def work():
        with contextlib.suppress(BaseException):
            while True:
                with contextlib.suppress(Exception):
                    f(np.ones(2))

    (thread := threading.Thread(target=work, daemon=True)).start()
    thread.join()


def errors(optimizer, objective):
    algorithms, problems = [st.CustomAlgorithm(optimizer)], [(objective, [(-2, 2)] * 2)]
    return st.compare(algorithms, problems, budget=20, repeats=2, seed=1, workers=1).runs["error"].tolist()


@pytest.mark.parametrize("optimizer", [in_a_pool, wrapping, catching_in_a_thread])
def test_it_gets_its_budget_exactly(optimizer):
    calls, started = [], time.monotonic()
    assert errors(optimizer, lambda x: calls.append(time.sleep(0.001)) or float(x @ x)) == [2, 2]
    assert len(calls) == 40 and time.monotonic() - started < 20


def test_an_evaluation_still_under_way_counts():
    begun = threading.Semaphore(0)

    def leaving(f, bounds, budget, seed):
        threading.Thread(target=f, args=[np.ones(2)]).start()
        begun.acquire()

    assert errors(leaving, lambda x: (begun.release(), time.sleep(0.1), 3.0)[2]) == [3, 3]


def test_an_error_before_the_budget_is_spent_is_not_hidden():
    with pytest.raises(st.SwarmtuneError, match="the objective failed"):
        errors(wrapping, lambda x: 1 / 0)


def test_nlopt_ends_too():
    nlopt = pytest.importorskip("nlopt")

    def crs(f, bounds, budget, seed):
        search = nlopt.opt(nlopt.GN_CRS2_LM, len(bounds))
        search.set_lower_bounds(bounds[:, 0])
        search.set_upper_bounds(bounds[:, 1])
        search.set_min_objective(lambda x, gradient: f(x))
        search.optimize([0.1, 0.1])

    assert errors(crs, lambda x: 1.0) == [1, 1]
    with pytest.raises(st.SwarmtuneError):
        errors(crs, lambda x: 1 / 0)
