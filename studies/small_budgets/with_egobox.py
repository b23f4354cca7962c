"""egobox's Egor, whose default criterion is log expected improvement."""

from typing import Any

import egobox
import numpy as np

from studies.small_budgets.box import Axis, Box
from studies.small_budgets.meter import Meter
from studies.small_budgets.problem import Params


def _specification(axis: Axis) -> Any:
    if axis.count is None:
        return egobox.XSpec(egobox.XType.FLOAT, [0, 1])
    if axis.is_unordered:
        return egobox.XSpec(egobox.XType.ENUM, [axis.count])
    return egobox.XSpec(egobox.XType.INT, [0, axis.high])


def egor(meter: Meter) -> Params | None:
    box, generator = Box(meter.problem), np.random.default_rng(meter.seed)
    known: dict[tuple[float, ...], list[float]] = {}

    def evaluate(rows: np.ndarray) -> np.ndarray:
        for row in rows.tolist():
            cost, limits = meter.evaluate(box.params(row), may_recall=True)
            known[tuple(row)] = [cost, *limits]
        return np.array([known[tuple(row)] for row in rows.tolist()])

    # Its default opening, with a variable for each entry of an unordered choice.
    opening = max(5, 1 + sum(axis.high + 1 if axis.is_unordered else 1 for axis in box.axes))
    limits = len(meter.problem.limits)
    solver = egobox.Egor([_specification(axis) for axis in box.axes], n_cstr=limits, n_doe=opening)
    solver.minimize(evaluate, max_iters=meter.left - opening, seed=meter.seed, stop_on_error=True)
    # It stops early or skips a turn when it finds no new point. The rest of the budget is still its own.
    while meter.left:
        rows, outcomes = np.array(list(known)), np.array(list(known.values()))
        suggested = solver.suggest(rows, outcomes, seed=int(generator.integers(2**31)))
        if np.abs(rows - suggested).max(axis=1).min() < 1e-6:
            suggested = np.array([box.from_unit(generator.random(len(box.axes)).tolist())])
        evaluate(suggested)
    return meter.best_seen()
