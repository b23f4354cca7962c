"""Starting a swarm from guesses and from points that were evaluated earlier."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmtune.algorithms.swarm import FLYING, Swarm
from swarmtune.arrays import Floats
from swarmtune.core.ledger import Ledger, cost_of
from swarmtune.core.told import as_values, as_violations
from swarmtune.errors import SwarmtuneError, located
from swarmtune.space import Space
from swarmtune.variables import Choice


def coordinates_of(name: str, points: Any, space: Space) -> Floats:
    """One point or several, each a dict or a row like those of `batch.x`, as rows of search coordinates."""
    if hasattr(points, "to_dict") and hasattr(points, "columns"):
        points = points.to_dict("records")
    if not isinstance(points, Mapping | Sequence | np.ndarray) or isinstance(points, str):
        raise SwarmtuneError(f"{name} must be a list of points, got {points!r:.80}.")
    if isinstance(points, Mapping) or (len(points) and np.isscalar(points[0])):
        points = [points]
    rows = np.empty((len(points), len(space)))
    for number, point in enumerate(points):
        with located(f"{name}, point {number}"):
            rows[number] = space.coordinates(point if isinstance(point, Mapping) else _by_name(point, space))
    low, high = space.box.T
    return np.clip(np.where(np.isnan(rows), (low + high) / 2, rows), low, high)


def _by_name(point: Any, space: Space) -> dict[str, Any]:
    if np.shape(point) != (len(space),):
        raise SwarmtuneError(f"expected {len(space)} values, got {point!r:.80}.")
    params = dict(zip(space, point, strict=True))
    for name, variable in space.items():
        if isinstance(variable, Choice) and params[name] in range(variable.count):
            params[name] = variable.value(params[name])
    return params


def place_guesses(swarm: Swarm, guesses: Floats) -> None:
    if len(guesses) > len(swarm.x):
        raise SwarmtuneError(f"{len(guesses)} guesses do not fit a swarm of {len(swarm.x)}; raise swarm_size.")
    swarm.x[: len(guesses)] = swarm.pbest[: len(guesses)] = guesses


def place_evaluated(swarm: Swarm, ledger: Ledger, evaluated: Any, space: Space, first_free: int) -> None:
    """Give the best earlier points to the particles from `first_free` on. They cost no evaluations."""
    if not isinstance(evaluated, tuple | list) or len(evaluated) not in (2, 3):
        raise SwarmtuneError("evaluated must be (points, values) or (points, values, violations).")
    points = coordinates_of("evaluated", evaluated[0], space)
    values = as_values(evaluated[1], len(points))
    violations = as_violations(evaluated[2] if len(evaluated) == 3 else None, len(points))
    tally = ledger.tally[0]
    costs = np.array([cost_of(tally["sign"] * v, g) for v, g in zip(values, violations, strict=True)])
    ranked = [row for row in np.argsort(costs, kind="stable") if costs[row] < np.inf]
    for i, row in zip(range(first_free, len(swarm.x)), ranked, strict=False):
        swarm.x[i] = swarm.pbest[i] = points[row]
        swarm.cost[i] = swarm.pbest_cost[i] = costs[row]
        swarm.stage[i] = FLYING
    if ranked:
        swarm.best[:], swarm.best_cost[0] = points[ranked[0]], costs[ranked[0]]
        tally["best_value"], tally["best_violation"] = values[ranked[0]], violations[ranked[0]]
