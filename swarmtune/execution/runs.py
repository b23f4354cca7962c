"""One run of an algorithm on a problem, as studies and comparisons need it."""

import collections
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from swarmtune.algorithms import find_algorithm
from swarmtune.core.optimizer import Optimizer, search_of
from swarmtune.execution import custom
from swarmtune.execution.custom import CustomAlgorithm, Meter
from swarmtune.execution.evaluation import Evaluation
from swarmtune.execution.steps import can_run_compiled, compiled_steps, inline_steps
from swarmtune.problems.ioh_problems import BbobError
from swarmtune.problems.native import is_compiled, python_callable
from swarmtune.problems.problem import Problem
from swarmtune.problems.selection import AnyProblem, Selection
from swarmtune.strategies.protocol import Outcome


def _runs_compiled(problem: AnyProblem) -> bool:
    return isinstance(problem, Problem) or (is_compiled(problem.function) and not problem.vectorized)


def are_compiled(selection: Selection) -> bool:
    return all(map(_runs_compiled, selection.everything))


Contestant = str | CustomAlgorithm


def contestant(given: Any) -> Contestant:
    """A built-in algorithm's name; or one of the caller's, perhaps as module:name."""
    if isinstance(given, str) and ":" in given:
        return custom.imported(given)
    return given if isinstance(given, CustomAlgorithm) else find_algorithm(given).name


def name_of(algo: Contestant) -> str:
    return algo if isinstance(algo, str) else algo.name


def run_in_threads(algos: Iterable[Contestant], selection: Selection) -> bool:
    """Whether the runs stay in compiled code, outside the GIL."""
    return are_compiled(selection) and all(isinstance(algo, str) and find_algorithm(algo).is_swarm for algo in algos)


def protocol_params(algo: Contestant, params: Mapping[str, Any], selection: Selection) -> dict[str, Any]:
    """The parameters with the suite's swarm size unless they have their own, checked for every problem."""
    if isinstance(algo, CustomAlgorithm):
        return custom.checked_params(algo, params)
    is_a_swarm = find_algorithm(algo).is_swarm
    complete = ({"swarm_size": selection.swarm_size} if selection.swarm_size and is_a_swarm else {}) | dict(params)
    for dim in {problem.dim for problem in selection.everything}:
        checked = find_algorithm(algo).params.resolve(complete, dim=dim, budget=selection.budget)
    return {name: getattr(checked, name) for name in complete}


def instance_of(problem: AnyProblem, seed: int, shift: bool = False) -> AnyProblem:
    """The run's own shift, rotation and noise. Runs with the same seed get the same ones."""
    if not isinstance(problem, Problem):
        function = problem.function
        return (
            dataclasses.replace(problem, function=function.for_seed(seed))
            if isinstance(function, BbobError)
            else problem
        )
    return dataclasses.replace(problem, seed=seed + problem.seed, shift=shift or problem.shift)


def run_algorithm(
    algo: Contestant,
    params: Mapping[str, Any],
    problem: AnyProblem,
    budget: int,
    seed: int,
    threshold: float | None = None,
) -> Optimizer | Meter:
    """The finished optimizer. With a threshold it notes when the error first fell to it, and runs on."""
    if isinstance(algo, CustomAlgorithm):
        meter = Meter(problem, budget, -1.0 if params.get("direction") == "maximize" else 1.0, threshold)
        custom.run_custom(algo, {k: v for k, v in params.items() if k != "direction"}, problem, budget, seed, meter)
        return meter
    own: dict[str, Any] = {"start_bounds": problem.start_bounds, "keep_evaluations": False}
    opt = Optimizer(algo, problem.bounds, budget=budget, seed=seed, **own, **params)
    if threshold is not None and problem.optimum is not None:
        search_of(opt).progress.counters["target_cost"] = Outcome(problem.optimum + threshold).cost
    f = problem if isinstance(problem, Problem) else problem.function
    if _runs_compiled(problem) and can_run_compiled(opt):
        steps = compiled_steps(opt, f)
    else:
        steps = inline_steps(
            opt, Evaluation(python_callable(f, opt.dim), vectorized=getattr(problem, "vectorized", False))
        )
    collections.deque(steps, maxlen=0)
    return opt


def result_of_run(run: Optimizer | Meter) -> Any:
    return run if isinstance(run, Meter) else run.result


def best_value(opt: Optimizer | Meter) -> float:
    """`result.fun` of a finished run, for callers that do millions of short ones."""
    if isinstance(opt, Meter):
        return opt.fun
    return float(search_of(opt).progress.counters[0]["best_value"] if can_run_compiled(opt) else opt.result.fun)


def error_of(value: Any, problem: AnyProblem) -> Any:
    """The distance from the optimum, or the value itself where the optimum is unknown."""
    return value if problem.optimum is None else np.maximum(value - problem.optimum, 0.0)
