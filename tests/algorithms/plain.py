"""The random streams and the move, in plain Python, for checking kernels against the papers' equations."""

import math

import numpy as np

import swarmtune as st
from swarmtune.core.optimizer import search_of
from tests.helpers import drive

WORD = 2**64


def splitmix64(state):
    z = state = (state + 0x9E3779B97F4A7C15) % WORD
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
    return state, z ^ z >> 31


class Draws:
    def __init__(self, state):
        self.state = int(state)

    def uniform(self):
        self.state, bits = splitmix64(self.state)
        return (bits >> 12) / 2**52

    def vector(self, count):
        return np.array([self.uniform() for _ in range(count)])

    def choice(self, options):
        return options[int(self.uniform() * len(options))]

    def normal(self):
        return math.sqrt(-2 * math.log(1 - self.uniform())) * math.cos(2 * math.pi * self.uniform())


def rugged(x):
    return (x**2 - 3 * np.cos(3 * x)).sum(axis=-1) + 40


DIM, BUDGET, HALF = 11, 4000, 1000.0


def started(algo, **params):
    """The swarm starts in the middle of a wide box, so that no move meets a bound."""
    return st.optimizer(
        algo, [(-HALF, HALF)] * DIM, start_bounds=[(-5, 5)] * DIM, budget=BUDGET, seed=5, **{"v_max": 0.001} | params
    )


def snapshot(state):
    if isinstance(state, tuple):
        return type(state)(*map(snapshot, state))
    return state.copy() if isinstance(state, np.ndarray) else state


def one_round(algo, rounds, **params):
    """The state with a round of points out and their values taken into the pbests, and the next round's points."""
    opt = started(algo, **params)
    drive(opt, rugged, rounds)
    before, batch = snapshot(search_of(opt).kernel_state), opt.ask()
    swarm, values = before.swarm, rugged(batch.x)
    assert len(batch) == len(swarm.x)
    old_costs, improved = swarm.cost.copy(), values < swarm.pbest_cost
    swarm.cost[:] = values
    swarm.pbest[improved], swarm.pbest_cost[improved] = batch.x[improved], values[improved]
    opt.tell(batch.ids, values)
    return before, improved, old_costs, opt.ask().x


def moved(swarm, i, velocity):
    return swarm.x[i] + np.clip(velocity, -2.0, 2.0)


def falling(moves, size):
    return 0.9 - 0.5 * moves / math.ceil(BUDGET / size)
