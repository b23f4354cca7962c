"""The count of an optimizer's evaluations, its best result and its history.

It runs in Python and compiled alike, and loads without Numba: the swarms' queue makes kernels of `KERNELS`.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.costs import cost_of as cost_of
from swarmtune.compiled.costs import is_feasible as is_feasible

COUNTERS = np.dtype(
    [
        ("budget", "i8"),
        ("issued", "i8"),  # points given an id
        ("queued", "i8"),  # rows in use
        ("recorded", "i8"),
        ("failed", "i8"),
        ("marks_passed", "i8"),
        ("improved_at", "i8"),  # the evaluation that last improved the best
        ("reached_at", "i8"),  # the evaluation that first reached target_cost; 0 until then
        ("stall", "i8"),  # stop after this many evaluations without improvement
        ("stop_at_target", "i8"),
        ("target_cost", "f8"),
        ("sign", "f8"),  # -1 when maximising
        ("best_value", "f8"),
        ("best_violation", "f8"),
    ]
)

_LINEAR_MARKS, _EARLY_MARKS = 200, 50


class Stops(NamedTuple):
    """When a search ends."""

    budget: int
    sign: float = 1.0  # -1 when maximising
    target: float | None = None
    stall: int | None = None


class Progress(NamedTuple):
    counters: np.ndarray  # (1,) COUNTERS
    marks: Ints  # the evaluation counts at which the history is kept
    history: Floats
    best: Floats  # (D,)
    best_cost: Floats  # (1,)


class Standing(NamedTuple):
    """Where a search stands, with the results that it holds back counted in."""

    progress: Progress
    rounds: int
    spent: dict[str, int]  # evaluations, by the part that asked for them


@functools.lru_cache(maxsize=16)
def history_marks(budget: int) -> Ints:
    """At most 250 evaluation counts, spread so that both a linear and a log axis look smooth."""
    linear = np.linspace(0, budget, _LINEAR_MARKS + 1)[1:]
    marks = np.ceil(np.concatenate([linear, np.geomspace(1, budget, _EARLY_MARKS)]) - 1e-6)
    return np.unique(np.clip(marks, 1, budget).astype(np.int64))


def empty_counters(stops: Stops) -> np.ndarray:
    counters = np.zeros(1, COUNTERS)
    counters["budget"], counters["sign"], counters["best_value"] = stops.budget, stops.sign, np.nan
    counters["stall"] = stops.budget + 1 if stops.stall is None else stops.stall
    counters["stop_at_target"] = stops.target is not None
    counters["target_cost"] = -np.inf if stops.target is None else cost_of(stops.sign * stops.target, 0.0)
    return counters


def empty_progress(stops: Stops, dim: int) -> Progress:
    marks = history_marks(stops.budget).copy()
    return Progress(empty_counters(stops), marks, np.full(len(marks), np.nan), np.zeros(dim), np.full(1, np.inf))


def copied(progress: Progress) -> Progress:
    return Progress._make(array.copy() for array in progress)


def start_from(progress: Progress, point: Floats, value: float, violation: float) -> None:
    """Keep an earlier result as the best if it is that, without counting an evaluation."""
    counters = progress.counters[0]
    cost = cost_of(counters["sign"] * value, violation)
    if cost < progress.best_cost[0]:
        progress.best[:], progress.best_cost[0] = point, cost
        counters["best_value"], counters["best_violation"] = value, violation


def history_of(progress: Progress) -> Floats:
    """Rows of (evaluations, best feasible value), up to the latest evaluation."""
    counters = progress.counters[0]
    history = np.column_stack([progress.marks, progress.history])[: counters["marks_passed"]]
    if counters["recorded"] and history[-1, 0] < counters["recorded"]:
        return np.vstack([history, [counters["recorded"], _best_feasible(counters)]])
    return history


def _best_feasible(counters: Any) -> float:
    return counters["best_value"] if counters["best_violation"] == 0 else math.nan


def record(progress: Progress, point: Floats, value: float, violation: float) -> float:
    """Count one evaluation, keep the best and the history, and give its cost."""
    counters = progress.counters[0]
    cost = cost_of(counters["sign"] * value, violation)
    counters["recorded"] += 1
    counters["failed"] += cost == math.inf
    if cost < progress.best_cost[0]:
        progress.best_cost[0] = cost
        for d in range(len(point)):
            progress.best[d] = point[d]
        counters["best_value"], counters["best_violation"] = value, violation
        counters["improved_at"] = counters["recorded"]
        if cost <= counters["target_cost"] and counters["reached_at"] == 0:
            counters["reached_at"] = counters["recorded"]
    if counters["recorded"] == progress.marks[counters["marks_passed"]]:
        progress.history[counters["marks_passed"]] = _best_feasible(counters)
        counters["marks_passed"] += 1
    return cost


def has_stopped(progress: Progress) -> bool:
    """Whether the target or the stall window has ended the run. There is no stall before there is a best."""
    counters = progress.counters[0]
    if counters["stop_at_target"] != 0 and progress.best_cost[0] <= counters["target_cost"]:
        return True
    return progress.best_cost[0] < math.inf and counters["recorded"] - counters["improved_at"] >= counters["stall"]


KERNELS = (cost_of, _best_feasible, record, has_stopped)
