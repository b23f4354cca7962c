"""The compiled step that joins an algorithm's kernels to the ledger.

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
from swarmtune.strategies.swarm.ledger import Ledger, empty_ledger, enqueue, record_of
from swarmtune.strategies.tally import Goal, has_stopped, record

STOPPED = -1

# (state, ledger, objective's address or 0, its context, evaluations after which to pause) -> rows out, or STOPPED
# With an objective, no row may be told yet.
Driver = Callable[[Any, Ledger, int, int, int], int]


def example_arguments(algorithm: Algorithm) -> tuple[Any, Ledger]:
    """A state and a ledger of the types that the algorithm's kernels get."""
    box = np.array([[0.0, 1.0]] * 2)
    params = algorithm.params.resolve({}, dim=len(box), budget=1000)
    swarm = scatter(params, box, box, 0, False)
    return algorithm.start(params, swarm, 1000), empty_ledger(swarm, Goal(1000))


@once
def driver_for(algorithm: Algorithm) -> Driver:
    prepare, propose, absorb = algorithm.prepare, algorithm.propose, algorithm.absorb

    def drive(state: Any, ledger: Ledger, objective: int, context: int, pause_at: int) -> int:
        swarm, tally = state.swarm, ledger.tally[0]
        while True:
            if objective != 0:
                call_objective(objective, ledger.points[: tally["queued"]], ledger.values, context)

            # Take in the told rows and close up the others.
            kept = 0
            for row in range(tally["queued"]):
                i = ledger.particle[row]
                if objective == 0 and not ledger.told[row]:
                    ledger.ids[kept], ledger.particle[kept] = ledger.ids[row], i
                    ledger.told[kept], ledger.violations[kept] = False, 0.0
                    copy(ledger.points[row], ledger.points[kept])
                    kept += 1
                    continue
                ledger.busy[i] = False
                cost = record(record_of(ledger, swarm), ledger.points[row], ledger.values[row], ledger.violations[row])
                if swarm.stage[i] == FLYING:
                    absorb(state, i, cost)
                elif swarm.stage[i] == PLACED_AND_OUT:
                    remember(swarm, i, cost)
                    swarm.stage[i] = FLYING
                # Otherwise the particle was restarted while this point was out, and has no use for the result.
            tally["queued"] = kept
            if has_stopped(record_of(ledger, swarm)):
                return STOPPED

            # Particles outside the box put nothing out, so a turn may have to be repeated.
            wanted = len(ledger.busy) if swarm.asynchronous else 1
            while tally["queued"] < wanted and tally["issued"] < tally["budget"]:
                first, end = prepare(state, tally["issued"] / tally["budget"])
                for i in range(first, end):
                    if ledger.busy[i] or tally["issued"] == tally["budget"]:
                        continue
                    point = ledger.points[tally["queued"]]
                    if swarm.stage[i] == PLACED:
                        copy(swarm.x[i], point)
                        swarm.stage[i] = PLACED_AND_OUT
                    elif not propose(state, i, point):
                        continue
                    enqueue(ledger, i)

            if objective == 0 or tally["queued"] == 0 or tally["recorded"] >= pause_at:
                return tally["queued"]

    driver: Driver = entry_point(drive, algorithm.name, (*example_arguments(algorithm), 0, 0, 0))
    return driver
