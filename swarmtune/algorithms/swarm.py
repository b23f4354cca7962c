"""The particles that every algorithm moves, and the steps that they all share."""

from typing import Any, NamedTuple

import numpy as np

from swarmtune.algorithms.base import FallingInertiaParams, SwarmParams
from swarmtune.arrays import Floats, Ints, Streams
from swarmtune.compiled.costs import LARGEST_PLAIN_COST
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import any_lane, lanes
from swarmtune.compiled.rng import reserve, uniform, uniform_at
from swarmtune.compiled.vectors import clamp, copy

SKIP, CLIP, REDRAW = range(3)
_BOUNDARY_RULES = {"skip": SKIP, "clip": CLIP, "redraw": REDRAW, "reverse": CLIP}  # smpso reverses the speed itself

# A particle's position is first evaluated as it is, without a move: at the start and after a restart.
FLYING, PLACED, PLACED_AND_OUT = range(3)

# After this many moves in a row outside the box a particle is clipped, so that no setting can hang a run.
MOST_MOVES_OUTSIDE = 30


class Swarm(NamedTuple):
    low: Floats  # (D,)
    high: Floats
    v_max: Floats
    x: Floats  # (N, D)
    v: Floats
    pbest: Floats
    cost: Floats  # (N,) at the last evaluated position
    pbest_cost: Floats
    best: Floats  # (D,) the best point evaluated so far; the optimizer keeps it up to date
    best_cost: Floats  # (1,)
    streams: Streams  # (N + 1,) one per particle, and the last for the swarm as a whole
    moves: Ints  # (N,)
    moves_outside: Ints
    stage: Ints  # FLYING, PLACED or PLACED_AND_OUT
    boundary: int
    asynchronous: bool


def scatter(params: SwarmParams, box: Floats, start_box: Floats, seed: int, asynchronous: bool) -> Swarm:
    """Particles at uniform positions in `start_box`, with uniform velocities."""
    dim = len(box)
    count = params.particle_count(dim)
    generator = np.random.default_rng(seed)
    low, high = box[:, 0].copy(), box[:, 1].copy()
    v_max = params.v_max * (high - low)
    x = start_box[:, 0] + generator.random((count, dim)) * (start_box[:, 1] - start_box[:, 0])
    np.minimum(x, high, out=x)
    return Swarm(
        low=low,
        high=high,
        v_max=v_max,
        x=x,
        v=(2.0 * generator.random((count, dim)) - 1.0) * (params.start_speed * v_max),
        pbest=x.copy(),
        cost=np.full(count, np.inf),
        pbest_cost=np.full(count, np.inf),
        best=x[0].copy(),
        best_cost=np.full(1, np.inf),
        streams=generator.bit_generator.random_raw(count + 1),
        moves=np.zeros(count, np.int64),
        moves_outside=np.zeros(count, np.int64),
        stage=np.full(count, PLACED, np.int64),
        boundary=_BOUNDARY_RULES[params.boundary],
        asynchronous=asynchronous,
    )


class Inertia(NamedTuple):
    """An inertia weight that goes linearly from `start` to `end` over `iterations` moves and then stays."""

    start: float
    end: float
    iterations: int


def inertia_schedule(params: FallingInertiaParams, swarm: Swarm, budget: int) -> Inertia:
    return Inertia(params.w_start, params.w_end, params.iterations(len(swarm.low), budget))


@kernel
def inertia_after(inertia: Inertia, moves: int) -> float:
    return inertia.start + (inertia.end - inertia.start) * min(1.0, moves / inertia.iterations)


@kernel
def fly(swarm: Swarm, i: int, d: Any, velocity: float, point: Floats) -> bool:
    """In the lanes `d`: limit the new velocity, move, and copy the position to `point`. True if it leaves the box."""
    limit = swarm.v_max[d]
    step = clamp(velocity, -limit, limit)
    position = swarm.x[i][d] + step
    swarm.v[i][d] = step
    swarm.x[i][d] = position
    point[d] = position
    return any_lane(d, position < swarm.low[d]) | any_lane(d, position > swarm.high[d])


@kernel
def fly_towards(swarm: Swarm, i: int, w: float, c: float, guide: Floats, point: Floats) -> bool:
    """v = w v + c r (guide - x), with a fresh r in each dimension; then the move and `land`."""
    x, v = swarm.x[i], swarm.v[i]
    draws, outside = reserve(swarm.streams, i, len(x)), False
    for d in lanes(len(x)):
        outside |= fly(swarm, i, d, w * v[d] + c * uniform_at(draws, d) * (guide[d] - x[d]), point)
    return land(swarm, i, outside, point)


@kernel
def land(swarm: Swarm, i: int, outside: bool, point: Floats) -> bool:
    """End a move by applying the boundary rule. False if the new position is not to be evaluated."""
    swarm.moves[i] += 1
    if outside:
        if swarm.boundary == SKIP and swarm.moves_outside[i] < MOST_MOVES_OUTSIDE:
            swarm.moves_outside[i] += 1
            return False
        bring_back(swarm, i)
        copy(swarm.x[i], point)
    swarm.moves_outside[i] = 0
    return True


@kernel
def bring_back(swarm: Swarm, i: int) -> None:
    """Clip escaped coordinates and stop them, or redraw them in the quarter of the range next to the bound."""
    x, low, high = swarm.x[i], swarm.low, swarm.high
    for d in range(len(x)):
        if x[d] < low[d] or x[d] > high[d]:
            inset = 0.0
            if swarm.boundary == REDRAW:
                inset = 0.25 * (high[d] - low[d]) * uniform(swarm.streams, i)
            else:
                swarm.v[i, d] = 0.0
            x[d] = low[d] + inset if x[d] < low[d] else high[d] - inset


@kernel
def remember(swarm: Swarm, i: int, cost: float) -> bool:
    """Note the cost of particle i's position. True if that improves its pbest."""
    swarm.cost[i] = cost
    if cost < swarm.pbest_cost[i]:
        swarm.pbest_cost[i] = cost
        copy(swarm.x[i], swarm.pbest[i])
        return True
    return False


@kernel
def improvement(before: float, after: float) -> float:
    """By how much a cost fell, for adaptive statistics: 0 if it did not, or if it came from a failure."""
    return before - after if after < before < LARGEST_PLAIN_COST else 0.0


@kernel
def respawn(swarm: Swarm, i: int) -> None:
    """Restart particle i anywhere in the box, with no memory."""
    x, v, low, high = swarm.x[i], swarm.v[i], swarm.low, swarm.high
    places, speeds = reserve(swarm.streams, i, len(x)), reserve(swarm.streams, i, len(x))
    for d in lanes(len(x)):
        swarm.pbest[i][d] = x[d] = min(low[d] + uniform_at(places, d) * (high[d] - low[d]), high[d])
        v[d] = (2.0 * uniform_at(speeds, d) - 1.0) * swarm.v_max[d]
    swarm.cost[i] = swarm.pbest_cost[i] = np.inf
    swarm.moves_outside[i], swarm.stage[i] = 0, PLACED


@kernel
def everyone(state: Any, progress: float) -> tuple[int, int]:
    """The `prepare` kernel of an algorithm with no swarm-wide work."""
    return 0, len(state.swarm.cost)


@kernel
def update_pbest(state: Any, i: int, cost: float) -> None:
    """The `absorb` kernel of an algorithm that only keeps each particle's best."""
    remember(state.swarm, i, cost)
