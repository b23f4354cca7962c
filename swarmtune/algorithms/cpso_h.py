"""Hybrid cooperative PSO, CPSO-H_k (van den Bergh and Engelbrecht 2004).

The variables are split into k groups with a swarm each, and one more swarm searches all of them. A group's
particle is scored inside the context vector, which joins the groups' bests. Particle i of every group shares row i
of the arrays; the full swarm has the rows after those.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarmtune.algorithms.base import Algorithm, FallingInertiaParams, acceleration, particles, speed_limit, whole, word
from swarmtune.algorithms.pso import fly_towards_both
from swarmtune.algorithms.swarm import Swarm, remember
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.rng import below, other_than
from swarmtune.compiled.vectors import copy, lowest
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.variables import Float, Int, Variable

_NOT_STARTED = -1


@dataclass(frozen=True, kw_only=True)
class Params(FallingInertiaParams):
    swarm_size: int = particles(10, least=3)
    v_max: float = speed_limit(1.0)
    boundary: str = word("redraw", "what happens to a particle that leaves the box", "clip", "redraw")
    c: float = acceleration(1.49)
    k: int = whole(None, "groups of variables; 6, or one per variable if there are fewer", 1)

    start_speed = 0.0

    def derived_defaults(self, dim: int, budget: int) -> dict[str, Any]:
        return {"k": min(6, dim)}

    def check_together(self, dim: int) -> None:
        if self.k > dim:
            raise SwarmtuneError(f"k must be from 1 to the number of variables ({dim}), got {self.k}.")

    def particle_count(self, dim: int) -> int:
        return 2 * self.swarm_size

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return super().tuning_ranges(dim, budget) | {"c": Float(1.0, 2.5), "k": Int(1, dim, log=True)}


class State(NamedTuple):
    swarm: Swarm
    edges: Ints  # group j has the variables from edges[j] up to edges[j + 1]
    group_pbest_cost: Floats  # (k, N) as scored in the context of the time
    context: Floats
    context_cost: Floats  # (1,)
    turn: Ints  # (1,) a group, or k for the full swarm
    w: Floats  # (1,)
    w_start: float
    w_end: float
    c: float


def start(params: Params, swarm: Swarm, budget: int) -> State:
    dim = len(swarm.low)
    sizes = [len(group) for group in np.array_split(range(dim), params.k)]
    return State(
        swarm=swarm,
        edges=np.cumsum([0, *sizes], dtype=np.int64),
        group_pbest_cost=np.full((params.k, params.swarm_size), np.inf),
        context=np.zeros(dim),
        context_cost=np.full(1, np.inf),
        turn=np.full(1, _NOT_STARTED, np.int64),
        w=np.zeros(1),
        w_start=params.w_start,
        w_end=params.w_end,
        c=params.c,
    )


@kernel
def copy_group(state: State, group: int, source: Floats, target: Floats) -> None:
    first, end = state.edges[group], state.edges[group + 1]
    copy(source[first:end], target[first:end])


@kernel
def victim(swarm: Swarm, pbest_costs: Floats) -> int:
    """A particle to overwrite: from the first half of its swarm, and never the best."""
    half, best = (len(pbest_costs) + 1) // 2, lowest(pbest_costs)
    return other_than(swarm.streams, -1, half, best) if best < half else below(swarm.streams, -1, half)


@kernel
def prepare(state: State, progress: float) -> tuple[int, int]:
    swarm = state.swarm
    groups, size = state.group_pbest_cost.shape
    full_costs = swarm.pbest_cost[size:]
    if state.turn[0] == _NOT_STARTED:
        copy(swarm.best, state.context)
        state.context_cost[0] = swarm.best_cost[0]
        for group in range(groups):
            copy(swarm.pbest_cost[:size], state.group_pbest_cost[group])
    elif state.turn[0] == groups:  # the full swarm passes its best to the groups
        leader = swarm.pbest[size + lowest(full_costs)]
        for group in range(groups):
            copy_group(state, group, leader, swarm.x[victim(swarm, state.group_pbest_cost[group])])
    state.turn[0] = (state.turn[0] + 1) % (groups + 1)
    state.w[0] = state.w_start + (state.w_end - state.w_start) * progress
    if state.turn[0] < groups:
        return 0, size
    copy(state.context, swarm.x[size + victim(swarm, full_costs)])  # and the groups pass theirs to it
    return size, 2 * size


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    swarm, size, group = state.swarm, state.group_pbest_cost.shape[1], state.turn[0]
    # A group's move depends on no other group, so all of them move on the first one's turn.
    if i >= size or group == 0:
        leader = swarm.pbest[size + lowest(swarm.pbest_cost[size:])] if i >= size else state.context
        fly_towards_both(swarm, i, state.w[0], state.c, state.c, leader, point)
    if i < size:
        copy(state.context, point)
        copy_group(state, group, swarm.x[i], point)
    return True


@kernel
def absorb(state: State, i: int, cost: float) -> None:
    swarm, group = state.swarm, state.turn[0]
    if i >= state.group_pbest_cost.shape[1]:
        remember(swarm, i, cost)
        return
    if cost < state.group_pbest_cost[group, i]:
        state.group_pbest_cost[group, i] = cost
        copy_group(state, group, swarm.x[i], swarm.pbest[i])
    if cost < state.context_cost[0]:
        state.context_cost[0] = cost
        copy_group(state, group, swarm.x[i], state.context)


ALGORITHM = Algorithm(
    "cpso-h",
    "cooperative PSO over groups of variables, with a full swarm",
    Params,
    start,
    prepare,
    propose,
    absorb,
    asynchronous=False,
    remembers_whole_points=False,
)
