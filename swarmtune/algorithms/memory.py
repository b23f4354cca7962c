"""What a swarm for several objectives remembers: each particle's best result, and an archive of the front.

A result is a row: its violation, and then its costs. A failure is infinite throughout.
"""

from typing import Any, NamedTuple

import numpy as np

from swarmtune.algorithms.base import whole
from swarmtune.algorithms.swarm import Swarm
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.vectors import copy

BEATS, NEITHER, IS_BEATEN, EQUALS = range(4)


def archive_size() -> Any:
    return whole(100, "points in the archive of the front", 2, 10_000)


class Memory(NamedTuple):
    pbest_results: Floats  # (N, 1 + M)
    points: Floats  # (A + 1, D) the archive, with room for one too many
    results: Floats
    crowding: Floats
    order: Ints  # (M, A + 1) its rows by each cost
    size: Ints  # (1,) its rows in use


def empty_memory(swarm: Swarm, objectives: int, size: int) -> Memory:
    particles, dim = swarm.x.shape
    return Memory(
        pbest_results=np.full((particles, 1 + objectives), np.inf),
        points=np.zeros((size + 1, dim)),
        results=np.zeros((size + 1, 1 + objectives)),
        crowding=np.zeros(size + 1),
        order=np.zeros((objectives, size + 1), np.int64),
        size=np.zeros(1, np.int64),
    )


@kernel
def compared(a: Floats, b: Floats) -> int:
    """The smaller violation wins, and between equal ones Pareto dominance decides."""
    if a[0] != b[0]:
        return BEATS if a[0] < b[0] else IS_BEATEN
    is_better = is_worse = False
    for k in range(1, len(a)):
        is_better |= a[k] < b[k]
        is_worse |= a[k] > b[k]
    if is_better == is_worse:
        return NEITHER if is_better else EQUALS
    return BEATS if is_better else IS_BEATEN


@kernel
def keep_as_pbest(swarm: Swarm, memory: Memory, i: int, result: Floats) -> None:
    copy(swarm.x[i], swarm.pbest[i])
    for k in range(len(result)):
        memory.pbest_results[i, k] = result[k]


@kernel
def _remove(memory: Memory, row: int) -> None:
    """The last row takes its place."""
    last = memory.size[0] - 1
    for k in range(len(memory.order)):
        order, kept = memory.order[k], 0
        for place in range(last + 1):
            entry = order[place]
            order[kept] = row if entry == last else entry
            kept += entry != row
    copy(memory.points[last], memory.points[row])
    for k in range(memory.results.shape[1]):
        memory.results[row, k] = memory.results[last, k]
    memory.size[0] = last


@kernel
def measure_crowding(memory: Memory) -> None:
    """The room between each point's neighbours, summed over the costs. The ends have infinite room."""
    count = memory.size[0]
    for row in range(count):
        memory.crowding[row] = 0.0
    for k in range(len(memory.order) if count else 0):
        order, costs = memory.order[k], memory.results[:, k + 1]
        span = costs[order[count - 1]] - costs[order[0]]
        scale = 1.0 / span if span > 0 else 0.0
        for place in range(1, count - 1):
            memory.crowding[order[place]] += scale * (costs[order[place + 1]] - costs[order[place - 1]])
        memory.crowding[order[0]] = memory.crowding[order[count - 1]] = np.inf


@kernel
def offer(memory: Memory, point: Floats, result: Floats) -> None:
    """The archive takes what nothing in it beats or equals. When it is full, its most crowded point goes."""
    row = 0
    while row < memory.size[0]:
        verdict = compared(result, memory.results[row])
        if verdict >= IS_BEATEN:
            return
        if verdict == BEATS:
            _remove(memory, row)
        else:
            row += 1
    if result[0] == np.inf:
        return
    copy(point, memory.points[row])
    for k in range(len(result)):
        memory.results[row, k] = result[k]
    for k in range(len(memory.order)):
        order, place = memory.order[k], row
        while place > 0 and memory.results[order[place - 1], k + 1] > result[k + 1]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = row
    memory.size[0] = row + 1
    if row + 1 == len(memory.points):
        measure_crowding(memory)
        tightest = 0
        for other in range(1, row + 1):
            if memory.crowding[other] < memory.crowding[tightest]:
                tightest = other
        _remove(memory, tightest)
