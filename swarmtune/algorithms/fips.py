"""The fully informed particle swarm (Mendes, Kennedy and Neves 2004), unweighted and without self."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmtune.algorithms.base import Algorithm, SwarmParams, real, speed_limit, word
from swarmtune.algorithms.swarm import Swarm, everyone, fly, land, update_pbest
from swarmtune.algorithms.topologies import TOPOLOGIES, check_size, neighbours
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes
from swarmtune.compiled.rng import reserve, skip, uniform_at
from swarmtune.spaces.variables import Float, Variable


@dataclass(frozen=True, kw_only=True)
class Params(SwarmParams):
    v_max: float = speed_limit(0.5)
    chi: float = real(0.7298, "constriction factor", 0.0, 2.0)
    phi: float = real(4.1, "total acceleration, shared among the neighbours", 0.0, 20.0)
    topology: str = word("ring", "who informs whom", *TOPOLOGIES)

    def check_together(self, dim: int) -> None:
        check_size(self.topology, self.swarm_size)

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return {"chi": Float(0.4, 0.95), "phi": Float(2.0, 6.0)}


class State(NamedTuple):
    swarm: Swarm
    neighbours: Ints  # particle i's are neighbours[offsets[i] : offsets[i + 1]]
    offsets: Ints
    chi: float
    phi: float


def start(params: Params, swarm: Swarm, budget: int) -> State:
    lists = neighbours(params.topology, params.swarm_size)
    offsets = np.cumsum([0, *map(len, lists)], dtype=np.int64)
    return State(swarm, np.concatenate(lists, dtype=np.int64), offsets, params.chi, params.phi)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    """v = chi (v + the sum over the K neighbours of U(0, phi / K) (their pbest - x))."""
    swarm = state.swarm
    x, v = swarm.x[i], swarm.v[i]
    informants = state.neighbours[state.offsets[i] : state.offsets[i + 1]]
    draws, outside = reserve(swarm.streams, i, len(informants) * len(x)), False
    for d in lanes(len(x)):
        pull = 0.0
        for k in range(len(informants)):
            pull += uniform_at(skip(draws, k * len(x)), d) * (swarm.pbest[informants[k]][d] - x[d])
        outside |= fly(swarm, i, d, state.chi * (v[d] + state.phi / len(informants) * pull), point)
    return land(swarm, i, outside, point)


ALGORITHM = Algorithm(
    "fips", "fully informed particle swarm, in five topologies", Params, start, everyone, propose, update_pbest
)
