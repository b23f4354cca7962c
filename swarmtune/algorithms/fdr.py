"""Fitness-distance-ratio PSO (Peram, Veeramachaneni and Mohan 2003), in the form that Liang et al. compared with."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from swarmtune.algorithms.base import Algorithm, FallingInertiaParams, acceleration
from swarmtune.algorithms.swarm import (
    Inertia,
    Swarm,
    everyone,
    fly,
    inertia_after,
    inertia_schedule,
    land,
    update_pbest,
)
from swarmtune.arrays import Floats
from swarmtune.compiled.costs import LARGEST_PLAIN_COST
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes, where
from swarmtune.compiled.rng import reserve, uniform_at
from swarmtune.spaces.variables import Float, Variable


@dataclass(frozen=True, kw_only=True)
class Params(FallingInertiaParams):
    c1: float = acceleration(1.0, "pull towards the particle's own best")
    c2: float = acceleration(1.0, "pull towards the global best")
    c3: float = acceleration(2.0, "pull towards the near and better neighbour")

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return super().tuning_ranges(dim, budget) | {
            "c1": Float(0.2, 2.0),
            "c2": Float(0.2, 2.0),
            "c3": Float(0.5, 3.0),
        }


class State(NamedTuple):
    swarm: Swarm
    inertia: Inertia
    c1: float
    c2: float
    c3: float


def start(params: Params, swarm: Swarm, budget: int) -> State:
    return State(swarm, inertia_schedule(params, swarm, budget), params.c1, params.c2, params.c3)


@kernel
def near_and_better(swarm: Swarm, i: int, d: Any) -> float:
    """Coordinate d of the pbest that improves most on particle i's per unit of distance in that coordinate."""
    own = swarm.pbest[i][d]
    chosen, highest = own, 0.0
    for j in range(len(swarm.cost)):
        if swarm.pbest_cost[j] < swarm.pbest_cost[i]:
            other = swarm.pbest[j][d]
            gain, distance = min(swarm.pbest_cost[i] - swarm.pbest_cost[j], LARGEST_PLAIN_COST), abs(other - own)
            ratio = where(distance > 0.0, gain / distance, 0.0)
            chosen, highest = where(ratio > highest, other, chosen), max(ratio, highest)
    return chosen


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    swarm, dim = state.swarm, len(point)
    x, v, w = swarm.x[i], swarm.v[i], inertia_after(state.inertia, swarm.moves[i])
    r1, r2, r3 = reserve(swarm.streams, i, dim), reserve(swarm.streams, i, dim), reserve(swarm.streams, i, dim)
    outside = False
    for d in lanes(dim):
        own = state.c1 * uniform_at(r1, d) * (swarm.pbest[i][d] - x[d])
        social = state.c2 * uniform_at(r2, d) * (swarm.best[d] - x[d])
        near = state.c3 * uniform_at(r3, d) * (near_and_better(swarm, i, d) - x[d])
        outside |= fly(swarm, i, d, w * v[d] + own + social + near, point)
    return land(swarm, i, outside, point)


ALGORITHM = Algorithm("fdr", "fitness-distance-ratio PSO", Params, start, everyone, propose, update_pbest)
