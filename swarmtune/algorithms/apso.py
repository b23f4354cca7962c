"""Adaptive PSO (Zhan, Zhang, Li and Chung 2009).

Each generation estimates the swarm's evolutionary state from its spread and adapts w, c1 and c2 to it. In the
convergence state it first spends one evaluation on a mutated copy of the best point.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmtune.algorithms.base import Algorithm, SwarmParams, boundary_rule, real
from swarmtune.algorithms.pso import fly_towards_both
from swarmtune.algorithms.swarm import Swarm, remember
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.rng import below, normal, uniform
from swarmtune.compiled.vectors import clamp, copy, highest, lowest, squared_distance
from swarmtune.spaces.variables import Float, Variable

EXPLORATION, EXPLOITATION, CONVERGENCE, JUMPING_OUT = range(4)
# How c1 and c2 change in each state, in units of delta.
_COEFFICIENT_STEPS = np.array([[1.0, -1.0], [0.5, -0.5], [0.5, 0.5], [-1.0, 1.0]])


@dataclass(frozen=True, kw_only=True)
class Params(SwarmParams):
    boundary: str = boundary_rule("clip")
    sigma_start: float = real(1.0, "elitist mutation's deviation at the start, as a share of the range", 0.0, 10.0)
    sigma_end: float = real(0.1, "and at the end", 0.0, 10.0)

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return {
            "v_max": Float(0.02, 1.0, log=True),
            "sigma_start": Float(0.05, 2.0, log=True),
            "sigma_end": Float(0.001, 0.5, log=True),
        }


class State(NamedTuple):
    swarm: Swarm
    w: Floats  # (1,)
    c: Floats  # c1 and c2
    evolutionary_state: Ints  # (1,)
    mutant: Floats  # (D,)
    mutant_is_out: Ints  # (1,)
    distances: Floats  # (N,) scratch
    sigma_start: float
    sigma_end: float


def start(params: Params, swarm: Swarm, budget: int) -> State:
    count, dim = swarm.x.shape
    return State(
        swarm=swarm,
        w=np.full(1, 0.9),
        c=np.full(2, 2.0),
        evolutionary_state=np.full(1, EXPLORATION, np.int64),
        mutant=np.zeros(dim),
        mutant_is_out=np.zeros(1, np.int64),
        distances=np.zeros(count),
        sigma_start=params.sigma_start,
        sigma_end=params.sigma_end,
    )


@kernel
def evolutionary_factor(swarm: Swarm, distances: Floats) -> float:
    """Where the best particle's mean distance to the others lies between the least and the greatest."""
    for i in range(len(distances)):
        distances[i] = 0.0
        for j in range(i):
            distance = math.sqrt(squared_distance(swarm.x[i], swarm.x[j]))
            distances[i] += distance
            distances[j] += distance
    least, greatest = distances[lowest(distances)], distances[highest(distances)]
    return (distances[lowest(swarm.pbest_cost)] - least) / (greatest - least) if greatest > least else 0.0


@kernel
def classify(factor: float, previous: int) -> int:
    """Where two states' memberships overlap, the previous state decides."""
    if factor <= 0.2:
        return CONVERGENCE
    if factor < 0.3:
        return EXPLOITATION if previous <= EXPLOITATION else CONVERGENCE
    if factor <= 0.4:
        return EXPLOITATION
    if factor < 0.6:
        return EXPLOITATION if EXPLOITATION <= previous <= CONVERGENCE else EXPLORATION
    if factor <= 0.7:
        return EXPLORATION
    if factor < 0.8:
        return EXPLORATION if previous <= EXPLOITATION else JUMPING_OUT
    return JUMPING_OUT


@kernel
def adapt(state: State) -> None:
    swarm, c = state.swarm, state.c
    factor = evolutionary_factor(swarm, state.distances)
    now = state.evolutionary_state[0] = classify(factor, state.evolutionary_state[0])
    state.w[0] = 1.0 / (1.0 + 1.5 * math.exp(-2.6 * factor))
    delta = 0.05 + 0.05 * uniform(swarm.streams, -1)
    c1 = clamp(c[0] + delta * _COEFFICIENT_STEPS[now, 0], 1.5, 2.5)
    c2 = clamp(c[1] + delta * _COEFFICIENT_STEPS[now, 1], 1.5, 2.5)
    shrink = min(1.0, 4.0 / (c1 + c2))
    c[0], c[1] = shrink * c1, shrink * c2


@kernel
def mutate_best(state: State, progress: float) -> None:
    swarm = state.swarm
    sigma = state.sigma_start + (state.sigma_end - state.sigma_start) * progress
    d = below(swarm.streams, -1, len(swarm.best))
    copy(swarm.best, state.mutant)
    step = (swarm.high[d] - swarm.low[d]) * sigma * normal(swarm.streams, -1)
    state.mutant[d] = clamp(swarm.best[d] + step, swarm.low[d], swarm.high[d])


@kernel
def prepare(state: State, progress: float) -> tuple[int, int]:
    if state.mutant_is_out[0]:
        state.mutant_is_out[0] = 0
    else:
        adapt(state)
        if state.evolutionary_state[0] == CONVERGENCE:
            mutate_best(state, progress)
            state.mutant_is_out[0] = 1
            worst = highest(state.swarm.cost)
            return worst, worst + 1
    return 0, len(state.swarm.cost)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    if state.mutant_is_out[0]:
        copy(state.mutant, point)
        return True
    return fly_towards_both(state.swarm, i, state.w[0], state.c[0], state.c[1], state.swarm.best, point)


@kernel
def absorb(state: State, i: int, cost: float) -> None:
    """A mutant replaces the best particle's pbest if it beats that, or else the worst position if it beats that.

    Always replacing the worst keeps one particle far out, which locks the swarm in the convergence state.
    """
    swarm = state.swarm
    if state.mutant_is_out[0]:
        leader = lowest(swarm.pbest_cost)
        if cost < swarm.pbest_cost[leader]:
            copy(state.mutant, swarm.pbest[leader])
            swarm.pbest_cost[leader] = cost
            return
        if not cost < swarm.cost[i]:
            return
        copy(state.mutant, swarm.x[i])
    remember(swarm, i, cost)


ALGORITHM = Algorithm(
    "apso",
    "adaptive PSO with elitist learning (Zhan et al. 2009)",
    Params,
    start,
    prepare,
    propose,
    absorb,
    asynchronous=False,
)
