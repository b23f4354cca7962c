"""The BBOB functions as tasks, and one optimizer's run on one of them."""

from typing import Any

import ioh
import numpy as np

import swarmtune as st
from studies.budgets.meter import Meter, Task, numbered
from studies.budgets.optimizers import SWARMS, run

DIMS, BUDGETS, FUNCTIONS = (10, 5, 20), (30, 100, 1000), range(1, 25)
INSTANCES = (11, 12, 13)  # the design was settled on instances from 101 up
TARGETS = np.logspace(2, -8, 51)
# The most evaluations per variable that the slow peers get, by dimension.
LIMITS = {"lq-CMA-ES": dict.fromkeys(DIMS, 100), "COBYQA": dict.fromkeys(DIMS, 100), "TPE": {5: 100, 10: 30, 20: 30}}


def bbob_task(function: int, instance: int, dim: int) -> Task:
    problem: Any = ioh.get_problem(function, instance, dim)
    least = problem.optimum.y
    return Task(numbered([st.Float(-5, 5)] * dim), lambda x: (problem(x) - least, ()))


def share_reached(error: float) -> float:
    return float((error <= TARGETS).mean())


def measure(name: str, dim: int, function: int, instance: int) -> list[list[float]]:
    """Rows of (evaluations per variable, error, own seconds per evaluation)."""
    budgets = [budget for budget in BUDGETS if budget <= LIMITS.get(name, {}).get(dim, BUDGETS[-1])]
    rows, meter = [], None
    for budget in reversed(budgets):
        # Only our own optimizers look at their budget. For the others a short run is the start of a long one.
        if meter is None or name in ("auto", *SWARMS):
            meter = run(name, Meter(bbob_task(function, instance, dim), budget * dim, 100 * instance + function))
        last = min(budget * dim, len(meter.curve)) - 1
        rows.append([budget, meter.curve[last], meter.own_seconds[last] / (last + 1)])
    return rows
