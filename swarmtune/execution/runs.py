"""One run of an algorithm on a problem, as studies and comparisons need it."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from swarmtune.algorithms import FOR_SEVERAL, FRONT_SWARMS, find_algorithm
from swarmtune.algorithms.base import Algorithm
from swarmtune.arrays import Floats
from swarmtune.core.optimizer import Optimizer, campaign_of, search_of
from swarmtune.errors import SwarmtuneError
from swarmtune.execution import custom
from swarmtune.execution.custom import CustomAlgorithm, Meter
from swarmtune.execution.evaluation import Evaluation
from swarmtune.execution.steps import Steps, can_run_compiled, compiled_steps, inline_steps
from swarmtune.problems.fronts import FrontFunction
from swarmtune.problems.ioh_problems import BbobError, IohFunction
from swarmtune.problems.native import is_compiled, python_callable
from swarmtune.problems.problem import Problem
from swarmtune.problems.selection import AnyProblem, Selection
from swarmtune.strategies.progress import history_marks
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


def names_a_front_swarm(algos: Any) -> bool:
    """Among algorithms as a caller gives them."""
    entries = algos.split(",") if isinstance(algos, str) else algos.values() if isinstance(algos, Mapping) else algos
    entries = entries if isinstance(entries, Iterable) else [entries]
    names = (
        entry.get("algo") if isinstance(entry, Mapping) else getattr(entry, "settings", {}).get("algo", entry)
        for entry in entries
    )
    return any(str(name).strip().lower() in FRONT_SWARMS for name in names)


def name_of(algo: Contestant) -> str:
    return algo if isinstance(algo, str) else algo.name


def run_in_threads(algos: Iterable[Contestant], selection: Selection) -> bool:
    """Whether the runs stay in compiled code, outside the GIL."""
    return are_compiled(selection) and all(
        isinstance(algo, str) and isinstance(find_algorithm(algo), Algorithm) for algo in algos
    )


def protocol_params(algo: Contestant, params: Mapping[str, Any], selection: Selection) -> dict[str, Any]:
    """The parameters with the suite's swarm size unless they have their own, checked for every problem."""
    for problem in selection.everything:
        if isinstance(getattr(problem, "function", None), FrontFunction) and name_of(algo) not in FOR_SEVERAL:
            raise SwarmtuneError(
                f"{problem.name} has several objectives, and {name_of(algo)} takes one. Use {', '.join(FOR_SEVERAL)}."
            )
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
        if isinstance(function, FrontFunction):
            return dataclasses.replace(problem, function=function.for_seed(seed, shift))
        return (
            dataclasses.replace(problem, function=function.for_seed(seed))
            if isinstance(function, BbobError | IohFunction)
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
) -> "Optimizer | Meter | FrontRun":
    """The finished optimizer. With a threshold it notes when the error first fell to it, and runs on."""
    if isinstance(algo, CustomAlgorithm):
        meter = Meter(problem, budget, -1.0 if params.get("direction") == "maximize" else 1.0, threshold)
        custom.run_custom(algo, {k: v for k, v in params.items() if k != "direction"}, problem, budget, seed, meter)
        return meter
    opt = _optimizer(algo, params, problem, budget, seed)
    if isinstance(problem.function, FrontFunction):
        return FrontRun(opt, problem.function)
    if threshold is not None and problem.optimum is not None:
        search_of(opt).progress.counters["target_cost"] = Outcome(problem.optimum + threshold).cost
    collections.deque(_stretches(opt, problem), maxlen=0)
    return opt


def run_in_steps(
    algo: str, params: Mapping[str, Any], problem: AnyProblem, budget: int, seed: int, steps: int
) -> Iterator[Optimizer]:
    """The same run as `run_algorithm` makes, pausing after each of so many equal parts of the budget."""
    opt = _optimizer(algo, params, problem, budget, seed)
    stretches = _stretches(opt, problem, max(1, budget // steps))
    for step in range(1, steps + 1):
        while not opt.done and (step == steps or opt.result.nfev < max(1, step * (budget // steps))):
            next(stretches, None)
        yield opt


def _optimizer(algo: str, params: Mapping[str, Any], problem: AnyProblem, budget: int, seed: int) -> Optimizer:
    own: dict[str, Any] = {"start_bounds": problem.start_bounds, "keep_evaluations": False}
    if isinstance(problem.function, FrontFunction):
        params = {**params, "direction": problem.function.direction}
    return Optimizer(algo, problem.bounds, budget=budget, seed=seed, **own, **params)


def _stretches(opt: Optimizer, problem: AnyProblem, pause: int | None = None) -> Steps:
    f = problem if isinstance(problem, Problem) else problem.function
    if _runs_compiled(problem) and can_run_compiled(opt):
        return compiled_steps(opt, f, pause)
    return inline_steps(opt, Evaluation(python_callable(f, opt.dim), vectorized=getattr(problem, "vectorized", False)))


class FrontRun:
    """Runs an optimizer on a function with several objectives. Its value is the error in hypervolume."""

    message, spent, found_by, reached_at, nfail, x = "ended", dict[str, int](), None, None, 0, None

    def __init__(self, opt: Optimizer, function: FrontFunction) -> None:
        collections.deque(
            inline_steps(opt, Evaluation(function, vectorized=True, objectives=campaign_of(opt).goal.objectives)),
            maxlen=0,
        )
        front = campaign_of(opt).leaders.front
        assert front is not None
        self._front, self._function = front, function
        self.nfev, self.parameters, self.fun = opt.budget, opt.parameters, function.error(front.costs)

    @property
    def history(self) -> Floats:
        counts, fronts = zip(*self._front.snapshots(), strict=True)
        errors, marks = np.minimum.accumulate(list(map(self._function.error, fronts))), history_marks(self.nfev)
        return np.column_stack([marks, np.append(np.nan, errors)[np.searchsorted(counts, marks, side="right")]])


def result_of_run(run: Optimizer | Meter | FrontRun) -> Any:
    return run.result if isinstance(run, Optimizer) else run


def best_value(opt: Optimizer | Meter | FrontRun) -> float:
    """`result.fun` of a finished run, for callers that do millions of short ones."""
    if not isinstance(opt, Optimizer):
        return opt.fun
    return float(search_of(opt).progress.counters[0]["best_value"] if can_run_compiled(opt) else opt.result.fun)


def error_of(value: Any, problem: AnyProblem) -> Any:
    """The distance from the optimum, or the value itself where the optimum is unknown."""
    return value if problem.optimum is None else np.maximum(value - problem.optimum, 0.0)
