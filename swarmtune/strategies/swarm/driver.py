"""The compiled step that joins an algorithm's kernels to the queue.

Ask/tell calls it once per round of results. Given a compiled objective it evaluates the points itself and
goes on, without the GIL. It is the same machine code either way, so one seed gives one trajectory.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from swarmtune.algorithms.base import Algorithm
from swarmtune.algorithms.swarm import FLYING, PLACED, PLACED_AND_OUT, remember, scatter
from swarmtune.compiled.calls import call_objective
from swarmtune.compiled.jit import entry_point, once
from swarmtune.compiled.vectors import copy
from swarmtune.strategies.progress import Stops, has_stopped, record
from swarmtune.strategies.swarm.queue import PendingQueue, empty_queue, enqueue, progress_of

STOPPED = -1

# (state, queue, objective's address or 0, its context, evaluations after which to pause) -> rows out, or STOPPED
# With an objective, no row may be told yet.
Driver = Callable[[Any, PendingQueue, int, int, int], int]


def example_arguments(algorithm: Algorithm) -> tuple[Any, PendingQueue]:
    """A state and a queue of the types that the algorithm's kernels get."""
    box = np.array([[0.0, 1.0]] * 2)
    params = algorithm.params.resolve({}, dim=len(box), budget=1000)
    swarm = scatter(params, box, box, 0, False)
    return algorithm.start(params, swarm, 1000), empty_queue(swarm, Stops(1000))


@once
def driver_for(algorithm: Algorithm) -> Driver:
    prepare, propose, absorb = algorithm.prepare, algorithm.propose, algorithm.absorb

    def drive(state: Any, queue: PendingQueue, objective: int, context: int, pause_at: int) -> int:
        swarm, counters = state.swarm, queue.counters[0]
        while True:
            if objective != 0:
                call_objective(objective, queue.points[: counters["queued"]], queue.values, context)

            # Take in the told rows and close up the others.
            kept = 0
            for row in range(counters["queued"]):
                i = queue.particle[row]
                if objective == 0 and not queue.told[row]:
                    queue.ids[kept], queue.particle[kept] = queue.ids[row], i
                    queue.told[kept], queue.violations[kept] = False, 0.0
                    copy(queue.points[row], queue.points[kept])
                    kept += 1
                    continue
                queue.busy[i] = False
                cost = record(progress_of(queue, swarm), queue.points[row], queue.values[row], queue.violations[row])
                if swarm.stage[i] == FLYING:
                    absorb(state, i, cost)
                elif swarm.stage[i] == PLACED_AND_OUT:
                    remember(swarm, i, cost)
                    swarm.stage[i] = FLYING
                # Otherwise the particle was restarted while this point was out, and has no use for the result.
            counters["queued"] = kept
            if has_stopped(progress_of(queue, swarm)):
                return STOPPED

            # Particles outside the box put nothing out, so a turn may have to be repeated.
            wanted = len(queue.busy) if swarm.asynchronous else 1
            while counters["queued"] < wanted and counters["issued"] < counters["budget"]:
                first, end = prepare(state, counters["issued"] / counters["budget"])
                for i in range(first, end):
                    if queue.busy[i] or counters["issued"] == counters["budget"]:
                        continue
                    point = queue.points[counters["queued"]]
                    if swarm.stage[i] == PLACED:
                        copy(swarm.x[i], point)
                        swarm.stage[i] = PLACED_AND_OUT
                    elif not propose(state, i, point):
                        continue
                    enqueue(queue, i)

            if objective == 0 or counters["queued"] == 0 or counters["recorded"] >= pause_at:
                return counters["queued"]

    driver: Driver = entry_point(drive, algorithm.name, (*example_arguments(algorithm), 0, 0, 0))
    return driver
