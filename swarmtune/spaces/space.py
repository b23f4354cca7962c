"""A search space: named variables, and the box of search coordinates that encodes them."""

import dataclasses
import difflib
import functools
import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from swarmtune.arrays import Bools, Floats
from swarmtune.errors import SwarmtuneError, is_number, located, real_number, unknown, whole_number
from swarmtune.spaces.rules import Rule
from swarmtune.spaces.variables import LARGEST_BOUND, Choice, Float, Int, Variable

Params = dict[str, Any]

_KINDS: dict[str, type[Variable]] = {"float": Float, "int": Int, "choice": Choice}
_MOST_TRIES = 4000


class Space(Mapping[str, Variable]):
    """Named variables: `Space({"R": Float(1e2, 1e6, log=True), "n": Int(1, 8), "kind": Choice(["a", "b"])})`."""

    rules: tuple[Rule, ...] = ()  # what a space file requires of every point
    source: str | None = None  # that file

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise SwarmtuneError("there are no variables: a space maps names to Float, Int or Choice.")
        self._variables: dict[str, Variable] = {}
        for name, variable in variables.items():
            with located(f"variable {name!r}"):
                self._variables[name] = self._checked(name, variable)

    def _checked(self, name: str, variable: Variable) -> Variable:
        if not isinstance(name, str) or not name:
            raise SwarmtuneError("its name must be text.")
        if not isinstance(variable, Variable):
            raise SwarmtuneError(f"expected Float, Int or Choice, got {variable!r}.")
        variable.check()
        if variable.when is None:
            return variable
        if not isinstance(variable.when, Mapping):
            raise SwarmtuneError(f"`when` maps earlier variables to values, got {variable.when!r}.")
        when = {k: list(v) if isinstance(v, list | tuple | range) else [v] for k, v in variable.when.items()}
        for parent, values in when.items():
            if parent not in self._variables:
                raise SwarmtuneError(f"`when` names {parent!r}, which is not an earlier variable.")
            for value in values:
                if not self._variables[parent].contains(value):
                    raise SwarmtuneError(f"`when` asks for {parent} = {value!r}, which it never is.")
        return dataclasses.replace(variable, when=when)

    def __getitem__(self, name: str) -> Variable:
        return self._variables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def __repr__(self) -> str:
        return f"Space({self._variables!r})"

    def __or__(self, other: Mapping[str, Variable]) -> "Space":
        """With further or changed variables, as for a dict. A space file's rules stay."""
        merged = Space({**self, **other})
        merged.rules, merged.source = (*self.rules, *getattr(other, "rules", ())), self.source
        return merged

    def __ror__(self, other: Mapping[str, Variable]) -> "Space":
        return Space(other) | self

    @functools.cached_property
    def box(self) -> Floats:
        """The search coordinates' bounds, (D, 2)."""
        return np.array([variable.interval for variable in self.values()], dtype=float)

    @property
    def is_conditional(self) -> bool:
        """Whether a variable's presence or range depends on another's value."""
        return any(variable.when for variable in self.values())

    def active(self, name: str, earlier: Params) -> Variable | None:
        """The variable as it is given the earlier ones' values; None if it does not exist then."""
        variable = self[name]
        conditions = (variable.when or {}).items()
        return variable if all(k in earlier and earlier[k] in values for k, values in conditions) else None

    def allows(self, params: Params) -> bool:
        """Whether a combination of values may be tried. Spaces with forbidden combinations override this."""
        return all(rule.holds(params) for rule in self.rules)

    def rounded(self, variable: Float | Int, number: float) -> float:
        """The value near `number` with no more digits than matter: a ten-thousandth of the range, or of itself."""
        if variable.count is None:
            width = variable.high - variable.low
            number = round(float(number), 4 - math.ceil(math.log10(min(number, width) if variable.log else width)))
        return variable.value(variable.snap(number))

    def middle(self) -> Params:
        """The configuration at the centre of every range, or if that is forbidden an allowed one near it."""
        centre, width = self.box.mean(axis=1), np.ptp(self.box, axis=1)
        generator = np.random.default_rng(0)
        for reach in np.linspace(0, 1, _MOST_TRIES):
            point = centre + min(1, 4 * reach) * width * generator.uniform(-0.5, 0.5, len(self))
            if self.allows(params := self.tidy(self.named(self.decode(point[None])[0]))):
                return params
        raise SwarmtuneError("no allowed configuration was found: nearly every combination is forbidden.")

    def tidy(self, params: Params) -> Params:
        """The configuration with its numbers rounded."""
        variables = {name: self.active(name, params) for name in params}
        return {
            name: self.rounded(v, params[name]) if isinstance(v, Float | Int) else params[name]
            for name, v in variables.items()
        }

    def decode(self, points: Floats) -> Floats:
        """Rows of search coordinates as rows of values, a choice being its position in the list."""
        values = np.minimum(np.maximum(points, self.box[:, 0]), self.box[:, 1])
        for d, variable in self._not_plain:
            values[:, d] = variable.decode(points[:, d])
        return values

    @functools.cached_property
    def _not_plain(self) -> list[tuple[int, Variable]]:
        """The variables whose values differ from their coordinates."""
        return [(d, v) for d, v in enumerate(self.values()) if isinstance(v, Choice) or v.log or v.spacing]

    def exists(self, values: Floats) -> Bools:
        """Which variables exist in each decoded row."""
        exists = np.ones(values.shape, dtype=bool)
        for d, parent, numbers in self._conditions:
            exists[:, d] &= exists[:, parent] & np.isin(values[:, parent], numbers)
        return exists

    @functools.cached_property
    def _conditions(self) -> list[tuple[int, int, list[float]]]:
        """A variable's column, its parent's, and the parent's decoded values with which it exists."""
        column = {name: d for d, name in enumerate(self)}
        return [
            (d, column[parent], [self[parent].encode(v) if isinstance(self[parent], Choice) else v for v in values])
            for d, variable in enumerate(self.values())
            for parent, values in (variable.when or {}).items()
        ]

    def distinct(self, points: Floats) -> Floats:
        """Rows that are equal just if the objective would be given the same values."""
        values = self.decode(points)
        return np.where(self.exists(values), values, np.inf) if self._conditions else values

    def inside(self, points: Floats) -> Floats:
        """Coordinates within the box, with a variable that does not exist (NaN) in its middle."""
        low, high = self.box.T
        return np.clip(np.where(np.isnan(points), (low + high) / 2, points), low, high)

    def named(self, numbers: Floats) -> Params:
        """One decoded row as a dict, without the variables that do not exist there."""
        params: Params = {}
        for (name, declared), number in zip(self.items(), numbers.tolist(), strict=True):
            variable = self.active(name, params)
            if variable is not None:
                if variable is not declared and not isinstance(variable, Choice):  # its range has narrowed
                    number = variable.snap(number)
                params[name] = variable.value(number)
        return params

    def coordinates(self, params: Mapping[str, Any]) -> Floats:
        """The search coordinates of a dict of values, NaN for a variable that does not exist there."""
        for name in params:
            if name not in self:
                raise unknown("variable", name, self)
        point = np.full(len(self), np.nan)
        present: Params = {}
        for d, (name, variable) in enumerate(self.items()):
            if self.active(name, present) is None:
                continue
            if name not in params:
                raise SwarmtuneError(f"variable {name!r} has no value in {dict(params)}.")
            if not variable.contains(params[name]):
                raise SwarmtuneError(f"variable {name!r}: {params[name]!r} is outside {summary(variable)}.")
            present[name] = params[name]
            point[d] = variable.encode(params[name])
        return point

    def checked(self, params: Mapping[str, Any]) -> Params:
        """A point as it was run, with each value in its variable's type. Values may lie outside their ranges."""
        present: Params = {}
        for name in params.keys() - self.keys():
            raise unknown("variable", name, self)
        for name, variable in self.items():
            if self.active(name, present) is None:
                continue
            if name not in params:
                raise SwarmtuneError(f"variable {name!r} has no value in {dict(params)}.")
            with located(f"variable {name!r}"):
                present[name] = checked_value(variable, params[name])
        return present

    def encode(self, row: Floats) -> Floats:
        """The search coordinates of a decoded row, or of the nearest within the ranges."""
        point = row.copy()
        for d, variable in self._not_plain:
            if not isinstance(variable, Choice):
                point[d] = variable.encode(max(row[d], variable.low))
        return self.inside(np.where(self.exists(row[None])[0], point, np.nan))

    def describe(self) -> dict[str, Any]:
        """The space as JSON data."""
        return {name: _describe(variable) for name, variable in self.items()}


