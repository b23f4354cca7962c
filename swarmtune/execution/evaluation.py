"""One call of a Python objective and its constraints, checked in the same way in any worker."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core import scipy_constraints
from swarmtune.core.arguments import are_named, as_constraints, as_measurements, as_number, as_record, as_values
from swarmtune.core.requirements import as_list
from swarmtune.errors import MisuseError, SwarmtuneError
from swarmtune.trials import VALUE, Measurement

# Of a batch of points, or of one. A vectorized objective's bare values stay an array, for speed.
Measured = list[Measurement] | Floats


class Constraints(NamedTuple):
    """What `constraints=` was given, by who deals with it."""

    functions: list[Any]  # evaluated with the objective
    rules: list[str]  # on the objective's outputs
    required: list[Any]  # met before a point is handed out


def sorted_constraints(given: Any, is_named: bool) -> Constraints:
    found = Constraints([], [], [])
    for entry in as_list(given):
        if scipy_constraints.is_one(entry):
            limits = scipy_constraints.Limits(entry, is_named)
            found.required.append(entry) if limits.is_required else found.functions.append(limits)
        elif isinstance(entry, str) or callable(entry):
            (found.rules if isinstance(entry, str) else found.functions).append(entry)
        else:
            raise SwarmtuneError(
                "a constraint is a function, a text such as 'mass <= 3', a LinearConstraint, a NonlinearConstraint or "
                f"SciPy's dict; got {entry!r:.80}."
            )
    return found


@dataclass(frozen=True)
class Evaluation:
    f: Callable[..., Any]
    constraints: Sequence[Any] = ()
    vectorized: bool = False
    tolerant: bool = False
    args: tuple[Any, ...] = ()
    objectives: Sequence[str] = (VALUE,)

    def __call__(self, argument: Any) -> Measured:
        count = len(argument) if self.vectorized else 1
        try:
            # The constraints get a copy, in case a function edits its argument.
            broken = [self._constraint(entry, argument.copy()) for entry in self.constraints]
            value = self.f(argument, *self.args)
        except Exception as error:
            if not self.tolerant or isinstance(error, MisuseError):
                raise
            return [Measurement(math.nan, error=f"{type(error).__name__}: {error}")] * count
        if type(value) is float and not (broken or self.vectorized):
            return [Measurement(value)]
        value = as_record(value, self.objectives) if len(self.objectives) > 1 else value
        if isinstance(value, Mapping) and (missing := [name for name in self.objectives if name not in value]):
            raise SwarmtuneError(
                f"an objective's dict needs the key {missing[0]!r} beside its outputs; it has {list(value)}."
            )
        if self.vectorized:
            table = np.hstack([as_constraints(part, count) for part in broken]) if broken else None
            is_bare = table is None and not are_named(value)
            if is_bare and (len(self.objectives) == 1 or _is_table(value, count, len(self.objectives))):
                return as_values(value, count) if len(self.objectives) == 1 else value
            return as_measurements(count, value, table, None, self.objectives)
        numbers = np.concatenate([np.ravel(part) for part in broken]).tolist() if broken else None
        if not isinstance(value, Mapping) and len(self.objectives) == 1:
            return [Measurement(_one_value(value), numbers)]
        return [as_measurements(1, [value], None, None, self.objectives)[0]._replace(violations=numbers)]

    def violations(self, point: Any) -> list[float]:
        """The constraints' numbers at one point, without the objective."""
        argument = ([point] if isinstance(point, Mapping) else point[None]) if self.vectorized else point
        return [
            number
            for entry in self.constraints
            for number in np.ravel(self._constraint(entry, argument.copy())).tolist()
        ]

    def _constraint(self, entry: Any, argument: Any) -> Floats:
        if not isinstance(entry, scipy_constraints.Limits):
            return scipy_constraints.constraint_numbers(entry(argument))
        return np.array([entry.excesses(x) for x in argument]) if self.vectorized else entry.excesses(argument)


def _one_value(value: Any) -> float:
    try:
        return as_number(value, "the objective")
    except SwarmtuneError as error:
        if isinstance(value, list | tuple) or np.ndim(value):
            raise SwarmtuneError(f"{error} For several objectives, give direction=['minimize', ...].") from None
        raise


def _is_table(value: Any, rows: int, columns: int) -> bool:
    return type(value) is np.ndarray and value.shape == (rows, columns) and value.dtype == np.float64
