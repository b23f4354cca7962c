"""Comprehensive learning PSO (Liang, Qin, Suganthan and Baskar 2006).

Each dimension of a particle follows the pbest of its own exemplar. The exemplars are drawn again when the
particle has not improved for m evaluations.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarmtune.algorithms.base import Algorithm, FallingInertiaParams, acceleration, inertia, particles, whole, word
from swarmtune.algorithms.swarm import Inertia, Swarm, everyone, fly, inertia_after, inertia_schedule, land, remember
from swarmtune.arrays import Floats, Ints
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import lanes, lowest_bit, pick
from swarmtune.compiled.rng import below, other_than, reserve, uniform_at
from swarmtune.spaces.variables import Float, Int, Variable


@dataclass(frozen=True, kw_only=True)
class LearningParams(FallingInertiaParams):
    """The parameters that CLPSO shares with its variants."""

    swarm_size: int = particles(None, least=3)
    c: float = acceleration(1.49445)
    m: int = whole(7, "refreshing gap: evaluations without progress before new exemplars", 1)

    def derived_defaults(self, dim: int, budget: int) -> dict[str, Any]:
        return {"swarm_size": usual_swarm_size(dim)}

    def tuning_ranges(self, dim: int, budget: int) -> dict[str, Variable]:
        return super().tuning_ranges(dim, budget) | {"c": Float(1.0, 2.5), "m": Int(1, 20, log=True)}


@dataclass(frozen=True, kw_only=True)
class Params(LearningParams):
    preset: str = word("paper", "the paper's settings or those of its authors' released code", "paper", "code")
    w_end: float = inertia(None, "inertia weight at the end; 0.2 with preset=code")
    m: int = whole(None, "refreshing gap: evaluations without progress before new exemplars; 5 with preset=code", 1)

    def derived_defaults(self, dim: int, budget: int) -> dict[str, Any]:
        preset = {"w_end": 0.4, "m": 7} if self.preset == "paper" else {"w_end": 0.2, "m": 5}
        return super().derived_defaults(dim, budget) | preset


def usual_swarm_size(dim: int) -> int:
    """The paper's 10 particles in 10-D and 40 in 30-D, joined by a line."""
    return min(40, max(10, (3 * dim - 10) // 2))


@functools.lru_cache(maxsize=128)
def learning_probabilities(count: int, preset: str = "paper") -> tuple[float, ...]:
    """Pc of each particle: eq. 10, or the released code's curve."""
    t = np.arange(count) / (count - 1)
    curve = 0.5 * np.expm1(5 * t) / np.expm1(5) if preset == "code" else 0.05 + 0.45 * np.expm1(10 * t) / np.expm1(10)
    return tuple(curve.tolist())


class Learning(NamedTuple):
    exemplars: Ints  # (N, D) whose pbest each dimension follows
    stalls: Ints  # (N,)
    pc: Floats
    inertia: Inertia
    c: float
    m: int
    as_released: bool


class State(NamedTuple):
    swarm: Swarm
    learning: Learning


def start_learning(params: LearningParams, swarm: Swarm, budget: int, preset: str = "paper") -> Learning:
    count, dim = swarm.x.shape
    return Learning(
        exemplars=np.zeros((count, dim), np.int64),
        stalls=np.full(count, params.m, np.int64),  # so that the first move draws exemplars
        pc=np.array(learning_probabilities(params.swarm_size, preset) * (count // params.swarm_size)),
        inertia=inertia_schedule(params, swarm, budget),
        c=params.c,
        m=params.m,
        as_released=preset == "code",
    )


def start(params: Params, swarm: Swarm, budget: int) -> State:
    return State(swarm, start_learning(params, swarm, budget, params.preset))


@kernel
def tournament(swarm: Swarm, i: int, first: int, count: int, as_released: bool) -> int:
    """The better of two of the `count` particles from `first`: distinct and not i, except in the released code."""
    if as_released:
        a, b = below(swarm.streams, i, count), below(swarm.streams, i, count)
    else:
        a = below(swarm.streams, i, count - 1)
        b = other_than(swarm.streams, i, count - 1, a)
        a, b = a + (a >= i - first), b + (b >= i - first)
    return first + (a if swarm.pbest_cost[first + a] < swarm.pbest_cost[first + b] else b)


@kernel
def choose_exemplars(
    swarm: Swarm, i: int, exemplars: Ints, pc: float, first: int, count: int, as_released: bool
) -> None:
    """Each dimension learns from another particle with probability Pc, and at least one does."""
    draws, learners = reserve(swarm.streams, i, len(exemplars)), 0
    # A branch on each draw could not be predicted, so the dimensions that learn are first gathered as bits.
    for start in range(0, len(exemplars), 64):
        block, chosen = exemplars[start : start + 64], 0
        for d in range(len(block)):
            block[d] = i
            chosen |= int(uniform_at(draws, start + d) < pc) << d
        while chosen:
            block[lowest_bit(chosen)] = tournament(swarm, i, first, count, as_released)
            chosen &= chosen - 1
            learners += 1
    if learners == 0:
        d = below(swarm.streams, i, len(exemplars))
        if as_released:
            exemplars[d] = tournament(swarm, i, first, count, as_released)
        else:
            exemplars[d] = first + other_than(swarm.streams, i, count, i - first)


@kernel
def follow_exemplars(swarm: Swarm, i: int, exemplars: Ints, w: float, c: float, point: Floats) -> bool:
    """v = w v + c r (pbest of the dimension's exemplar - x), and the move."""
    x, v = swarm.x[i], swarm.v[i]
    draws, outside = reserve(swarm.streams, i, len(x)), False
    for d in lanes(len(x)):
        guide = pick(swarm.pbest, exemplars, d)
        outside |= fly(swarm, i, d, w * v[d] + c * uniform_at(draws, d) * (guide - x[d]), point)
    return land(swarm, i, outside, point)


@kernel
def learn_among(swarm: Swarm, learning: Learning, i: int, first: int, count: int, point: Floats) -> bool:
    """Move particle i, with exemplars from the `count` particles that start at `first`."""
    if learning.stalls[i] >= learning.m:
        choose_exemplars(swarm, i, learning.exemplars[i], learning.pc[i], first, count, learning.as_released)
        learning.stalls[i] = 0
    w = inertia_after(learning.inertia, swarm.moves[i])
    return follow_exemplars(swarm, i, learning.exemplars[i], w, learning.c, point)


@kernel
def propose(state: State, i: int, point: Floats) -> bool:
    return learn_among(state.swarm, state.learning, i, 0, len(state.swarm.cost), point)


@kernel
def absorb(state: State, i: int, cost: float) -> None:
    if not remember(state.swarm, i, cost):
        state.learning.stalls[i] += 1
    elif not state.learning.as_released:
        state.learning.stalls[i] = 0


ALGORITHM = Algorithm(
    "clpso", "comprehensive learning PSO (Liang et al. 2006)", Params, start, everyone, propose, absorb
)
