"""The points that are out for evaluation, and the record of those that came back."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from swarmtune.algorithms.swarm import LARGEST_PLAIN_COST, PLACED, PLACED_AND_OUT, Swarm
from swarmtune.arrays import Bools, Floats, Ints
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


class Ledger(NamedTuple):
    """One row per point that is out, packed at the top in the order of their ids."""

    tally: np.ndarray  # (1,) TALLY
    ids: Ints
    particle: Ints
    points: Floats
    values: Floats
    violations: Floats
    told: Bools
    busy: Bools  # per particle: it has a row
    marks: Ints  # the evaluation counts at which the history is kept
    history: Floats


@functools.lru_cache(maxsize=16)
def history_marks(budget: int) -> Ints:
    """At most 250 evaluation counts, spread so that both a linear and a log axis look smooth."""
    linear = np.linspace(0, budget, _LINEAR_MARKS + 1)[1:]
    marks = np.ceil(np.concatenate([linear, np.geomspace(1, budget, _EARLY_MARKS)]) - 1e-6)
    return np.unique(np.clip(marks, 1, budget).astype(np.int64))


def empty_ledger(swarm: Swarm, budget: int, sign: float, target: float | None, stall: int | None) -> Ledger:
    count = len(swarm.cost)
    tally = np.zeros(1, TALLY)
    tally["budget"], tally["sign"], tally["best_value"] = budget, sign, np.nan
    tally["stall"] = budget + 1 if stall is None else stall
    tally["stop_at_target"] = target is not None
    tally["target_cost"] = -np.inf if target is None else cost_of(sign * target, 0.0)
    marks = history_marks(budget).copy()
    return Ledger(
        tally=tally,
        ids=np.zeros(count, np.int64),
        particle=np.zeros(count, np.int64),
        points=np.zeros_like(swarm.x),
        values=np.zeros(count),
        violations=np.zeros(count),
        told=np.zeros(count, np.bool_),
        busy=np.zeros(count, np.bool_),
        marks=marks,
        history=np.full(len(marks), np.nan),
    )


def enqueue_placed(ledger: Ledger, swarm: Swarm) -> int:
    """Put out the starting points, and give their number. It is plain NumPy, so a first ask compiles nothing."""
    tally = ledger.tally[0]
    placed = np.flatnonzero(swarm.stage == PLACED)[: tally["budget"]]
    count = tally["issued"] = tally["queued"] = len(placed)
    ledger.ids[:count], ledger.particle[:count] = np.arange(count), placed
    ledger.points[:count] = swarm.x[placed]
    ledger.busy[placed], swarm.stage[placed] = True, PLACED_AND_OUT
    return count


def with_told_recorded(ledger: Ledger, swarm: Swarm, rows: int) -> tuple[Ledger, Swarm]:
    """Copies that count the results held in the first `rows`. The real record takes a round in the order of its ids."""
    ledger = ledger._replace(tally=ledger.tally.copy(), history=ledger.history.copy())
    swarm = swarm._replace(best=swarm.best.copy(), best_cost=swarm.best_cost.copy())
    for row in np.flatnonzero(ledger.told[:rows]):
        record(ledger, swarm, ledger.points[row], ledger.values[row], ledger.violations[row])
    return ledger, swarm


def history_of(ledger: Ledger) -> Floats:
    """Rows of (evaluations, best feasible value), up to the latest evaluation."""
    tally = ledger.tally[0]
    history = np.column_stack([ledger.marks, ledger.history])[: tally["marks_passed"]]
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
def record(ledger: Ledger, swarm: Swarm, point: Floats, value: float, violation: float) -> float:
    """Count one evaluation, keep the best and the history, and give its cost."""
    tally = ledger.tally[0]
    cost = cost_of(tally["sign"] * value, violation)
    tally["recorded"] += 1
    tally["failed"] += cost == math.inf
    if cost < swarm.best_cost[0]:
        swarm.best_cost[0] = cost
        copy(point, swarm.best)
        tally["best_value"], tally["best_violation"] = value, violation
        tally["improved_at"] = tally["recorded"]
        if cost <= tally["target_cost"] and tally["reached_at"] == 0:
            tally["reached_at"] = tally["recorded"]
    if tally["recorded"] == ledger.marks[tally["marks_passed"]]:
        ledger.history[tally["marks_passed"]] = _best_feasible(tally)
        tally["marks_passed"] += 1
    return cost


@kernel
def enqueue(ledger: Ledger, i: int) -> None:
    """Put out particle i's point, which has been written to the first free row."""
    tally = ledger.tally[0]
    row = tally["queued"]
    ledger.ids[row], ledger.particle[row] = tally["issued"], i
    ledger.told[row], ledger.violations[row], ledger.busy[i] = False, 0.0, True
    tally["issued"] += 1
    tally["queued"] += 1


@kernel
def has_stopped(ledger: Ledger, swarm: Swarm) -> bool:
    """Whether the target or the stall window has ended the run. There is no stall before there is a best."""
    tally = ledger.tally[0]
    if tally["stop_at_target"] != 0 and swarm.best_cost[0] <= tally["target_cost"]:
        return True
    return swarm.best_cost[0] < math.inf and tally["recorded"] - tally["improved_at"] >= tally["stall"]
