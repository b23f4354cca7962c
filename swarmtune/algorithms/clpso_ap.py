"""CLPSO with adaptive parameters: a reconstruction after Zheng et al. 2012.

The available copy of the paper has lost its formulas. Eq. 2.1 to 2.6 and 2.8 are rebuilt from its prose. Of eq. 2.7
the prose says only that a particle that progresses slowly gets a larger c.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarmtune.algorithms import clpso
from swarmtune.algorithms.base import Algorithm, SwarmParams, acceleration, particles
from swarmtune.algorithms.swarm import Swarm, improvement, remember
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.vectors import highest, squared_length
from swarmtune.spaces.variables import Float, Variable

_LARGEST_GROWTH = 1e300


@dataclass(frozen=True, kw_only=True)
class Params(SwarmParams):
    swarm_size: int = particles(None, least=3)
    c: float = acceleration(1.5, "acceleration of a particle that makes no progress")
    c_fast: float = acceleration(0.5, "acceleration of a particle that makes all of the swarm's progress")

    def derived_defaults(self, dim: int, budget: int) -> dict[str, Any]:
        return {"swarm_size": clpso.usual_swarm_size(dim)}

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return {"c": Float(0.7, 2.7), "c_fast": Float(0.1, 2.0), "v_max": Float(0.05, 1.0, log=True)}


class State(NamedTuple):
    swarm: Swarm
    exemplars: Ints  # (D,) scratch: they are drawn again for every move
    pc: Floats
    improved: Floats  # (N,) eq. 2.1: 1 if the last move improved the pbest
    growth: Floats  # (N,) eq. 2.2: the last move's gain per unit of distance
    w: Floats  # (1,)
    accelerations: Floats  # (N,)
    c: float
    c_fast: float


def start(params: Params, swarm: Swarm, budget: int) -> State:
    count, dim = swarm.x.shape
    return State(
        swarm=swarm,
        exemplars=np.zeros(dim, np.int64),
        pc=np.array(clpso.learning_probabilities(count)),
        improved=np.ones(count),
        growth=np.zeros(count),
        w=np.ones(1),
        accelerations=np.full(count, params.c),
        c=params.c,
        c_fast=params.c_fast,
    )


@kernel
def prepare(state: State, progress: float) -> tuple[int, int]:
    growth, count = state.growth, len(state.growth)
    unit = growth[highest(growth)]  # keeps the squares below from overflowing
    successes, squares = 0.0, 0.0
    for i in range(count):
        successes += state.improved[i]
        squares += (growth[i] / unit) ** 2 if unit > 0.0 else 0.0
    state.w[0] = math.exp(successes / count - 1.0)  # eq. 2.4 and 2.5
    for i in range(count):
        share = growth[i] / unit / math.sqrt(squares) if unit > 0.0 else 0.0  # eq. 2.6
        state.accelerations[i] = state.c + (state.c_fast - state.c) * share  # in place of eq. 2.7
    return 0, count


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    swarm = state.swarm
    clpso.choose_exemplars(swarm, i, state.exemplars, state.pc[i], 0, len(state.pc), False)
    inside = clpso.follow_exemplars(swarm, i, state.exemplars, state.w[0], state.accelerations[i], point)  # eq. 2.8
    if not inside:
        state.improved[i], state.growth[i] = 0.0, 0.0
    return inside


@kernel
def absorb(state: State, i: int, cost: float) -> None:
    swarm = state.swarm
    step = math.sqrt(squared_length(swarm.v[i]))  # eq. 2.3
    state.growth[i] = min(improvement(swarm.cost[i], cost) / step, _LARGEST_GROWTH) if step > 0.0 else 0.0
    state.improved[i] = remember(swarm, i, cost)


ALGORITHM = Algorithm(
    "clpso-ap", "CLPSO with adaptive w and c (a reconstruction)", Params, start, prepare, propose, absorb
)
