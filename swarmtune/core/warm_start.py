"""Checking where a caller wants the search to start: guesses, earlier results, and a part of the box."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core.evaluations import Evaluated
from swarmtune.core.settings import Settings
from swarmtune.core.told import as_constraints, as_outputs, as_values
from swarmtune.errors import SwarmtuneError, located
from swarmtune.spaces.space import Space, as_box
from swarmtune.spaces.variables import Choice
from swarmtune.strategies.protocol import Start


def checked_start(settings: Settings, guesses: Any, start_bounds: Any) -> Start:
    box, space = settings.box, None if guesses is None else settings.variables
    start = Start(box, settings.seed, box if start_bounds is None else _start_box(start_bounds, settings))
    if space is None:
        return start
    return start._replace(guesses=list(space.inside(_each("guesses", guesses, space, space.coordinates))))


def rows_of(name: str, points: Any, space: Space) -> Floats:
    """One point or several, each a dict or a row like those of `batch.x`, as such rows. They may lie out of bounds."""
    return _each(name, points, space, space.row)


def _each(name: str, points: Any, space: Space, convert: Callable[[Mapping[str, Any]], Floats]) -> Floats:
    if hasattr(points, "to_dict") and hasattr(points, "columns"):
        points = points.to_dict("records")
    if not isinstance(points, Mapping | Sequence | np.ndarray) or isinstance(points, str):
        raise SwarmtuneError(f"{name} must be a list of points, got {points!r:.80}.")
    if isinstance(points, Mapping) or (len(points) and np.isscalar(points[0])):
        points = [points]
    rows = np.empty((len(points), len(space)))
    for number, point in enumerate(points):
        with located(f"{name}, point {number}"):
            rows[number] = convert(point if isinstance(point, Mapping) else _by_name(point, space))
    return rows


def _by_name(point: Any, space: Space) -> dict[str, Any]:
    if np.shape(point) != (len(space),):
        raise SwarmtuneError(f"expected {len(space)} values, got {point!r:.80}.")
    params = dict(zip(space, point, strict=True))
    for name, variable in space.items():
        if isinstance(variable, Choice) and params[name] in range(variable.count):
            params[name] = variable.value(params[name])
    return params


def checked_results(
    settings: Settings, ids: Sequence[int], rows: Floats, values: Any, violations: Any = None, outputs: Any = None
) -> list[Evaluated]:
    """What a caller tells about these points, with the constraints on their outputs worked out."""
    columns = as_values(values, len(ids)).tolist(), as_constraints(violations, len(ids)).tolist()
    return [
        Evaluated(id_, row.tolist(), value, settings.excesses(row, value, own) + broken, own)
        for id_, row, value, broken, own in zip(ids, rows, *columns, as_outputs(outputs, len(ids)), strict=True)
    ]


def earlier_results(settings: Settings, evaluated: Any) -> list[Evaluated]:
    if not isinstance(evaluated, tuple | list) or len(evaluated) not in (2, 3, 4):
        raise SwarmtuneError("evaluated must be (points, values), perhaps followed by violations and outputs.")
    rows = rows_of("evaluated", evaluated[0], settings.variables)
    return checked_results(settings, range(-len(rows), 0), rows, *evaluated[1:])


def note_those_left_out(settings: Settings, results: Sequence[Evaluated]) -> None:
    if count := sum(not settings.admits(result) for result in results):
        logging.getLogger("swarmtune").warning(
            "%d of %d results lie outside the bounds or break `requires`. They are kept, but out of the search.",
            *(count, len(results)),
        )


def _start_box(start_bounds: Any, settings: Settings) -> Floats:
    if settings.space is not None:
        raise SwarmtuneError("start_bounds needs plain bounds; with a Space, give guesses.")
    box, start_box = settings.box, as_box(start_bounds)
    if start_box.shape != box.shape or (start_box < box[:, :1]).any() or (start_box > box[:, 1:]).any():
        raise SwarmtuneError("start_bounds must give one (low, high) pair per variable, inside the bounds.")
    return start_box
