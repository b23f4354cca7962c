"""Checking where a caller wants the search to start: guesses, earlier results, and a part of the box."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core.arguments import as_measurements
from swarmtune.core.goal import Goal
from swarmtune.core.settings import Settings
from swarmtune.errors import SwarmtuneError, is_number, located
from swarmtune.spaces.space import Params, Space, as_box
from swarmtune.spaces.variables import Choice
from swarmtune.strategies.protocol import Start
from swarmtune.trials import Trial


def checked_start(settings: Settings, guesses: Any, start_bounds: Any) -> tuple[Start, list[Params]]:
    """Also gives the guesses by name."""
    goal = settings.goal
    start = Start(goal.box, settings.seed, goal.box if start_bounds is None else _start_box(start_bounds, goal))
    named, points = [] if guesses is None else as_points("guesses", guesses, goal.variables), []
    for number, params in enumerate(named):
        with located(f"guesses, point {number}"):
            points.append(goal.variables.inside(goal.variables.coordinates(params)))
    return start._replace(guesses=points), named


def as_points(name: str, points: Any, space: Space) -> list[Params]:
    """One point or several, each a dict or a row like those of `batch.x`. They may lie out of bounds."""
    if hasattr(points, "to_dict") and hasattr(points, "columns"):
        points = points.to_dict("records")
    if not isinstance(points, Mapping | Sequence | np.ndarray) or isinstance(points, str):
        raise SwarmtuneError(f"{name} must be a list of points, got {points!r:.80}.")
    if isinstance(points, Mapping) or (len(points) and np.isscalar(points[0])):
        points = [points]
    named, rows = [], []
    for number, point in enumerate(points):
        if isinstance(point, Mapping):
            named.append(dict(point))
        elif np.shape(point) == (len(space),):
            named.append(dict(zip(space, point, strict=True)))
            rows.append(named[-1])
        else:
            raise SwarmtuneError(f"{name}, point {number}: expected {len(space)} values, got {point!r:.80}.")
    for key, variable in space.items():
        if isinstance(variable, Choice) and rows and _are_positions(name, key, variable, [row[key] for row in rows]):
            for row in rows:
                row[key] = variable.value(row[key])
    for number, params in enumerate(named):
        with located(f"{name}, point {number}"):
            named[number] = space.checked(params)
    return named


def _are_positions(argument: str, name: str, variable: Choice, column: list[Any]) -> bool:
    """A column has either positions in the list, as `batch.x` does, or the choices themselves."""
    if not all(is_number(entry) and entry in range(variable.count) for entry in column):
        return False
    if not all(map(variable.contains, column)) or all(variable.value(entry) == entry for entry in column):
        return True
    doubt = f"{argument}: the numbers for {name!r} could be choices or their positions in the list"
    if not any(isinstance(entry, float | np.floating) for entry in column):
        raise SwarmtuneError(f"{doubt}. Give each point as a dict.")
    logging.getLogger("swarmtune").warning(
        "%s. They are read as positions, as in batch.x; a dict leaves no doubt.", doubt
    )
    return True


def as_reports(
    name: str, goal: Goal, points: Any, values: Any, violations: Any = None, outputs: Any = None
) -> list[Trial]:
    """Of points that were never asked for."""
    checked = as_points(name, points, goal.variables)
    measurements = as_measurements(len(checked), values, violations, outputs, goal.objectives)
    return [Trial(0, params, [own]) for params, own in zip(checked, measurements, strict=True)]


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
