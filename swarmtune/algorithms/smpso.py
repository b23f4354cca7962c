"""Speed-constrained multiobjective PSO (Nebro and others 2009), as jMetalPy has it."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from swarmtune.algorithms.base import (
    FrontAlgorithm,
    SwarmParams,
    acceleration,
    inertia,
    particles,
    real,
    speed_limit,
    word,
)
from swarmtune.algorithms.memory import IS_BEATEN, Memory, archive_size, compared, keep_as_pbest
from swarmtune.algorithms.swarm import Swarm, fly
from swarmtune.arrays import Floats
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes
from swarmtune.compiled.rng import below, other_than, uniform
from swarmtune.compiled.vectors import copy
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.variables import Float, Variable

_MUTATED = 6  # every sixth particle


@dataclass(frozen=True, kw_only=True)
class Params(SwarmParams):
    swarm_size: int = particles(100)
    v_max: float = speed_limit(0.5)
    boundary: str = word("reverse", "what happens to a particle that leaves the box", "reverse")
    w: float = inertia(0.1)
    c_low: float = acceleration(1.5, "the least acceleration coefficient")
    c_high: float = acceleration(2.5, "the largest acceleration coefficient")
    eta: float = real(20.0, "the distribution index of the mutation: larger means smaller changes", 0.0, 1000.0)
    archive_size: int = archive_size()

    start_speed: ClassVar[float] = 0.0

    def check_together(self, dim: int) -> None:
        if self.c_low > self.c_high:
            raise SwarmtuneError(f"c_low ({self.c_low}) is above c_high ({self.c_high}).")

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return {
            "w": Float(0.0, 0.6),
            "c_low": Float(0.5, 2.0),
            "c_high": Float(2.0, 3.0),
            "eta": Float(2, 100, log=True),
        }


class State(NamedTuple):
    swarm: Swarm
    memory: Memory
    w: float
    c_low: float
    c_high: float
    eta: float


def start(params: Params, swarm: Swarm, memory: Memory, budget: int) -> State:
    return State(swarm, memory, params.w, params.c_low, params.c_high, params.eta)


@kernel
def leader_of(swarm: Swarm, memory: Memory, i: int) -> int:
    """Of two places in the archive, the one with more room."""
    count = memory.size[0]
    if count < 2:
        return 0
    a = below(swarm.streams, i, count)
    b = other_than(swarm.streams, i, count, a)
    return a if memory.crowding[a] >= memory.crowding[b] else b


@kernel
def constriction(phi: float) -> float:
    """Above 4 it is negative, as in the paper."""
    return 1.0 if phi <= 4 else 2.0 / (2.0 - phi - math.sqrt(phi * phi - 4.0 * phi))


@kernel
def mutate(swarm: Swarm, i: int, eta: float) -> None:
    """Deb's polynomial mutation, of each variable with the chance 1 / D."""
    x = swarm.x[i]
    for d in range(len(x)):
        low, high = swarm.low[d], swarm.high[d]
        if uniform(swarm.streams, i) * len(x) < 1 and low < high:
            u = uniform(swarm.streams, i)
            room, way, u = (x[d] - low, 1.0, u) if u <= 0.5 else (high - x[d], -1.0, 1 - u)
            spread = 2 * u + (1 - 2 * u) * (1 - room / (high - low)) ** (eta + 1)
            x[d] = min(max(x[d] + way * (spread ** (1 / (eta + 1)) - 1) * (high - low), low), high)


@kernel
def propose(state: State, i: int, point: Floats) -> None:
    """v = chi (w v + c1 r1 (pbest - x) + c2 r2 (leader - x)), with the same draws in every dimension."""
    swarm, streams = state.swarm, state.swarm.streams
    x, v, pbest, memory = swarm.x[i], swarm.v[i], swarm.pbest[i], state.memory
    leader = memory.points[leader_of(swarm, memory, i)] if memory.size[0] else pbest
    c1 = state.c_low + (state.c_high - state.c_low) * uniform(streams, i)
    c2 = state.c_low + (state.c_high - state.c_low) * uniform(streams, i)
    own, social, chi, outside = c1 * uniform(streams, i), c2 * uniform(streams, i), constriction(c1 + c2), False
    for d in lanes(len(x)):
        outside |= fly(
            swarm, i, d, chi * (state.w * v[d] + own * (pbest[d] - x[d]) + social * (leader[d] - x[d])), point
        )
    for k in range(len(x) if outside else 0):
        if x[k] < swarm.low[k] or x[k] > swarm.high[k]:
            x[k], v[k] = min(max(x[k], swarm.low[k]), swarm.high[k]), -v[k]
    if i % _MUTATED == 0:
        mutate(swarm, i, state.eta)
    copy(x, point)


@kernel
def absorb(state: State, i: int, result: Floats) -> None:
    if compared(result, state.memory.pbest_results[i]) != IS_BEATEN:
        keep_as_pbest(state.swarm, state.memory, i, result)


ALGORITHM = FrontAlgorithm(
    "smpso", "speed-constrained PSO for several objectives (Nebro et al. 2009)", Params, start, propose, absorb
)
