"""Plain lists as choices, and tuples as their values. A study stores a tuple under its text, such as "(64, 64)"."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import Params, Space, as_space
from swarmtune.spaces.variables import Choice, Value, Variable

Tuples = Mapping[str, Mapping[str, Any]]  # by parameter, from the text to the tuple (a list once it is stored)


def _as_tuple(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_as_tuple, value))
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, Value):
        raise SwarmtuneError(f"a tuple among the choices may hold text, numbers and tuples, not {value!r:.60}.")
    return value


def _label(value: Any) -> Any:
    return repr(_as_tuple(value)) if isinstance(value, tuple) else value


def tuning_space(space: Any) -> tuple[Space, Tuples]:
    if isinstance(space, Space) or not isinstance(space, Mapping):
        return as_space(space), {}
    variables, tuples = {}, {}
    for name, given in space.items():
        variable = Choice(given) if isinstance(given, list | range | np.ndarray) else given  # type: ignore[arg-type]
        choices = variable.choices if isinstance(variable, Choice) and isinstance(variable.choices, tuple) else ()
        if own := {_label(value): _as_tuple(value) for value in choices if isinstance(value, tuple)}:
            tuples[name], variable = own, Choice(list(map(_label, choices)), when=variable.when)
        if isinstance(variable, Variable) and isinstance(variable.when, Mapping):
            when = {
                parent: list(map(_label, values if isinstance(values, list) else [values]))
                for parent, values in variable.when.items()
                if parent in tuples
            }
            variable = dataclasses.replace(variable, when={**variable.when, **when})
        variables[name] = variable
    return Space(variables), tuples


def labelled(params: Any) -> Any:
    return {name: _label(value) for name, value in params.items()} if isinstance(params, Mapping) else params


def with_tuples(params: Params, tuples: Tuples) -> Params:
    """A copy, as the target and the user get it."""
    if not tuples:
        return dict(params)
    return {name: _as_tuple(tuples.get(name, {}).get(value, value)) for name, value in params.items()}  # type: ignore[arg-type]
