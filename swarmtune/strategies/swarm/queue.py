"""A swarm's points that are out for evaluation."""

from typing import NamedTuple

import numpy as np

from swarmtune.algorithms.swarm import PLACED, PLACED_AND_OUT, Swarm
from swarmtune.arrays import Bools, Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.strategies.progress import KERNELS, Progress, Stops, empty_counters, history_marks

for _function in KERNELS:
    kernel(_function)


class PendingQueue(NamedTuple):
    """One row per point that is out, packed at the top in the order of their ids."""

    counters: np.ndarray  # (1,) COUNTERS
    ids: Ints
    particle: Ints
    points: Floats
    values: Floats
    violations: Floats
    told: Bools
    busy: Bools  # per particle: it has a row
    marks: Ints  # the evaluation counts at which the history is kept
    history: Floats


def empty_queue(swarm: Swarm, stops: Stops) -> PendingQueue:
    count, marks = len(swarm.cost), history_marks(stops.budget).copy()
    return PendingQueue(
        counters=empty_counters(stops),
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


def enqueue_placed(queue: PendingQueue, swarm: Swarm) -> int:
    """Put out the starting points, and give their number. It is plain NumPy, so a first ask compiles nothing."""
    counters = queue.counters[0]
    placed = np.flatnonzero(swarm.stage == PLACED)[: counters["budget"]]
    count = counters["issued"] = counters["queued"] = len(placed)
    queue.ids[:count], queue.particle[:count] = np.arange(count), placed
    queue.points[:count] = swarm.x[placed]
    queue.busy[placed], swarm.stage[placed] = True, PLACED_AND_OUT
    return count


@kernel
def progress_of(queue: PendingQueue, swarm: Swarm) -> Progress:
    """The swarm's own best point is that of its progress, so that kernels see it."""
    return Progress(queue.counters, queue.marks, queue.history, swarm.best, swarm.best_cost)


@kernel
def enqueue(queue: PendingQueue, i: int) -> None:
    """Put out particle i's point, which has been written to the first free row."""
    counters = queue.counters[0]
    row = counters["queued"]
    queue.ids[row], queue.particle[row] = counters["issued"], i
    queue.told[row], queue.violations[row], queue.busy[i] = False, 0.0, True
    counters["issued"] += 1
    counters["queued"] += 1