def checked_value(variable: Variable, value: Any) -> Any:
    """In the variable's type. It may lie outside the range or the list, unless it looks like a slip."""
    if not isinstance(variable, Choice):
        return (whole_number if isinstance(variable, Int) else real_number)("its value", value)
    if variable.contains(value):
        return variable.value(variable.encode(value))
    texts = [choice.casefold() for choice in variable.choices if isinstance(choice, str)]
    if is_number(value) and any(map(is_number, variable.choices)):
        return real_number("its value", value)
    if isinstance(value, str) and texts and not difflib.get_close_matches(value.strip().casefold(), texts, cutoff=0.8):
        return str(value)
    raise SwarmtuneError(f"{value!r} is outside {summary(variable)}.")


def _describe(variable: Variable) -> dict[str, Any]:
    fields = {k: v.item() if isinstance(v, np.generic) else v for k, v in vars(variable).items()}
    return {"type": type(variable).__name__.lower()} | {k: v for k, v in fields.items() if v is not None}


def described_space(description: Mapping[str, Mapping[str, Any]]) -> Space:
    """The inverse of `Space.describe`."""
    return Space(
        {
            name: _KINDS[fields["type"]](**{key: value for key, value in fields.items() if key != "type"})
            for name, fields in description.items()
        }
    )


