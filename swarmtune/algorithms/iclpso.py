"""Improved CLPSO (Wang, Zhan and Zhang): a worse particle learns from others more often, and from better ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmtune.algorithms import clpso
from swarmtune.algorithms.base import Algorithm, word
from swarmtune.algorithms.swarm import Inertia, Swarm, everyone, fly, inertia_after, inertia_schedule, land, remember
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes
from swarmtune.compiled.rng import below, reserve, uniform_at
from swarmtune.compiled.vectors import rank_among


@dataclass(frozen=True, kw_only=True)
class Params(clpso.LearningParams):
    preset: str = word("follow", "whether a particle follows its exemplars' later gains, or a copy", "follow", "copy")


class State(NamedTuple):
    swarm: Swarm
    exemplars: Ints  # (N, D)
    copies: Floats  # (N, D) the exemplars' coordinates at the last refresh; no rows unless they are copied
    stalls: Ints
    urn: Ints  # 0 .. N - 2 in some order, for drawing without replacement
    inertia: Inertia
    c: float
    m: int


def start(params: Params, swarm: Swarm, budget: int) -> State:
    count = params.swarm_size
    return State(
        swarm=swarm,
        exemplars=np.zeros(swarm.x.shape, np.int64),
        copies=np.zeros((count * (params.preset == "copy"), swarm.x.shape[1])),
        stalls=np.full(count, params.m, np.int64),  # so that the first move draws exemplars
        urn=np.arange(count - 1, dtype=np.int64),
        inertia=inertia_schedule(params, swarm, budget),
        c=params.c,
        m=params.m,
    )


@kernel
def tournament(swarm: Swarm, i: int, entrants: int, urn: Ints) -> int:
    """The best of `entrants` distinct particles other than i."""
    winner = -1
    for drawn in range(entrants):
        place = drawn + below(swarm.streams, i, len(urn) - drawn)
        urn[drawn], urn[place] = urn[place], urn[drawn]
        entrant = urn[drawn] + (urn[drawn] >= i)
        if winner < 0 or swarm.pbest_cost[entrant] < swarm.pbest_cost[winner]:
            winner = entrant
    return winner


@kernel
def choose_exemplars(swarm: Swarm, i: int, exemplars: Ints, urn: Ints) -> None:
    """Algorithm 2, with CLPSO's rule that at least one dimension learns from another particle.

    The rank is by the particle's "own fitness", read as that of its last evaluated position.
    """
    count, rank = len(swarm.cost), rank_among(swarm.cost, i)
    pc = rank / (2 * count)  # eq. 6
    entrants = 2 + int(((count + 1) // 2 - 2) / count * rank + 0.5)  # eq. 7
    draws, learners = reserve(swarm.streams, i, len(exemplars)), 0
    for d in range(len(exemplars)):
        exemplars[d] = i
        if uniform_at(draws, d) < pc:
            exemplars[d] = tournament(swarm, i, entrants, urn)
            learners += 1
    if learners == 0:
        d = below(swarm.streams, i, len(exemplars))
        exemplars[d] = tournament(swarm, i, entrants, urn)


@kernel
def follow_copy(swarm: Swarm, i: int, guide: Floats, w: float, c: float, point: Floats) -> bool:
    x, v = swarm.x[i], swarm.v[i]
    draws, outside = reserve(swarm.streams, i, len(x)), False
    for d in lanes(len(x)):
        outside |= fly(swarm, i, d, w * v[d] + c * uniform_at(draws, d) * (guide[d] - x[d]), point)
    return land(swarm, i, outside, point)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    swarm = state.swarm
    if state.stalls[i] >= state.m:
        choose_exemplars(swarm, i, state.exemplars[i], state.urn)
        state.stalls[i] = 0
        for d in range(len(point) * (len(state.copies) > 0)):
            state.copies[i, d] = swarm.pbest[state.exemplars[i, d], d]
    w = inertia_after(state.inertia, swarm.moves[i])  # eq. 3
    if len(state.copies):
        return follow_copy(swarm, i, state.copies[i], w, state.c, point)
    return clpso.follow_exemplars(swarm, i, state.exemplars[i], w, state.c, point)  # eq. 4


@kernel
def absorb(state: State, i: int, cost: float) -> None:
    state.stalls[i] = 0 if remember(state.swarm, i, cost) else state.stalls[i] + 1


ALGORITHM = Algorithm(
    "iclpso",
    "CLPSO with rank-based learning (Wang, Zhan and Zhang)",
    Params,
    start,
    everyone,
    propose,
    absorb,
)
