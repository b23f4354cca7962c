import pickle

import numpy as np
import optuna
import pytest
from scipy import optimize, sparse

import swarmtune as st


def objective(trial):
    x, n = trial.suggest_float("x", 1e-3, 1e3, log=True), trial.suggest_int("n", 0, 20, step=2)
    kind = trial.suggest_categorical("kind", ["a", "b", "c"])
    if trial.number % 17 == 5:
        raise optuna.TrialPruned
    extra = trial.suggest_float("extra", 0, 0.001) if kind == "c" else 1
    return -((np.log10(x) - 1) ** 2) - abs(n - 6) - extra


@pytest.mark.parametrize(("algo", "jobs"), [("clpso", 1), ("spso", 3), ("apso", 1)])
def test_an_optuna_study_searches_with_a_swarm(algo, jobs):
    study = optuna.create_study(direction="maximize", sampler=st.SwarmSampler(algo, budget=300, seed=1))
    study.enqueue_trial({"x": 1.0, "n": 0, "kind": "a"})
    study.optimize(objective, n_trials=100, n_jobs=jobs)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(objective, n_trials=350, n_jobs=jobs)
    assert (study.best_params["n"], study.best_params["kind"]) == (6, "c") and study.best_value > -0.01
    values = [trial.value for trial in study.trials if trial.value is not None]
    assert np.median(values[220:280]) > np.median(values[:15]) + 2


def test_the_sampler_refuses_bad_parameters_at_once():
    with pytest.raises(ValueError, match="Did you mean 'w_start'"):
        st.SwarmSampler("pso", wstart=0.5)


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda x, limit: limit - x.sum(), "args": (1,)},
        optimize.LinearConstraint([[1, 1]], -np.inf, 1),
        [optimize.NonlinearConstraint(np.sum, -np.inf, 1)],
    ],
)
def test_scipy_minimize_agrees_with_slsqp(constraint):
    problem = {"fun": lambda x, a: ((x - a) ** 2).sum(), "x0": [0, 0], "args": (2,), "constraints": constraint}
    options = {"algo": "pso", "budget": 4000, "seed": 1}
    ours = optimize.minimize(**problem, method=st.scipy_method, bounds=optimize.Bounds(-3, 3), options=options)
    assert ours.success and ours.nfev == 4000
    assert ours.fun == pytest.approx(optimize.minimize(**problem, method="SLSQP").fun, abs=1e-3)


def test_scipy_callbacks_and_missing_bounds():
    def stop(intermediate_result):
        raise StopIteration

    result = optimize.minimize(optimize.rosen, [1, 1], method=st.scipy_method, bounds=[(-2, 2)] * 2, callback=stop)
    assert (result.fun, result.nfev) == (0, 10)
    with pytest.raises(ValueError, match="needs finite bounds"):
        optimize.minimize(optimize.rosen, [1, 1], method=st.scipy_method)


def through_scipy(f=optimize.rosen, **given):
    options = {"algo": "pso", "budget": 600, "seed": 1} | given.pop("options", {})
    return optimize.minimize(f, [0, 0], method=st.scipy_method, bounds=[(-2, 2)] * 2, options=options, **given)


def test_scipys_iterations_status_and_stop():
    def stop(intermediate_result):
        raise StopIteration

    assert through_scipy(options={"maxiter": 10, "swarm_size": 5}).nfev == 55 and through_scipy().status == 0
    stopped, impossible = through_scipy(callback=stop), through_scipy(constraints={"type": "INEQ", "fun": lambda x: -1})
    assert (stopped.status, stopped.success, impossible.status, impossible.success) == (99, False, 4, False)
    assert through_scipy(callback=[].append).success


def test_a_sparse_constraint_with_keep_feasible_is_never_broken():
    sums, limit = [], optimize.LinearConstraint(sparse.csr_array([[1.0, 1.0]]), -np.inf, 1, keep_feasible=True)
    result = through_scipy(lambda x: sums.append(x.sum()) or ((x - 1) ** 2).sum(), constraints=limit)
    assert max(sums) <= 1 and result.fun == pytest.approx(0.5, abs=0.01)


def test_it_works_inside_basinhopping():
    inner = {"method": st.scipy_method, "bounds": [(-2, 2)] * 2, "options": {"algo": "pso", "budget": 600, "seed": 1}}
    assert optimize.basinhopping(optimize.rosen, [0, 0], niter=2, minimizer_kwargs=inner).fun < 0.01
