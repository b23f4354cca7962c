"""One timed run in each library, with equal swarm, box and evaluations. Each gives (ns per evaluation, error)."""

import contextlib
import math
import tempfile
import time
from collections.abc import Callable

import numpy as np
import pygmo
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pypop7.optimizers.pso.clpso import CLPSO

import swarmtune as st
from swarmtune.arrays import Floats

Timing = tuple[float, float]

VECTORISED: dict[str, Callable[[Floats], Floats]] = {
    "rosenbrock": lambda x: (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (x[..., :-1] - 1) ** 2).sum(axis=-1),
    "rastrigin": lambda x: (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=-1),
    "ackley": lambda x: (
        20 + math.e - 20 * np.exp(-0.2 * np.sqrt((x * x).mean(axis=-1))) - np.exp(np.cos(2 * np.pi * x).mean(axis=-1))
    ),
    "griewank": lambda x: (
        (x * x).sum(axis=-1) / 4000 - np.cos(x / np.sqrt(np.arange(1, x.shape[-1] + 1))).prod(axis=-1) + 1
    ),
    "schwefel": lambda x: (418.9828872724338 - x * np.sin(np.sqrt(np.abs(x)))).sum(axis=-1),
}


def built_in(function: str, dim: int) -> st.Problem:
    """In the box of pygmo's problem of the same name."""
    low, high = pygmo.problem(getattr(pygmo, function)(dim)).get_bounds()
    return st.problem(function, dim, bounds=(low[0], high[0]))


def _timed(run: Callable[[], float], evaluations: int) -> Timing:
    started = time.perf_counter()
    error = run()
    return (time.perf_counter() - started) / evaluations * 1e9, float(error)


def compiled(algo: str, problem: st.Problem, size: int, budget: int, seed: int) -> Timing:
    return _timed(lambda: st.minimize(problem, algo=algo, swarm_size=size, budget=budget, seed=seed).fun, budget)


def ask_tell(algo: str, problem: st.Problem, size: int, budget: int, seed: int) -> Timing:
    def run() -> float:
        opt, f = (
            st.optimizer(algo, problem.bounds, swarm_size=size, budget=budget, seed=seed),
            VECTORISED[problem.function],
        )
        while not opt.done:
            batch = opt.ask()
            opt.tell(batch.ids, f(batch.x))
        return float(opt.result.fun)

    return _timed(run, budget)


def compiled_objective(problem: st.Problem, size: int, budget: int, seed: int) -> Timing:
    points = np.random.default_rng(seed).uniform(problem.box[0], problem.box[1], (2000, problem.dim))
    return _timed(lambda: min(problem(points)[0] for _ in range(budget // 2000)), budget)[0], np.nan


def numpy_objective(problem: st.Problem, size: int, budget: int, seed: int) -> Timing:
    points, f = (
        np.random.default_rng(seed).uniform(problem.box[0], problem.box[1], (size, problem.dim)),
        VECTORISED[problem.function],
    )
    return _timed(lambda: min(f(points)[0] for _ in range(budget // size)), budget)[0], np.nan


def with_pygmo(problem: st.Problem, size: int, budget: int, seed: int) -> Timing:
    def run() -> float:
        swarm = pygmo.population(getattr(pygmo, problem.function)(problem.dim), size, seed=seed)
        return float(pygmo.algorithm(pygmo.pso(gen=budget // size - 1, seed=seed)).evolve(swarm).champion_f[0])

    return _timed(run, budget)


def with_pyswarms(problem: st.Problem, size: int, budget: int, seed: int) -> Timing:
    # It writes a log file into the current folder, and draws from NumPy's global state.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from pyswarms.single import GlobalBestPSO

        np.random.seed(seed)  # noqa: NPY002
        swarm = GlobalBestPSO(
            size, problem.dim, {"c1": 1.49618, "c2": 1.49618, "w": 0.7298}, bounds=tuple(problem.bounds.T)
        )
        return _timed(lambda: swarm.optimize(VECTORISED[problem.function], budget // size, verbose=False)[0], budget)


def with_pymoo(problem: st.Problem, size: int, budget: int, seed: int) -> Timing:
    class Vectorised(Problem):
        def _evaluate(self, x: Floats, out: dict[str, Floats], *_: object, **__: object) -> None:
            out["F"] = VECTORISED[problem.function](x)

    task = Vectorised(n_var=problem.dim, n_obj=1, xl=problem.bounds[:, 0], xu=problem.bounds[:, 1])
    return _timed(lambda: minimize(task, PSO(pop_size=size), ("n_eval", budget), seed=seed).F[0], budget)


def with_pypop7(problem: st.Problem, size: int, budget: int, seed: int) -> Timing:
    low, high = problem.bounds.T
    task = {
        "fitness_function": VECTORISED[problem.function],
        "ndim_problem": problem.dim,
        "lower_boundary": low,
        "upper_boundary": high,
    }
    options = {"max_function_evaluations": budget, "n_individuals": size, "seed_rng": seed, "verbose": False}
    return _timed(lambda: CLPSO(task, options).optimize()["best_so_far_y"], budget)
