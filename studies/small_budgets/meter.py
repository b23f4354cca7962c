"""One run: its budget, its noise, its own time and its score."""

import math
import time
import traceback
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from studies.small_budgets.problem import Maker, Params, Problem, exists
from swarmtune import Choice, Int


class Meter:
    """What an optimizer evaluates through. Every optimizer minimizes here."""

    def __init__(self, problem: Problem, seed: int, noise: np.random.Generator) -> None:
        self.problem = problem
        self.seed = seed
        self.spent = 0
        self.asked = 0
        self.objective_seconds = 0.0
        self._noise = noise
        self._seen: list[tuple[Params, float, list[float]]] = []

    @property
    def left(self) -> int:
        return self.problem.budget - self.spent

    def evaluate(self, params: Params, *, may_recall: bool = False) -> tuple[float, list[float]]:
        """The cost and the limits. Variables that do not exist at the point are ignored.

        With `may_recall` a known point of a problem without noise is free, as it is for `auto`. So that a run
        ends, there are as many free repeats as the budget.
        """
        if self.left <= 0:
            raise RuntimeError("The budget is spent.")
        start, problem = time.process_time(), self.problem
        point = legal_point(problem, params)
        is_known = not problem.noise and any(point == seen for seen, _, _ in self._seen)
        if not (may_recall and is_known and self.asked - self.spent < problem.budget):
            self.spent += 1
        self.asked += 1
        value = float(problem.value(point) + problem.noise * self._noise.normal())
        cost, limits = -value if problem.maximize else value, [float(limit(point)) for limit in problem.limits]
        self._seen.append((point, cost, limits))
        self.objective_seconds += time.process_time() - start
        return cost, limits

    def best_seen(self) -> Params | None:
        feasible = [(point, cost) for point, cost, limits in self._seen if max(limits, default=0) <= 0]
        return min(feasible, key=lambda entry: entry[1])[0] if feasible else None


def legal_point(problem: Problem, params: Params) -> Params:
    point = {name: params[name] for name, variable in problem.space.items() if exists(variable, params)}
    for name, value in point.items():
        variable = problem.space[name]
        if isinstance(variable, Choice):
            is_legal = value in variable.choices
        else:
            is_legal = variable.low <= value <= variable.high and (not isinstance(variable, Int) or value % 1 == 0)
        if not is_legal:
            raise ValueError(f"{name} = {value!r} is outside the space.")
    if mixture := problem.mixture:
        excess = sum(point[name] for name in mixture.names) - mixture.total
        if (abs(excess) if mixture.is_exact else excess) > 1e-5 * mixture.total:
            raise ValueError(f"{point} breaks {mixture.rule}.")
    return point


def measure(optimize: Callable[[Meter], Params | None], make: Maker, seed: int) -> dict[str, Any]:
    """The true value of the point that the optimizer recommends, which is NaN unless the status is "feasible"."""
    layout, noise = np.random.default_rng([seed, zlib.crc32(make.__name__.encode())]).spawn(2)
    problem = make(layout)
    meter = Meter(problem, seed, noise)
    status, value, error = "infeasible", math.nan, ""
    start = time.process_time()
    try:
        recommended = optimize(meter)
        if recommended is not None:
            point = legal_point(problem, recommended)
            if all(limit(point) <= 0 for limit in problem.limits):
                status, value = "feasible", float(problem.value(point))
    except (KeyboardInterrupt, SystemExit, ImportError):
        raise
    except BaseException as crash:  # a panic in Rust is no Exception
        traceback.print_exc()
        status, error = "crashed", f"{type(crash).__name__}: {' '.join(str(crash).split())[:200]}"
    seconds = time.process_time() - start - meter.objective_seconds
    return {
        "status": status,
        "value": value,
        "evaluations": meter.spent,
        "seconds_per_point": float(f"{seconds / max(meter.asked, 1):.3g}"),
        "error": error,
    }
