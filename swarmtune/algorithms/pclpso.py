"""Parallel CLPSO (Martinez-Rios et al. 2018).

Several CLPSO swarms run side by side. Every `nit` iterations the k best go on as they are, and the others are
restarted by one of three rules. Swarm s has the particles from s * swarm_size.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarmtune.algorithms import clpso
from swarmtune.algorithms.base import Algorithm, Islands, whole, word
from swarmtune.algorithms.swarm import Swarm, respawn
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.rng import below, uniform
from swarmtune.compiled.vectors import copy, highest, lowest
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.variables import Int, Variable

_RULES = ("best", "random", "boltzmann")
FROM_BEST, RANDOM, BOLTZMANN = range(3)


@dataclass(frozen=True, kw_only=True)
class Params(clpso.LearningParams):
    swarms: int = whole(10, "the number of swarms, C", 2)
    k: int = whole(None, "swarms that go on unchanged at an exchange; 3 in 10", 1)
    nit: int = whole(None, "iterations between exchanges; a tenth of the run", 1, 10**15)
    restart: str = word("best", "how the other swarms restart", *_RULES)

    def derived_defaults(self, dim: int, budget: int) -> dict[str, Any]:
        defaults = super().derived_defaults(dim, budget)
        iterations = budget / (self.swarms * (self.swarm_size or defaults["swarm_size"]))
        return defaults | {"k": max(1, round(0.3 * self.swarms)), "nit": max(1, round(iterations / 10))}

    def check_together(self, dim: int) -> None:
        if self.k >= self.swarms:
            raise SwarmtuneError(f"k must be from 1 to swarms - 1 ({self.swarms - 1}), got {self.k}.")

    def particle_count(self, dim: int) -> int:
        return self.swarms * self.swarm_size

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        # From about a hundred exchanges in a run down to two.
        iterations = self.iterations(dim, budget)
        nit = Int(max(1, iterations // 100), max(2, iterations // 3), log=True)
        return super().tuning_ranges(dim, budget) | {"nit": nit}


class State(NamedTuple):
    swarm: Swarm
    learning: clpso.Learning
    iteration: Ints  # (1,)
    next_exchange: Ints  # (1,)
    leaders: Ints  # (C,) scratch: each swarm's best particle, from the best swarm to the worst
    size: int
    k: int
    nit: int
    restart: int


def start(params: Params, swarm: Swarm, budget: int) -> State:
    return State(
        swarm=swarm,
        learning=clpso.start_learning(params, swarm, budget),
        iteration=np.zeros(1, np.int64),
        next_exchange=np.full(1, params.nit, np.int64),
        leaders=np.zeros(params.swarms, np.int64),
        size=params.swarm_size,
        k=params.k,
        nit=params.nit,
        restart=_RULES.index(params.restart),
    )


@kernel
def rank_swarms(state: State) -> None:
    """Line 10 of the paper's Table 1, by insertion."""
    costs, leaders = state.swarm.pbest_cost, state.leaders
    for s in range(len(leaders)):
        first, place = s * state.size, s
        leader = first + lowest(costs[first : first + state.size])
        while place > 0 and costs[leader] < costs[leaders[place - 1]]:
            leaders[place] = leaders[place - 1]
            place -= 1
        leaders[place] = leader


@kernel
def restart_chance(progress: float) -> float:
    """One minus eq. 1. As printed, eq. 1 falls from 1 to 0, while the text has the chance rise."""
    return 1.0 - math.exp(1.0 / math.log(progress)) if progress > 0.0 else 0.0


@kernel
def exchange(state: State, progress: float) -> None:
    swarm = state.swarm
    rank_swarms(state)
    for place in range(state.k, len(state.leaders)):
        first = state.leaders[place] // state.size * state.size
        if state.restart == FROM_BEST:  # one of the k best solutions becomes the worst particle's pbest
            donor = state.leaders[below(swarm.streams, -1, state.k)]
            worst = first + highest(swarm.pbest_cost[first : first + state.size])
            copy(swarm.pbest[donor], swarm.pbest[worst])
            swarm.pbest_cost[worst] = swarm.pbest_cost[donor]
        elif state.restart == RANDOM or uniform(swarm.streams, -1) < restart_chance(progress):
            for i in range(first, first + state.size):
                respawn(swarm, i)
                state.learning.stalls[i] = state.learning.m


@kernel
def prepare(state: State, progress: float) -> tuple[int, int]:
    if state.swarm.asynchronous:  # there are no common iterations then, so evaluations stand in
        state.iteration[0] = int(progress * state.learning.inertia.iterations)
    if state.iteration[0] >= state.next_exchange[0]:
        exchange(state, progress)
        state.next_exchange[0] += state.nit
    state.iteration[0] += 1
    return 0, len(state.swarm.cost)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    return clpso.learn_among(state.swarm, state.learning, i, i // state.size * state.size, state.size, point)


def islands(state: State) -> Islands:
    return Islands(state.size, int(state.next_exchange[0] - state.iteration[0]), state.iteration)


ALGORITHM = Algorithm(
    "pclpso",
    "parallel CLPSO swarms that exchange every nit iterations",
    Params,
    start,
    prepare,
    propose,
    clpso.absorb,
    islands=islands,
)
