"""PSO with an inertia weight (Shi and Eberhart 1998). Equation numbers are those of Wang, Zhan and Zhang."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from swarmtune.algorithms.base import Algorithm, FallingInertiaParams, acceleration, word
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
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes
from swarmtune.compiled.rng import reserve, uniform_at
from swarmtune.spaces.variables import Float, Variable


@dataclass(frozen=True, kw_only=True)
class Params(FallingInertiaParams):
    c: float = acceleration(2.0, "sets both c1 and c2")
    c1: float = acceleration(None, "pull towards the particle's own best; c unless given")
    c2: float = acceleration(None, "pull towards the neighbourhood's best; c unless given")
    topology: str = word("global", "whose best a particle follows", "global", "ring")

    def derived_defaults(self, dim: int, budget: int) -> dict[str, Any]:
        return {"c1": self.c, "c2": self.c}

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return super().tuning_ranges(dim, budget) | {"c": Float(1.0, 2.5)}


class State(NamedTuple):
    swarm: Swarm
    inertia: Inertia
    c1: float
    c2: float
    ring: bool


def start(params: Params, swarm: Swarm, budget: int) -> State:
    return State(swarm, inertia_schedule(params, swarm, budget), params.c1, params.c2, params.topology == "ring")


@kernel
def best_in_ring(swarm: Swarm, i: int) -> int:
    """The best of particle i and its two neighbours."""
    last = len(swarm.cost) - 1
    left, right = (i - 1 if i > 0 else last), (i + 1 if i < last else 0)
    best = left if swarm.pbest_cost[left] < swarm.pbest_cost[i] else i
    return right if swarm.pbest_cost[right] < swarm.pbest_cost[best] else best


@kernel
def fly_towards_both(swarm: Swarm, i: int, w: float, c1: float, c2: float, leader: Floats, point: Floats) -> bool:
    """Eq. 1 and 2: v = w v + c1 r1 (pbest - x) + c2 r2 (leader - x), and the move."""
    x, v, pbest = swarm.x[i], swarm.v[i], swarm.pbest[i]
    r1, r2, outside = reserve(swarm.streams, i, len(x)), reserve(swarm.streams, i, len(x)), False
    for d in lanes(len(x)):
        own = c1 * uniform_at(r1, d) * (pbest[d] - x[d])
        social = c2 * uniform_at(r2, d) * (leader[d] - x[d])
        outside |= fly(swarm, i, d, w * v[d] + own + social, point)
    return land(swarm, i, outside, point)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    swarm = state.swarm
    w = inertia_after(state.inertia, swarm.moves[i])  # eq. 3
    leader = swarm.pbest[best_in_ring(swarm, i)] if state.ring else swarm.best
    return fly_towards_both(swarm, i, w, state.c1, state.c2, leader, point)


ALGORITHM = Algorithm(
    "pso",
    "PSO with a falling inertia weight, global best or ring",
    Params,
    start,
    everyone,
    propose,
    update_pbest,
)
