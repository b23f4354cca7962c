"""The cells of a grid, and of the finer grid around its best cell."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Float, Int, Value, Variable

MOST_CELLS = 1_000_000
_MOST_LEVELS = 12
_MOST_SUBDIVISIONS = 5

Axes = dict[str, list[Any]]


def is_listed(variable: Variable) -> bool:
    """Whether the variable names its own grid values."""
    return isinstance(variable, Choice) or variable.step is not None or variable.count == 1


def _spread(space: Space, variable: Float | Int, low: float, high: float, levels: int) -> list[Value]:
    numbers = (np.geomspace if variable.log else np.linspace)(low, high, levels)
    return list(dict.fromkeys(space.rounded(variable, number) for number in numbers))


def _all_values(variable: Variable) -> list[Value]:
    if isinstance(variable, Choice):
        return list(variable.choices)
    count = variable.count or 1
    if count > MOST_CELLS:
        raise _too_many(count)
    return [variable.value(n) for n in variable.snap(variable.low + np.arange(count) * (variable.spacing or 0))]


def _too_many(count: int) -> SwarmtuneError:
    return SwarmtuneError(
        f"the grid has {count:,} cells, past the limit of {MOST_CELLS:,}. Use wider steps, or the method bayes."
    )


def _fits(space: Space, axes: Axes, most: int) -> bool:
    if math.prod(map(len, axes.values())) <= most:
        return True
    return space.is_conditional and all(count < most for count, _ in enumerate(_combinations(space, axes, {})))


def first_axes(space: Space, affordable: int) -> Axes:
    """Ranges without a step get as many levels as `affordable` cells allow, and at least two."""
    listed = {name: _all_values(variable) for name, variable in space.items() if is_listed(variable)}
    for levels in range(_MOST_LEVELS, 1, -1):
        axes = {
            name: listed[name] if name in listed else _spread(space, variable, variable.low, variable.high, levels)  # type: ignore[union-attr, arg-type]
            for name, variable in space.items()
        }
        if _fits(space, axes, affordable):
            break
    if not _fits(space, axes, MOST_CELLS):
        raise _too_many(math.prod(map(len, axes.values())))
    return axes


def whole_space(space: Space, affordable: int) -> Axes | None:
    """Every value of every variable, if there are so few that all their combinations can be tried."""
    if any(variable.count is None or variable.count > affordable for variable in space.values()):
        return None
    axes = {name: _all_values(variable) for name, variable in space.items()}
    return axes if _fits(space, axes, affordable) else None


def narrowed_axes(space: Space, axes: Axes, best: Params, affordable: int, split_steps: bool) -> Axes | None:
    """A finer grid between the best cell's neighbours, or None if no finer grid is affordable.

    Choices stay at their best. A step is split only with `split_steps`; otherwise it is a hard restriction.
    """
    # The last resort leaves out the neighbours themselves, which the first stage has tried.
    for parts, with_ends in [(parts, True) for parts in range(_MOST_SUBDIVISIONS, 1, -1)] + [(2, False)]:
        finer: Axes = {}
        for name, variable in space.items():
            values = axes[name]
            centre: Any = best.get(name, values[0])
            finer[name] = [centre]
            if name in best and not isinstance(variable, Choice) and (split_steps or variable.step is None):
                stepless = type(variable)(variable.low, variable.high, log=variable.log)
                below = max((value for value in values if value < centre), default=centre)
                above = min((value for value in values if value > centre), default=centre)
                sides = (_spread(space, stepless, *side, parts + 1) for side in ((below, centre), (centre, above)))
                spread = dict.fromkeys(value for side in sides for value in side)
                finer[name] = [value for value in spread if with_ends or value == centre or below < value < above]
        count = math.prod(map(len, finer.values()))
        if count <= min(affordable, MOST_CELLS):
            return finer if count > 1 else None
    return None


def _combinations(space: Space, axes: Axes, chosen: Params, position: int = 0) -> Iterator[Params]:
    if position == len(axes):
        yield dict(chosen)
        return
    name = list(axes)[position]
    variable = space.active(name, chosen)
    if variable is None:
        yield from _combinations(space, axes, chosen, position + 1)
        return
    for value in axes[name]:
        if variable is space[name] or variable.contains(value):
            yield from _combinations(space, axes, chosen | {name: value}, position + 1)


def cells(space: Space, axes: Axes) -> list[Params]:
    return [params for params in _combinations(space, axes, {}) if space.allows(params)]
