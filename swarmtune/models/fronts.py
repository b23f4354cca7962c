"""Arithmetic on rows of several costs, each of which is lower when it is better."""

import functools

import moocore
import numpy as np

from swarmtune.arrays import Bools, Floats, Ints

_MOST_EXACT = 3  # objectives; with more, a hypervolume is estimated
_SAMPLES = 2048
_STEEPEST = 0.005  # a point that gains less than this of a range, for a whole range in another cost, is an outlier


def unbeaten(costs: Floats) -> Bools:
    """The rows that no other is at least as good as in every cost, and better in one."""
    if len(costs) < 2 or costs.shape[1] == 1:
        return (costs == costs.min(axis=0, initial=np.inf)).all(axis=1)
    return np.asarray(moocore.is_nondominated(costs, keep_weakly=True), dtype=bool)


def layers(costs: Floats) -> Ints:
    """0 for the front, 1 for the front of the rest, and so on."""
    if len(costs) < 2 or costs.shape[1] == 1:
        return np.unique(costs[:, 0], return_inverse=True)[1]
    ranks = np.asarray(moocore.pareto_rank(costs), dtype=np.int64)
    return ranks - ranks.min()


def scaled(costs: Floats, best: Floats, worst: Floats) -> Floats:
    """0 at `best` and 1 at `worst`. Halves keep the differences finite."""
    span = worst / 2 - best / 2
    return (costs / 2 - best / 2) / np.where(span > 0, span, 1.0)


def extent(front: Floats) -> tuple[Floats, Floats]:
    """The best and the worst of each cost, without points that pay hugely in one for next to nothing in the others."""
    best, core = front.min(axis=0), front
    for _ in range(3):
        unit = scaled(core, best, core.max(axis=0))
        is_kept = unbeaten(unit + _STEEPEST * unit.sum(axis=1, keepdims=True))
        if is_kept.all() or is_kept.sum() < 3:
            break
        core = core[is_kept]
    return best, core.max(axis=0)


def balanced(front: Floats) -> int:
    """The row whose worst cost, as a share of the front's extent, is least."""
    unit = scaled(front, *extent(front))
    return int((unit.max(axis=1) + 0.01 * unit.sum(axis=1)).argmin())


def crowding(costs: Floats) -> Floats:
    """Deb's crowding distance: the room between each row's neighbours, summed over the costs."""
    room = np.zeros(len(costs))
    for column in scaled(costs, costs.min(axis=0), costs.max(axis=0)).T:
        order = np.argsort(column, kind="stable")
        room[order[1:-1]] += column[order[2:]] - column[order[:-2]]
        room[order[[0, -1]]] = np.inf
    return room


def thinned(costs: Floats, most: int) -> Ints:
    """At most so many rows, spread along the front and with its ends."""
    rows = np.arange(len(costs))
    while len(rows) > most:
        room, order = crowding(costs[rows]), np.argsort(costs[rows, 0], kind="stable")
        # Only every second one may go at a time, or a crowd would vanish altogether.
        may_go = order[1::2] if len(rows) > 3 else order
        rows = np.delete(
            rows, may_go[np.argsort(room[may_go], kind="stable")[: min(len(rows) - most, max(1, len(rows) // 3))]]
        )
    return rows


@functools.cache
def _samples(count: int) -> Floats:
    return np.random.default_rng(0).random((count, _SAMPLES))


def hypervolume(costs: Floats, reference: float) -> float:
    """The volume that the rows beat, up to `reference` in every cost. Where it is estimated, it starts from 0."""
    costs = costs[(costs < reference).all(axis=1)]
    if not len(costs):
        return 0.0
    if costs.shape[1] <= _MOST_EXACT or len(costs) < 12:
        return float(moocore.hypervolume(costs, ref=np.full(costs.shape[1], reference)))
    is_beaten = np.ones((len(costs), _SAMPLES), dtype=bool)
    for column, draws in zip(costs.T, reference * _samples(costs.shape[1]), strict=True):
        is_beaten &= column[:, None] <= draws
    return float(is_beaten.any(axis=0).mean() * reference ** costs.shape[1])


def added_volume(front: Floats, cost: Floats, reference: float) -> float:
    """What one more row adds to the hypervolume. In many costs only its nearest rivals are counted."""
    if not (cost < reference).all():
        return 0.0
    rivals = np.maximum(front, cost)
    rivals = rivals[(rivals < reference).all(axis=1)]
    if len(cost) > _MOST_EXACT:
        rivals = rivals[np.argsort((rivals - cost).sum(axis=1), kind="stable")[:11]]
    return max(0.0, float(np.prod(reference - cost)) - hypervolume(rivals, reference))
