"""Quick forms of the studies in studies/papers."""

import numpy as np
import pytest

import swarmtune as st
from studies.papers.tables import measured, published


def test_clpso_medians_agree_with_liangs_10d_table():
    ours = measured(st.compare(["clpso"], suite="clpso", seed=1, workers=1), "median")["clpso"]
    theirs = published("liang_10d")["clpso"]
    assert ((ours <= 3 * theirs) | (ours < 1e-8)).all(), ours
    assert ours["rosenbrock"] > theirs["rosenbrock"] / 3


def test_a_larger_q_speeds_up_the_sphere_and_harms_schwefel():
    configurations = {q: {"algo": "alpso2", "q": q} for q in (0, 10)}
    errors = measured(st.compare(configurations, ["sphere", "schwefel"], suite="alpso2", repeats=5, seed=1, workers=1))
    assert errors.loc["sphere", "10"] < 1e-20 * errors.loc["sphere", "0"]
    assert errors.loc["schwefel", "10"] > errors.loc["schwefel", "0"]


@pytest.mark.parametrize("restart", ["best", "random", "boltzmann"])
@pytest.mark.parametrize("problem", [st.problem("schwefel", 12, shift=True, rotate=True), st.problem("step", 3)])
def test_pclpso_on_threads_equals_one_thread(restart, problem):
    one, three = (
        st.minimize(problem, algo="pclpso", budget=20_011, seed=2, swarms=4, restart=restart, workers=workers)
        for workers in (1, 3)
    )
    assert (one.fun, one.nfev, one.nit) == (three.fun, three.nfev, three.nit)
    assert np.array_equal(one.x, three.x) and np.array_equal(one.history, three.history)


def test_apso_does_not_lock_itself_in_the_convergence_state():
    errors = [st.minimize(st.problem("sphere", 30), algo="apso", budget=100_000, seed=seed).fun for seed in range(5)]
    assert np.median(errors) < 1e-50
