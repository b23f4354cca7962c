"""A swarm's points that are out for evaluation."""

from typing import NamedTuple

import numpy as np

from swarmtune.algorithms.swarm import PLACED, PLACED_AND_OUT, Swarm
from swarmtune.arrays import Bools, Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.strategies.tally import Goal, Record, empty_tally, history_marks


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


def empty_ledger(swarm: Swarm, goal: Goal) -> Ledger:
    count, marks = len(swarm.cost), history_marks(goal.budget).copy()
    return Ledger(
        tally=empty_tally(goal),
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


@kernel
def record_of(ledger: Ledger, swarm: Swarm) -> Record:
    """The swarm's own best point is the record's, so that kernels see it."""
    return Record(ledger.tally, ledger.marks, ledger.history, swarm.best, swarm.best_cost)


@kernel
def enqueue(ledger: Ledger, i: int) -> None:
    """Put out particle i's point, which has been written to the first free row."""
    tally = ledger.tally[0]
    row = tally["queued"]
    ledger.ids[row], ledger.particle[row] = tally["issued"], i
    ledger.told[row], ledger.violations[row], ledger.busy[i] = False, 0.0, True
    tally["issued"] += 1
    tally["queued"] += 1
