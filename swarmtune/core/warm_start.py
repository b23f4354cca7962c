"""Checking where a caller wants the search to start: guesses, earlier results, and a part of the box."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core.settings import Settings
from swarmtune.core.told import as_constraints, as_values
from swarmtune.errors import SwarmtuneError, located
from swarmtune.space import Space, as_box
from swarmtune.strategies.protocol import Outcome, Start
from swarmtune.variables import Choice


def checked_start(settings: Settings, guesses: Any, evaluated: Any, start_bounds: Any) -> Start:
    box = settings.box
    start = Start(box, settings.seed, box if start_bounds is None else _start_box(start_bounds, settings))
    if guesses is not None:
        start = start._replace(guesses=list(coordinates_of("guesses", guesses, settings.variables)))
    if evaluated is not None:
        start = start._replace(earlier=_earlier_results(evaluated, settings.variables, settings.goal.sign))
    return start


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
    return space.inside(rows)


def _by_name(point: Any, space: Space) -> dict[str, Any]:
    if np.shape(point) != (len(space),):
        raise SwarmtuneError(f"expected {len(space)} values, got {point!r:.80}.")
    params = dict(zip(space, point, strict=True))
    for name, variable in space.items():
        if isinstance(variable, Choice) and params[name] in range(variable.count):
            params[name] = variable.value(params[name])
    return params


def _earlier_results(evaluated: Any, space: Space, sign: float) -> list[tuple[Floats, Outcome]]:
    if not isinstance(evaluated, tuple | list) or len(evaluated) not in (2, 3):
        raise SwarmtuneError("evaluated must be (points, values) or (points, values, violations).")
    points = coordinates_of("evaluated", evaluated[0], space)
    values = as_values(evaluated[1], len(points)).tolist()
    constraints = as_constraints(evaluated[2] if len(evaluated) == 3 else None, len(points)).tolist()
    return [
        (point, Outcome(sign * value, tuple(row), is_free=True))
        for point, value, row in zip(points, values, constraints, strict=True)
    ]


def _start_box(start_bounds: Any, settings: Settings) -> Floats:
    if settings.space is not None:
        raise SwarmtuneError("start_bounds needs plain bounds; with a Space, give guesses.")
    box, start_box = settings.box, as_box(start_bounds)
    if start_box.shape != box.shape or (start_box < box[:, :1]).any() or (start_box > box[:, 1:]).any():
        raise SwarmtuneError("start_bounds must give one (low, high) pair per variable, inside the bounds.")
    return start_box
