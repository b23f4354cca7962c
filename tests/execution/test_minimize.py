import ctypes
import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pytest
from scipy import LowLevelCallable
from scipy.optimize import OptimizeResult

import swarmtune as st
from tests.helpers import bowl

BOX = [(-5, 5)] * 3
RUN = {"budget": 200, "seed": 1}


def same(a, b):
    return a.fun == b.fun and np.array_equal(a.x, b.x) and np.array_equal(a.history, b.history)


@pytest.mark.parametrize("vectorized", [False, True])
def test_every_kind_of_worker_gives_the_same_result(vectorized):
    centre, expected = 0.3, st.minimize(bowl, BOX, **RUN)
    assert isinstance(expected, OptimizeResult)
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, mp_context=spawn) as processes:
        for options in ({}, {"workers": 2}, {"workers": threads}, {"executor": processes}):
            result = st.minimize(
                lambda x: ((x - centre) ** 2).sum(axis=-1), BOX, vectorized=vectorized, **RUN, **options
            )
            assert same(result, expected)


def test_a_space_passes_dicts_and_constraints_bind():
    space = {"r": st.Float(1, 100, log=True), "n": st.Int(1, 8), "kind": st.Choice(["a", "b"])}
    result = st.minimize(
        lambda p: p["r"] + p["n"] + (p["kind"] == "b"),
        space,
        constraints=lambda p: [p["r"] - 20, p["n"] - 5],
        direction="maximize",
        budget=2000,
        seed=1,
    )
    assert result.params == {"r": pytest.approx(20, abs=0.01), "n": 5, "kind": "b"} and result.feasible


@pytest.mark.parametrize("threads", [False, True])
def test_an_exception_surfaces_and_no_evaluation_is_lost(tmp_path, threads):
    calls, lock = [], threading.Lock()

    def fragile(x):
        with lock:
            calls.append(x)
            if len(calls) == 57:
                raise KeyError("mesh")
        return bowl(x)

    with ThreadPoolExecutor(3) as pool:
        options = RUN | {"checkpoint": tmp_path / "run.npz", "workers": pool if threads else 1}
        with pytest.raises(KeyError, match="mesh") as caught:
            st.minimize(fragile, BOX, **options)
        assert caught.value.optimizer.result.nfev == st.load(tmp_path / "run.npz").result.nfev == len(calls) - 1
        assert same(st.minimize(fragile, BOX, **options), st.minimize(bowl, BOX, **RUN))
    assert len(calls) == 201
    with pytest.raises(ValueError, match="budget was 200 and is now 300"):
        st.minimize(bowl, BOX, budget=300, checkpoint=tmp_path / "run.npz")


@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_compiled_loop_keeps_what_was_told_in_the_middle_of_a_round(tmp_path, asynchronous):
    problem, options = st.problem("sphere", 3), RUN | {"asynchronous": asynchronous}
    opt = st.optimizer("clpso", problem.bounds, **options)
    batch = opt.ask(6)
    opt.tell(batch.ids[[1, 4]], [-7.0, None])
    opt.save(tmp_path / "run.npz")
    result = st.minimize(problem, checkpoint=tmp_path / "run.npz", **options)
    assert (result.fun, result.nfev, result.nfail) == (-7.0, 200, 1)
    np.testing.assert_array_equal(result.x, batch.x[1])


def test_an_exception_counts_as_a_failure_on_request():
    result = st.minimize(lambda x: bowl(x) if x[0] < 1 else 1 / 0, BOX, on_error="fail", **RUN)
    assert result.nfev == 200 and result.nfail > 0 and result.x[0] < 1


def test_a_dead_worker_is_a_clear_error():
    with pytest.raises(st.SwarmtuneError, match="worker process died"):
        st.minimize(lambda x: os._exit(1), BOX, workers=2, **RUN)


@pytest.mark.parametrize("f", [bowl, st.problem("sphere", 3)])
def test_the_callback_sees_progress_and_can_stop(f, capsys):
    seen = []
    result = st.minimize(f, BOX, callback=lambda r: seen.append(r.nfev) or r.nfev >= 50, progress=True, **RUN)
    assert seen == sorted(seen) and 50 <= seen[-1] == result.nfev < 70 and "callback" in result.message
    assert "/200" in capsys.readouterr().err


def test_asynchronous_workers_are_not_held_up_by_a_slow_evaluation():
    count, others_done = iter(range(10**6)), threading.Event()

    def first_is_slow(x):
        number = next(count)
        if number == 150:
            others_done.set()
        assert number > 0 or others_done.wait(60)
        return bowl(x)

    with ThreadPoolExecutor(2) as pool:
        assert st.minimize(first_is_slow, BOX, workers=pool, asynchronous=True, **RUN).nfev == 200


@numba.njit
def compiled_bowl(x):
    total = 0.0
    for d in range(len(x)):
        total += (x[d] - 0.3) ** 2
    x[:] = np.nan
    return total


@numba.cfunc("float64(intc, CPointer(float64))")
def c_bowl(n, x):
    return compiled_bowl(numba.carray(x, n))


@pytest.mark.parametrize("f", [compiled_bowl, c_bowl, c_bowl.ctypes, LowLevelCallable(c_bowl.ctypes)], ids=type)
def test_numba_and_c_functions_run_in_the_compiled_loop(f, monkeypatch):
    expected = st.minimize(bowl, BOX, **RUN)
    assert same(st.minimize(f, BOX, constraints=lambda x: -1, **RUN), expected)
    monkeypatch.delattr(st.Optimizer, "tell")
    assert same(st.minimize(f, BOX, **RUN), expected)
    assert st.compare(["clpso"], [(f, BOX)], budget=2000, repeats=2, seed=1).runs["error"].max() < 1e-3
    assert st.tune("clpso", problems=[f], bounds=BOX, budget=100, runs=40, seed=1).runs["cost"].notna().all()


def test_c_user_data_is_passed_on():
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p)
    centre = ctypes.c_double(2.0)
    function = prototype(lambda n, x, data: (x[0] - ctypes.c_double.from_address(data).value) ** 2)
    f = LowLevelCallable(function, ctypes.c_void_p(ctypes.addressof(centre)))
    assert st.minimize(f, [(-5, 5)], budget=1000, seed=1).x == pytest.approx([2.0], abs=1e-2)


def test_compiled_objectives_that_go_wrong():
    @numba.njit
    def picky(x):
        if x[0] > 0:
            raise ValueError("too far right")
        return x[1] ** 2

    with pytest.raises(ValueError, match="too far right"):
        st.minimize(picky, BOX, **RUN)
    assert st.minimize(picky, BOX, on_error="fail", **RUN).nfail > 0
    with pytest.raises(st.SwarmtuneError, match="one float64 vector to one number"):
        st.minimize(numba.njit(lambda x: x), BOX, **RUN)
    with pytest.raises(st.SwarmtuneError, match=r"this one is double \(double\)"):
        st.minimize(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), BOX, **RUN)
