"""Multiobjective comprehensive learning PSO (Huang, Suganthan and Liang 2006).

Some dimensions of a particle follow a point of the archive, a few follow other particles' pbests, and the rest its own.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from swarmtune.algorithms.base import (
    FallingInertiaParams,
    FrontAlgorithm,
    acceleration,
    particles,
    real,
    speed_limit,
    whole,
    word,
)
from swarmtune.algorithms.memory import BEATS, IS_BEATEN, Memory, archive_size, compared, keep_as_pbest
from swarmtune.algorithms.swarm import Inertia, Swarm, bring_back, fly, inertia_after, inertia_schedule
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes
from swarmtune.compiled.rng import below, reserve, uniform, uniform_at
from swarmtune.compiled.vectors import copy
from swarmtune.spaces.variables import Float, Int, Variable

ARCHIVE = -1  # as an exemplar


@dataclass(frozen=True, kw_only=True)
class Params(FallingInertiaParams):
    swarm_size: int = particles(50)
    v_max: float = speed_limit(0.25)
    boundary: str = word("clip", "what happens to a particle that leaves the box", "clip", "redraw")
    c: float = acceleration(2.0)
    m: int = whole(2, "refreshing gap: failures in a row before new exemplars", 1)
    pm: float = real(0.4, "the share of the dimensions that follow the archive", 0.0, 1.0)
    pc: float = real(0.1, "the chance that another dimension follows another particle", 0.0, 1.0)
    archive_size: int = archive_size()

    start_speed: ClassVar[float] = 0.0

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        own: dict[str, Variable] = {
            "c": Float(1.0, 2.5),
            "m": Int(1, 20, log=True),
            "pm": Float(0.1, 1.0),
            "pc": Float(0.0, 0.5),
        }
        return super().tuning_ranges(dim, budget) | own


class State(NamedTuple):
    swarm: Swarm
    memory: Memory
    exemplars: Ints  # (N, D) whose pbest each dimension follows, or ARCHIVE
    failures: Ints  # (N,)
    inertia: Inertia
    c: float
    m: int
    from_archive: int  # dimensions
    pc: float


def start(params: Params, swarm: Swarm, memory: Memory, budget: int) -> State:
    count, dim = swarm.x.shape
    return State(
        swarm,
        memory,
        exemplars=np.zeros((count, dim), np.int64),
        failures=np.full(count, params.m, np.int64),  # so that the first move draws exemplars
        inertia=inertia_schedule(params, swarm, budget),
        c=params.c,
        m=params.m,
        from_archive=max(int(params.pm > 0), round(params.pm * dim)),
        pc=params.pc,
    )


@kernel
def choose_exemplars(state: State, i: int) -> None:
    streams, exemplars, left = state.swarm.streams, state.exemplars[i], state.from_archive
    for d in range(len(exemplars)):
        if uniform(streams, i) * (len(exemplars) - d) < left:  # so every set of that many is equally likely
            exemplars[d], left = ARCHIVE, left - 1
        else:
            exemplars[d] = below(streams, i, len(state.failures)) if uniform(streams, i) < state.pc else i


@kernel
def propose(state: State, i: int, point: Floats) -> None:
    """v = w v + c r (exemplar - x)."""
    swarm, memory = state.swarm, state.memory
    if state.failures[i] >= state.m:
        choose_exemplars(state, i)
        state.failures[i] = 0
    leader = memory.points[below(swarm.streams, i, memory.size[0])] if memory.size[0] else swarm.pbest[i]
    for d in range(len(point)):  # the point holds the exemplar until the move
        source = state.exemplars[i, d]
        point[d] = leader[d] if source == ARCHIVE else swarm.pbest[source, d]
    x, v, w = swarm.x[i], swarm.v[i], inertia_after(state.inertia, swarm.moves[i])
    draws, outside = reserve(swarm.streams, i, len(x)), False
    for d in lanes(len(x)):
        outside |= fly(swarm, i, d, w * v[d] + state.c * uniform_at(draws, d) * (point[d] - x[d]), point)
    if outside:
        bring_back(swarm, i)
        copy(x, point)


@kernel
def absorb(state: State, i: int, result: Floats) -> None:
    verdict = compared(result, state.memory.pbest_results[i])
    if verdict == BEATS or (verdict != IS_BEATEN and uniform(state.swarm.streams, i) < 0.5):
        keep_as_pbest(state.swarm, state.memory, i, result)
        if state.swarm.moves[i]:
            state.failures[i] = 0
    else:
        state.failures[i] += 1


ALGORITHM = FrontAlgorithm(
    "moclpso", "comprehensive learning PSO for several objectives (Huang et al. 2006)", Params, start, propose, absorb
)
