"""One compiled run on several threads, for algorithms whose swarms meet only now and then.

Between exchanges each thread moves its own swarms and notes every value. The values are then recorded in the
order that one thread would have produced them, so the result is the same.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from swarmtune.algorithms.base import Algorithm
from swarmtune.algorithms.swarm import FLYING, Swarm
from swarmtune.arrays import Bools, Floats
from swarmtune.compiled.calls import value_at
from swarmtune.compiled.costs import cost_of
from swarmtune.compiled.jit import entry_point, once
from swarmtune.compiled.vectors import copy
from swarmtune.problems.objective import CompiledObjective
from swarmtune.strategies.progress import record
from swarmtune.strategies.swarm.driver import example_arguments
from swarmtune.strategies.swarm.queue import PendingQueue, enqueue, progress_of

_MOST_VALUES_NOTED = 500_000


@once
def _kernels(algorithm: Algorithm) -> tuple[Callable[..., None], Callable[..., None]]:
    propose, absorb = algorithm.propose, algorithm.absorb

    def fly_island(
        state: Any, queue: PendingQueue, first: int, values: Floats, evaluated: Bools, objective: int, context: int
    ) -> None:
        x, sign = state.swarm.x, queue.counters[0]["sign"]
        iterations, size = values.shape
        for t in range(iterations):
            for j in range(size):
                evaluated[t, j] = queue.busy[first + j]
                if evaluated[t, j]:
                    values[t, j] = value_at(objective, x[first + j], context)
                    absorb(state, first + j, cost_of(sign * values[t, j], 0.0))
            for i in range(first, first + size):
                queue.busy[i] = propose(state, i, queue.points[i])

    def merge(swarm: Swarm, queue: PendingQueue, values: Floats, evaluated: Bools) -> None:
        islands, iterations, size = values.shape
        for t in range(iterations):
            for island in range(islands):
                for j in range(size):
                    if evaluated[island, t, j]:
                        # Only the last best point matters, and that one is still its particle's pbest.
                        record(progress_of(queue, swarm), swarm.pbest[island * size + j], values[island, t, j], 0.0)
        counters = queue.counters[0]
        counters["issued"], counters["queued"] = counters["recorded"], 0
        for i in range(islands * size):
            if queue.busy[i]:
                copy(swarm.x[i], queue.points[counters["queued"]])
                enqueue(queue, i)

    state, queue = example_arguments(algorithm)
    values, evaluated = np.zeros((1, 1, 1)), np.zeros((1, 1, 1), np.bool_)
    return (
        entry_point(fly_island, algorithm.name, (state, queue, 0, values[0], evaluated[0], 0, 0)),
        entry_point(merge, "islands", (state.swarm, queue, values, evaluated)),
    )


def fly_apart(
    algorithm: Algorithm, state: Any, queue: PendingQueue, objectives: Sequence[CompiledObjective], threads: Executor
) -> None:
    """Run up to the next exchange, with one thread per objective. Does nothing if the next step needs everyone."""
    assert algorithm.islands is not None
    plan, counters, count = algorithm.islands(state), queue.counters[0], len(queue.busy)
    iterations = min(
        plan.iterations_apart, (counters["budget"] - counters["issued"]) // count, _MOST_VALUES_NOTED // count
    )
    if iterations < 2 or (state.swarm.stage != FLYING).any() or queue.told[: counters["queued"]].any():
        return
    fly_island, merge = _kernels(algorithm)
    shape = (count // plan.size, iterations, plan.size)
    values, evaluated = np.empty(shape), np.empty(shape, np.bool_)

    def fly_share(islands: np.ndarray, objective: CompiledObjective) -> None:
        for island in islands.tolist():
            first = island * plan.size
            fly_island(state, queue, first, values[island], evaluated[island], objective.address, objective.context)

    shares = np.array_split(np.arange(shape[0]), len(objectives))
    futures = [threads.submit(fly_share, share, objective) for share, objective in zip(shares, objectives, strict=True)]
    try:
        for future in futures:
            future.result()
    finally:
        # Also after Ctrl-C: a state that the threads have moved on must not be saved with an old queue.
        for future in futures:
            future.exception()
        merge(state.swarm, queue, values, evaluated)
        plan.iteration[0] += iterations