def summary(variable: Variable) -> str:
    """A variable's values, as `--param` takes them."""
    if isinstance(variable, Choice):
        return ",".join(map(str, variable.choices))
    suffix = ":log" if variable.log else "" if variable.step is None else f":{variable.step:.12g}"
    return f"{variable.low:.12g}:{variable.high:.12g}{suffix}"


def shown(params: Params) -> str:
    return ", ".join(f"{name}={value}" for name, value in params.items())


def as_space(space: Mapping[str, Variable]) -> Space:
    return space if isinstance(space, Space) else Space(space)


def as_box(bounds: Any) -> Floats:
    """(low, high) pairs or a scipy.optimize.Bounds as a checked (D, 2) array."""
    given = bounds
    try:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        box = np.array(bounds, dtype=float, order="C")
    except (TypeError, ValueError):
        raise SwarmtuneError("bounds must be a list of (low, high) pairs of numbers, or a Space.") from None
    if box.size == 0:
        raise SwarmtuneError("there are no variables: bounds is empty.")
    if box.ndim == 2 and len(box) == 2 and not hasattr(given, "lb"):
        _refuse_lower_and_upper(given, box)
    if box.ndim != 2 or box.shape[1] != 2:
        raise SwarmtuneError(f"bounds must be one (low, high) pair per variable, got shape {box.shape}.")
    if not (np.abs(box).max() <= LARGEST_BOUND and (box[:, 0] <= box[:, 1]).all()):
        box_space(box)  # raises, naming the variable
    return box


def _refuse_lower_and_upper(given: Any, rows: Floats) -> None:
    """Two rows may be an array of lower bounds and one of upper bounds, which in two variables look like pairs."""
    if not (rows[0] <= rows[1]).all() or (rows[0] == rows[1]).all():
        return
    advice = (
        "For arrays of lower and upper bounds, write list(zip(lower, upper)) or scipy.optimize.Bounds(lower, upper)."
    )
    if rows.shape[1] == 2 and (rows[:, 0] > rows[:, 1]).any():
        raise SwarmtuneError(f"the low bound of 'x{(rows[:, 0] > rows[:, 1]).argmax()}' is above its high. {advice}")
    if rows.shape[1] != 2 or (rows[:, 0] == rows[:, 1]).all():
        raise SwarmtuneError(f"bounds must be one (low, high) pair per variable, with low below high. {advice}")
    if isinstance(given, tuple) and all(isinstance(row, np.ndarray) for row in given):
        logging.getLogger("swarmtune").warning(
            "The bounds are read as the (low, high) pairs %s. %s", rows.tolist(), advice
        )


def box_space(box: Floats) -> Space:
    """Plain bounds as a space of variables x0, x1, ..."""
    return Space({f"x{d}": Float(low, high) for d, (low, high) in enumerate(box.tolist())})
