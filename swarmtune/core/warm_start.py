"""Checking where a caller wants the search to start: guesses, earlier results, and a part of the box."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core.arguments import as_measurements
from swarmtune.core.goal import Goal
from swarmtune.core.settings import Settings
from swarmtune.errors import SwarmtuneError, located
from swarmtune.spaces.space import Params, Space, as_box
from swarmtune.spaces.variables import Choice
from swarmtune.strategies.protocol import Start
from swarmtune.trials import Trial


def checked_start(settings: Settings, guesses: Any, start_bounds: Any) -> Start:
    goal = settings.goal
    start = Start(goal.box, settings.seed, goal.box if start_bounds is None else _start_box(start_bounds, goal))
    if guesses is None:
        return start
    points = []
    for number, params in enumerate(as_points("guesses", guesses, goal.variables)):
        with located(f"guesses, point {number}"):
            points.append(goal.variables.inside(goal.variables.coordinates(params)))
    return start._replace(guesses=points)


def as_points(name: str, points: Any, space: Space) -> list[Params]:
    """One point or several, each a dict or a row like those of `batch.x`. They may lie out of bounds."""
    if hasattr(points, "to_dict") and hasattr(points, "columns"):
        points = points.to_dict("records")
    if not isinstance(points, Mapping | Sequence | np.ndarray) or isinstance(points, str):
        raise SwarmtuneError(f"{name} must be a list of points, got {points!r:.80}.")
    if isinstance(points, Mapping) or (len(points) and np.isscalar(points[0])):
        points = [points]
    checked = []
    for number, point in enumerate(points):
        with located(f"{name}, point {number}"):
            checked.append(space.checked(point if isinstance(point, Mapping) else _by_name(point, space)))
    return checked


def _by_name(point: Any, space: Space) -> dict[str, Any]:
    if np.shape(point) != (len(space),):
        raise SwarmtuneError(f"expected {len(space)} values, got {point!r:.80}.")
    params = dict(zip(space, point, strict=True))
    for name, variable in space.items():
        if isinstance(variable, Choice) and params[name] in range(variable.count):
            params[name] = variable.value(params[name])
    return params


def as_reports(name: str, goal: Goal, points: Any, *measured: Any) -> list[Trial]:
    """Of points that were never asked for. `measured` are their values, violations and outputs."""
    checked = as_points(name, points, goal.variables)
    return [
        Trial(0, params, [own]) for params, own in zip(checked, as_measurements(len(checked), *measured), strict=True)
    ]


def evaluated_reports(goal: Goal, evaluated: Any) -> list[Trial]:
    if not isinstance(evaluated, tuple | list) or len(evaluated) not in (2, 3, 4):
        raise SwarmtuneError("evaluated must be (points, values), perhaps followed by violations and outputs.")
    return as_reports("evaluated", goal, *evaluated)


def _start_box(start_bounds: Any, goal: Goal) -> Floats:
    if goal.space is not None:
        raise SwarmtuneError("start_bounds needs plain bounds; with a Space, give guesses.")
    box, start_box = goal.box, as_box(start_bounds)
    if start_box.shape != box.shape or (start_box < box[:, :1]).any() or (start_box > box[:, 1:]).any():
        raise SwarmtuneError("start_bounds must give one (low, high) pair per variable, inside the bounds.")
    return start_box
