"""One run of an algorithm on a problem, as studies and comparisons need it."""

import collections
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmtune.algorithms import find_algorithm
from swarmtune.core.optimizer import Optimizer
from swarmtune.execution.steps import Evaluation, compiled_steps, inline_steps
from swarmtune.problems.native import is_compiled
from swarmtune.problems.problem import Problem
from swarmtune.problems.selection import AnyProblem, Selection


def _runs_compiled(problem: AnyProblem) -> bool:
    return isinstance(problem, Problem) or (is_compiled(problem.function) and not problem.vectorized)


def are_compiled(selection: Selection) -> bool:
    return all(map(_runs_compiled, selection.everything))


def protocol_params(algo: str, params: Mapping[str, Any], selection: Selection) -> dict[str, Any]:
    """The parameters with the suite's swarm size unless they have their own, checked for every problem."""
    complete = ({} if selection.swarm_size is None else {"swarm_size": selection.swarm_size}) | dict(params)
    for dim in {problem.dim for problem in selection.everything}:
        checked = find_algorithm(algo).params.resolve(complete, dim=dim, budget=selection.budget)
    return {name: getattr(checked, name) for name in complete}


def instance_of(problem: AnyProblem, seed: int, shift: bool = False) -> AnyProblem:
    """The run's own shift, rotation and noise. Runs with the same seed get the same ones."""
    if not isinstance(problem, Problem):
        return problem
    return dataclasses.replace(problem, seed=seed + problem.seed, shift=shift or problem.shift)


def run_algorithm(
    algo: str,
    params: Mapping[str, Any],
    problem: AnyProblem,
    budget: int,
    seed: int,
    threshold: float | None = None,
) -> Optimizer:
    """The finished optimizer. With a threshold it notes when the error first fell to it, and runs on."""
    opt = Optimizer(algo, problem.bounds, budget=budget, seed=seed, start_bounds=problem.start_bounds, **params)
    if threshold is not None and problem.optimum is not None:
        opt._watch_for(problem.optimum + threshold)
    f = problem if isinstance(problem, Problem) else problem.function
    if _runs_compiled(problem):
        steps = compiled_steps(opt, f)
    else:
        steps = inline_steps(opt, Evaluation(f, vectorized=getattr(problem, "vectorized", False)))
    collections.deque(steps, maxlen=0)
    return opt


def error_of(value: Any, problem: AnyProblem) -> Any:
    """The distance from the optimum, or the value itself where the optimum is unknown."""
    return value if problem.optimum is None else np.maximum(value - problem.optimum, 0.0)
