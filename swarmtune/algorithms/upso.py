"""Unified PSO (Parsopoulos and Vrahatis 2004): a blend of the global-best and the ring velocity."""

from dataclasses import dataclass
from typing import NamedTuple

from swarmtune.algorithms.base import Algorithm, SwarmParams, acceleration, inertia, real, speed_limit
from swarmtune.algorithms.pso import best_in_ring
from swarmtune.algorithms.swarm import Swarm, everyone, fly, land, update_pbest
from swarmtune.arrays import Floats
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes
from swarmtune.compiled.rng import reserve, uniform_at
from swarmtune.spaces.variables import Float, Variable


@dataclass(frozen=True, kw_only=True)
class Params(SwarmParams):
    v_max: float = speed_limit(0.5)
    w: float = inertia(0.729)
    c: float = acceleration(1.49445)
    u: float = real(0.1, "unification factor: 1 is global best alone, 0 the ring alone", 0.0, 1.0)

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return {"w": Float(0.3, 0.95), "c": Float(1.0, 2.5), "u": Float(0.0, 1.0)}


class State(NamedTuple):
    swarm: Swarm
    w: float
    c: float
    u: float


def start(params: Params, swarm: Swarm, budget: int) -> State:
    return State(swarm, params.w, params.c, params.u)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    """v = u G + (1 - u) L, where G and L are PSO's velocities towards the global and the ring's best."""
    swarm, dim = state.swarm, len(point)
    x, v, pbest, local = swarm.x[i], swarm.v[i], swarm.pbest[i], swarm.pbest[best_in_ring(swarm, i)]
    r1, r2 = reserve(swarm.streams, i, dim), reserve(swarm.streams, i, dim)
    r3, r4 = reserve(swarm.streams, i, dim), reserve(swarm.streams, i, dim)
    outside = False
    for d in lanes(dim):
        to_global = uniform_at(r1, d) * (pbest[d] - x[d]) + uniform_at(r2, d) * (swarm.best[d] - x[d])
        to_local = uniform_at(r3, d) * (pbest[d] - x[d]) + uniform_at(r4, d) * (local[d] - x[d])
        velocity = state.w * v[d] + state.c * (state.u * to_global + (1.0 - state.u) * to_local)
        outside |= fly(swarm, i, d, velocity, point)
    return land(swarm, i, outside, point)


ALGORITHM = Algorithm(
    "upso", "unified PSO: global best and ring blended", Params, start, everyone, propose, update_pbest
)
