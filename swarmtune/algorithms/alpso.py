"""Adaptive learning PSO, as section II of Li and Yang's ALPSO-II paper describes it.

Each particle learns which of four operators serves it best. After a move that improves on its last position, it
offers its coordinates to the best point one at a time, and each offer costs an evaluation. Particles take turns,
so one point is out at a time unless the optimizer is asynchronous.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swarmtune.algorithms import operator_selection as selection
from swarmtune.algorithms.base import (
    Algorithm,
    FallingInertiaParams,
    acceleration,
    boundary_rule,
    particles,
    speed_limit,
)
from swarmtune.algorithms.operator_selection import EXPLOITATION, EXPLORATION, JUMPING_OUT, OPERATORS
from swarmtune.algorithms.spso import CONSTRICTED_C
from swarmtune.algorithms.swarm import Swarm, fly_towards, improvement, land, remember
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes
from swarmtune.compiled.rng import normal, uniform
from swarmtune.compiled.vectors import copy, highest, lowest, squared_distance
from swarmtune.spaces.variables import Float, Variable

NO_OFFER = NOBODY = -1


@dataclass(frozen=True, kw_only=True)
class Params(FallingInertiaParams):
    swarm_size: int = particles(10)
    v_max: float = speed_limit(0.5)
    boundary: str = boundary_rule("redraw")
    c: float = acceleration(CONSTRICTED_C, "acceleration coefficient, the paper's eta")

    start_speed = 0.5

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return super().tuning_ranges(dim, budget) | {"c": Float(0.8, 3.0)}


class Learners(NamedTuple):
    selection: selection.Selection
    enabled: Ints  # (N,) how many operators the particle may use
    operator: Ints  # the one that it used last
    stalls: Ints  # m_k
    update_gap: Floats  # U_f
    offer_chance: Floats  # P_l
    own_offer_chance: Floats
    improvement_ratio: Floats
    offer: Ints  # the coordinate that it offers to the best point next, or NO_OFFER
    mean_speed: Floats  # (D,)
    turns: Ints  # (1,) taken in this iteration
    current: Ints  # (1,) the particle that moved last
    w: Floats  # (1,)
    w_start: float
    w_end: float
    c: float


class State(NamedTuple):
    swarm: Swarm
    learners: Learners


def start_learners(params: Params, swarm: Swarm) -> Learners:
    count, dim = swarm.x.shape
    curve = np.exp(-((1.6 * np.arange(1, count + 1) / count) ** 4))
    return Learners(
        selection=selection.equal_selection(count),
        enabled=np.full(count, OPERATORS, np.int64),
        operator=np.zeros(count, np.int64),
        stalls=np.zeros(count, np.int64),
        update_gap=np.maximum(10 * curve, 1.0),  # eq. 11
        offer_chance=np.maximum(1 - curve, 0.05),  # eq. 12
        own_offer_chance=np.maximum(1 - curve, 0.05),
        improvement_ratio=np.zeros(count),
        offer=np.full(count, NO_OFFER, np.int64),
        mean_speed=np.zeros(dim),
        turns=np.full(1, count, np.int64),  # so that the first turn starts an iteration
        current=np.zeros(1, np.int64),
        w=np.full(1, params.w_start),
        w_start=params.w_start,
        w_end=params.w_end,
        c=params.c,
    )


def start(params: Params, swarm: Swarm, budget: int) -> State:
    return State(swarm, start_learners(params, swarm))


@kernel
def share_offer_chances(swarm: Swarm, learners: Learners) -> None:
    """Algorithm 2: a particle tends to adopt the P_l of the one that improved most."""
    ratios, most = learners.improvement_ratio, highest(learners.improvement_ratio)
    top_ratio, top_chance = ratios[most], learners.offer_chance[most]
    for i in range(len(ratios)):
        adopts = top_ratio > 0.0 and uniform(swarm.streams, -1) <= top_ratio / (top_ratio + ratios[i])  # eq. 14
        learners.offer_chance[i] = top_chance if adopts else learners.own_offer_chance[i]
        ratios[i] = 0.0


@kernel
def begins_iteration(swarm: Swarm, learners: Learners, progress: float) -> bool:
    """Once every particle has had its turn and made its offers, do the work between iterations."""
    count = len(swarm.cost)
    if learners.turns[0] < count or not (swarm.asynchronous or learners.offer[learners.current[0]] == NO_OFFER):
        return False
    learners.turns[0] = 0
    learners.w[0] = learners.w_start + (learners.w_end - learners.w_start) * progress
    share_offer_chances(swarm, learners)
    for d in lanes(len(learners.mean_speed)):
        total = 0.0
        for i in range(count):
            total += abs(swarm.v[i][d])
        learners.mean_speed[d] = total / count
    return True


@kernel
def next_turn(swarm: Swarm, learners: Learners) -> tuple[int, int]:
    if swarm.asynchronous:
        return 0, len(swarm.cost)
    if learners.offer[learners.current[0]] == NO_OFFER:
        learners.current[0] = learners.turns[0]
        learners.turns[0] += 1
    return learners.current[0], learners.current[0] + 1


@kernel
def choose_operator(swarm: Swarm, learners: Learners, i: int) -> int:
    learners.turns[0] += swarm.asynchronous
    learners.operator[i] = selection.choose(learners.selection, i, learners.enabled[i], swarm.streams)
    return learners.operator[i]


@kernel
def apply_operator(swarm: Swarm, learners: Learners, i: int, teacher: int, point: Floats) -> bool:
    """Eq. 3 to 6. `teacher` is the particle whose pbest exploration follows."""
    operator, x = learners.operator[i], swarm.x[i]
    if operator != JUMPING_OUT:
        own_or_teacher = swarm.pbest[i if operator == EXPLOITATION else teacher]
        guide = own_or_teacher if operator <= EXPLORATION else swarm.best
        return fly_towards(swarm, i, learners.w[0], learners.c, guide, point)
    outside = False
    for d in range(len(x)):
        point[d] = x[d] = x[d] + learners.mean_speed[d] * normal(swarm.streams, i)
        outside |= (x[d] < swarm.low[d]) | (x[d] > swarm.high[d])
    return land(swarm, i, outside, point)


@kernel
def plan_offer(swarm: Swarm, learners: Learners, i: int, first: int) -> None:
    """Algorithm 1 picks each coordinate with probability P_l. One that the best point already has is passed over."""
    for d in range(first, len(swarm.best)):
        if uniform(swarm.streams, i) < learners.offer_chance[i] and swarm.x[i, d] != swarm.best[d]:
            learners.offer[i] = d
            return
    learners.offer[i] = NO_OFFER


@kernel
def make_offer(swarm: Swarm, learners: Learners, i: int, point: Floats) -> bool:
    """The best point with one coordinate from particle i. If that is better, it is the new best point."""
    copy(swarm.best, point)
    point[learners.offer[i]] = swarm.x[i, learners.offer[i]]
    return True


@kernel
def judge_move(swarm: Swarm, learners: Learners, i: int, cost: float) -> bool:
    """Credit the operator and keep the pbest. True when the particle is due to update its ratios."""
    before = swarm.cost[i]
    gain = improvement(before, cost)
    selection.credit(learners.selection, i, learners.operator[i], cost < before, gain)
    remember(swarm, i, cost)
    if cost < before:
        # Eq. 13, with a denominator that also serves costs of 0 or below.
        learners.improvement_ratio[i] = gain / max(abs(before), abs(cost)) if gain > 0.0 else 0.0
        learners.stalls[i] = 0
        plan_offer(swarm, learners, i, 0)
        return False
    learners.stalls[i] += 1
    if learners.stalls[i] < learners.update_gap[i]:
        return False
    learners.stalls[i] = 0
    return True


@kernel
def nearest_better(swarm: Swarm, i: int) -> int:
    """The closest particle with a better pbest; for the best particle, simply the closest."""
    nearest, least, is_best = i, math.inf, swarm.pbest_cost[i] <= swarm.pbest_cost[lowest(swarm.pbest_cost)]
    for j in range(len(swarm.cost)):
        if j != i and (is_best or swarm.pbest_cost[j] < swarm.pbest_cost[i]):
            distance = squared_distance(swarm.x[i], swarm.x[j])
            if distance < least:
                nearest, least = j, distance
    return nearest


@kernel
def prepare(state: State, progress: float) -> tuple[int, int]:
    swarm, learners = state
    if begins_iteration(swarm, learners, progress):
        leader = lowest(swarm.pbest_cost)
        for i in range(len(swarm.cost)):  # the best particle does not learn from itself
            enabled = OPERATORS - (i == leader)
            if enabled != learners.enabled[i]:
                learners.enabled[i] = enabled
                selection.set_enabled(learners.selection, i, enabled)
    return next_turn(swarm, learners)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    swarm, learners = state
    if learners.offer[i] != NO_OFFER:
        return make_offer(swarm, learners, i, point)
    teacher = nearest_better(swarm, i) if choose_operator(swarm, learners, i) == EXPLORATION else i
    return apply_operator(swarm, learners, i, teacher, point)


@kernel
def absorb(state: State, i: int, cost: float) -> None:
    swarm, learners = state
    if learners.offer[i] != NO_OFFER:
        if cost == swarm.best_cost[0]:  # in ALPSO the best point is the best particle's pbest
            leader = lowest(swarm.pbest_cost)
            copy(swarm.best, swarm.pbest[leader])
            swarm.pbest_cost[leader] = cost
        plan_offer(swarm, learners, i, learners.offer[i] + 1)
    elif judge_move(swarm, learners, i, cost):
        selection.update(learners.selection, i, learners.enabled[i], uniform(swarm.streams, i))


ALGORITHM = Algorithm(
    "alpso", "adaptive learning PSO with four operators (Li and Yang)", Params, start, prepare, propose, absorb
)
