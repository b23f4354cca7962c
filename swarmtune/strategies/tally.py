"""The count of an optimizer's evaluations, its best result and its history. It runs in Python and compiled alike."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from swarmtune.algorithms.swarm import LARGEST_PLAIN_COST
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.vectors import copy

TALLY = np.dtype(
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


class Goal(NamedTuple):
    """What a run is after, and when it stops."""

    budget: int
    sign: float = 1.0  # -1 when maximising
    target: float | None = None
    stall: int | None = None


class Record(NamedTuple):
    tally: np.ndarray  # (1,) TALLY
    marks: Ints  # the evaluation counts at which the history is kept
    history: Floats
    best: Floats  # (D,)
    best_cost: Floats  # (1,)


@functools.lru_cache(maxsize=16)
def history_marks(budget: int) -> Ints:
    """At most 250 evaluation counts, spread so that both a linear and a log axis look smooth."""
    linear = np.linspace(0, budget, _LINEAR_MARKS + 1)[1:]
    marks = np.ceil(np.concatenate([linear, np.geomspace(1, budget, _EARLY_MARKS)]) - 1e-6)
    return np.unique(np.clip(marks, 1, budget).astype(np.int64))


def empty_tally(goal: Goal) -> np.ndarray:
    tally = np.zeros(1, TALLY)
    tally["budget"], tally["sign"], tally["best_value"] = goal.budget, goal.sign, np.nan
    tally["stall"] = goal.budget + 1 if goal.stall is None else goal.stall
    tally["stop_at_target"] = goal.target is not None
    tally["target_cost"] = -np.inf if goal.target is None else cost_of(goal.sign * goal.target, 0.0)
    return tally


def empty_record(goal: Goal, dim: int) -> Record:
    marks = history_marks(goal.budget).copy()
    return Record(empty_tally(goal), marks, np.full(len(marks), np.nan), np.zeros(dim), np.full(1, np.inf))


def copied(kept: Record) -> Record:
    return Record._make(array.copy() for array in kept)


def start_from(kept: Record, point: Floats, value: float, violation: float) -> None:
    """Keep an earlier result as the best if it is that, without counting an evaluation."""
    tally = kept.tally[0]
    cost = cost_of(tally["sign"] * value, violation)
    if cost < kept.best_cost[0]:
        kept.best[:], kept.best_cost[0] = point, cost
        tally["best_value"], tally["best_violation"] = value, violation


def history_of(kept: Record) -> Floats:
    """Rows of (evaluations, best feasible value), up to the latest evaluation."""
    tally = kept.tally[0]
    history = np.column_stack([kept.marks, kept.history])[: tally["marks_passed"]]
    if tally["recorded"] and history[-1, 0] < tally["recorded"]:
        return np.vstack([history, [tally["recorded"], _best_feasible(tally)]])
    return history


@kernel
def _best_feasible(tally: Any) -> float:
    return tally["best_value"] if tally["best_violation"] == 0 else math.nan


@kernel
def cost_of(value: float, violation: float) -> float:
    """One number that orders results: feasible by value, then infeasible by violation, then failed.

    The top of the floating-point range is set aside for that, so algorithms need know nothing of constraints.
    """
    if violation == 0.0 and abs(value) < LARGEST_PLAIN_COST:
        return value
    if not (abs(value) < math.inf and violation < math.inf):
        return math.inf
    if violation > 0.0:
        return LARGEST_PLAIN_COST * (1000.0 + math.log(violation))  # the logarithm is above -745
    return math.copysign(LARGEST_PLAIN_COST * (1.0 + math.log(abs(value) / LARGEST_PLAIN_COST)), value)


@kernel
def record(kept: Record, point: Floats, value: float, violation: float) -> float:
    """Count one evaluation, keep the best and the history, and give its cost."""
    tally = kept.tally[0]
    cost = cost_of(tally["sign"] * value, violation)
    tally["recorded"] += 1
    tally["failed"] += cost == math.inf
    if cost < kept.best_cost[0]:
        kept.best_cost[0] = cost
        copy(point, kept.best)
        tally["best_value"], tally["best_violation"] = value, violation
        tally["improved_at"] = tally["recorded"]
        if cost <= tally["target_cost"] and tally["reached_at"] == 0:
            tally["reached_at"] = tally["recorded"]
    if tally["recorded"] == kept.marks[tally["marks_passed"]]:
        kept.history[tally["marks_passed"]] = _best_feasible(tally)
        tally["marks_passed"] += 1
    return cost


@kernel
def has_stopped(kept: Record) -> bool:
    """Whether the target or the stall window has ended the run. There is no stall before there is a best."""
    tally = kept.tally[0]
    if tally["stop_at_target"] != 0 and kept.best_cost[0] <= tally["target_cost"]:
        return True
    return kept.best_cost[0] < math.inf and tally["recorded"] - tally["improved_at"] >= tally["stall"]
