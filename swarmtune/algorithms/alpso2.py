"""ALPSO-II (Li and Yang, Algorithm 4).

It differs from ALPSO in three ways: exploration follows a random particle, only the q particles nearest to the
best point may converge on it, and a particle that no operator helps any more is restarted.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarmtune.algorithms import alpso
from swarmtune.algorithms import operator_selection as selection
from swarmtune.algorithms.alpso import NO_OFFER, NOBODY
from swarmtune.algorithms.base import Algorithm, whole, word
from swarmtune.algorithms.operator_selection import EXPLORATION, OPERATORS
from swarmtune.algorithms.swarm import Swarm, improvement, respawn
from swarmtune.arrays import Bools, Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.rng import other_than, uniform
from swarmtune.compiled.vectors import rank_among, squared_distance
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.variables import Int, Variable

_EVEN_ENOUGH = 0.05


@dataclass(frozen=True, kw_only=True)
class Params(alpso.Params):
    q: int = whole(None, "particles that may learn from the best point; half the swarm", 0)
    restart: str = word("on", "restart a particle whose monitoring ratios have evened out", "on", "off")

    def derived_defaults(self, dim: int, budget: int) -> dict[str, Any]:
        return {"q": self.swarm_size // 2}

    def check_together(self, dim: int) -> None:
        if self.q > self.swarm_size:
            raise SwarmtuneError(f"q must be from 0 to swarm_size ({self.swarm_size}), got {self.q}.")

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return {"q": Int(0, self.swarm_size), **super().tuning_ranges(dim, budget)}


class State(NamedTuple):
    swarm: Swarm
    learners: alpso.Learners
    monitor: selection.Selection  # credited only for improving the pbest
    has_been_uneven: Bools  # (N,) since the particle's last restart
    teacher: Ints  # (N,) the particle that it has been sent to learn from, or NOBODY
    pupil: Ints  # (1,) the particle that takes over the current turn, or NOBODY
    distances: Floats  # (N,) scratch
    q: int
    restarts: bool


def start(params: Params, swarm: Swarm, budget: int) -> State:
    count = params.swarm_size
    return State(
        swarm=swarm,
        learners=alpso.start_learners(params, swarm),
        monitor=selection.equal_selection(count),
        has_been_uneven=np.zeros(count, np.bool_),
        teacher=np.full(count, NOBODY, np.int64),
        pupil=np.full(1, NOBODY, np.int64),
        distances=np.zeros(count),
        q=params.q,
        restarts=params.restart == "on",
    )


@kernel
def allow_the_nearest_to_converge(state: State) -> None:
    """Section III-C. Nearness is that of the pbests: by positions the set changes too often for ratios to adapt."""
    swarm, learners, distances = state.swarm, state.learners, state.distances
    for i in range(len(distances)):
        distances[i] = squared_distance(swarm.pbest[i], swarm.best)
    for i in range(len(distances)):
        enabled = OPERATORS - (rank_among(distances, i) > state.q)
        if enabled != learners.enabled[i]:
            learners.enabled[i] = enabled
            selection.set_enabled(learners.selection, i, enabled)
            selection.set_enabled(state.monitor, i, enabled)
            state.has_been_uneven[i] &= enabled < OPERATORS  # a reset is no sign of convergence


@kernel
def prepare(state: State, progress: float) -> tuple[int, int]:
    swarm, learners, pupil = state.swarm, state.learners, state.pupil[0]
    if pupil != NOBODY and not swarm.asynchronous:
        learners.current[0], state.pupil[0] = pupil, NOBODY
        return pupil, pupil + 1
    if alpso.begins_iteration(swarm, learners, progress):
        allow_the_nearest_to_converge(state)
    return alpso.next_turn(swarm, learners)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    """Algorithm 3. In exploration, whichever of the pair has the worse pbest moves and gets the credit."""
    swarm, learners, teacher = state.swarm, state.learners, state.teacher[i]
    if learners.offer[i] != NO_OFFER:
        return alpso.make_offer(swarm, learners, i, point)
    if teacher != NOBODY:
        learners.operator[i], state.teacher[i] = EXPLORATION, NOBODY
    elif alpso.choose_operator(swarm, learners, i) == EXPLORATION:
        teacher = other_than(swarm.streams, i, len(swarm.cost), i)
        if not swarm.pbest_cost[teacher] < swarm.pbest_cost[i]:
            state.pupil[0], state.teacher[teacher] = teacher, i
            return False
    return alpso.apply_operator(swarm, learners, i, teacher, point)


@kernel
def restart_if_converged(state: State, i: int) -> None:
    """Line 29. The ratios start out even, so they must have been uneven first; else everyone restarts at once."""
    learners = state.learners
    if selection.unevenness(state.monitor, i, learners.enabled[i]) > _EVEN_ENOUGH:
        state.has_been_uneven[i] = True
    elif state.has_been_uneven[i] and state.restarts:
        respawn(state.swarm, i)
        selection.reset(learners.selection, i, learners.enabled[i])
        selection.reset(state.monitor, i, learners.enabled[i])
        state.has_been_uneven[i] = False


@kernel
def absorb(state: State, i: int, cost: float) -> None:
    swarm, learners = state.swarm, state.learners
    if learners.offer[i] != NO_OFFER:
        alpso.plan_offer(swarm, learners, i, learners.offer[i] + 1)
        return
    own_best = swarm.pbest_cost[i]
    selection.credit(state.monitor, i, learners.operator[i], cost < own_best, improvement(own_best, cost))
    if alpso.judge_move(swarm, learners, i, cost):
        alpha = uniform(swarm.streams, i)
        selection.update(learners.selection, i, learners.enabled[i], alpha)
        selection.update(state.monitor, i, learners.enabled[i], alpha)
        restart_if_converged(state, i)


ALGORITHM = Algorithm(
    "alpso2", "ALPSO-II: restarts, and only q particles converge (Li and Yang)", Params, start, prepare, propose, absorb
)
