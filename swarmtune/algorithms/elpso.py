"""Example-based learning PSO: a reconstruction after Huang et al. 2012, from the paper's abstract.

The abstract gives a set of distinct elite positions that better ones replace, first in, first out. The velocity
rule, the coefficients and the size of the set are this project's guesses.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmtune.algorithms.base import Algorithm, FallingInertiaParams, acceleration, particles, whole
from swarmtune.algorithms.swarm import Inertia, Swarm, fly, inertia_after, inertia_schedule, land, update_pbest
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes, pick
from swarmtune.compiled.rng import reserve, uniform_at
from swarmtune.compiled.vectors import copy
from swarmtune.spaces.variables import Float, Int, Variable


@dataclass(frozen=True, kw_only=True)
class Params(FallingInertiaParams):
    swarm_size: int = particles(40)
    c1: float = acceleration(1.0, "pull towards a random particle's best")
    c2: float = acceleration(1.0, "pull towards a random elite")
    elites: int = whole(5, "size of the elite set", 1, 1000)

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        own: dict[str, Variable] = {"c1": Float(0.5, 2.5), "c2": Float(0.1, 2.5), "elites": Int(1, 30, log=True)}
        return super().tuning_ranges(dim, budget) | own


class State(NamedTuple):
    swarm: Swarm
    elites: Floats  # (elites, D), used as a ring
    admitted: Ints  # (1,)
    newest_cost: Floats  # (1,)
    examples: Ints  # (2, D) scratch: the particle and the elite that each dimension follows
    inertia: Inertia
    c1: float
    c2: float


def start(params: Params, swarm: Swarm, budget: int) -> State:
    dim = len(swarm.low)
    return State(
        swarm=swarm,
        elites=np.zeros((params.elites, dim)),
        admitted=np.zeros(1, np.int64),
        newest_cost=np.full(1, np.inf),
        examples=np.zeros((2, dim), np.int64),
        inertia=inertia_schedule(params, swarm, budget),
        c1=params.c1,
        c2=params.c2,
    )


@kernel
def prepare(state: State, progress: float) -> tuple[int, int]:
    """A new best point replaces the oldest elite."""
    swarm = state.swarm
    if state.admitted[0] == 0 or swarm.best_cost[0] < state.newest_cost[0]:
        copy(swarm.best, state.elites[state.admitted[0] % len(state.elites)])
        state.newest_cost[0] = swarm.best_cost[0]
        state.admitted[0] += 1
    return 0, len(swarm.cost)


@kernel
def choose_examples(swarm: Swarm, i: int, examples: Ints, count: int) -> None:
    draws = reserve(swarm.streams, i, len(examples))
    for d in range(len(examples)):
        examples[d] = int(uniform_at(draws, d) * count)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    swarm, peers, elites = state.swarm, state.examples[0], state.examples[1]
    x, v, w = swarm.x[i], swarm.v[i], inertia_after(state.inertia, swarm.moves[i])
    choose_examples(swarm, i, peers, len(swarm.cost))
    choose_examples(swarm, i, elites, min(state.admitted[0], len(state.elites)))
    r1, r2, outside = reserve(swarm.streams, i, len(x)), reserve(swarm.streams, i, len(x)), False
    for d in lanes(len(x)):
        to_peer = state.c1 * uniform_at(r1, d) * (pick(swarm.pbest, peers, d) - x[d])
        to_elite = state.c2 * uniform_at(r2, d) * (pick(state.elites, elites, d) - x[d])
        outside |= fly(swarm, i, d, w * v[d] + to_peer + to_elite, point)
    return land(swarm, i, outside, point)


ALGORITHM = Algorithm(
    "elpso", "example-based learning PSO (a reconstruction)", Params, start, prepare, propose, update_pbest
)
