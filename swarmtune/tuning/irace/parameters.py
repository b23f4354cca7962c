"""irace's parameters.txt, and its files of forbidden and of initial configurations."""

import dataclasses
import graphlib
import itertools
import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swarmtune.arrays import Bools, Floats
from swarmtune.errors import SwarmtuneError, is_number, located, unknown, whole_number
from swarmtune.reading.numbers import plain_number
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice, Float, Int, Variable
from swarmtune.tuning.irace.expressions import Expression, parse
from swarmtune.tuning.irace.text import QUOTED, numbered_lines, split_outside, split_words, statements, unquoted

_LINE = re.compile(
    rf"(?P<name>[\w.]+)\s+(?P<switch>{QUOTED})\s*(?P<type>[a-z]+(?:\s*,\s*log)?)\s*"
    rf"\((?P<domain>(?:{QUOTED}|[^|\"'])*)\)\s*(?:\|(?P<condition>.*))?"
)
_TYPES = ("r", "i", "c", "o", "r,log", "i,log")


@dataclass(frozen=True)
class Parameter:
    switch: str
    variable: Variable  # with dependent bounds, the widest that it can be
    condition: Expression | None
    bounds: tuple[Expression, ...] = ()  # only if they depend on other parameters

    @property
    def parents(self) -> set[str]:
        return {name for expression in (self.condition, *self.bounds) if expression for name in expression.names}


class IraceSpace(Space):
    """`parameters` is in the file's order, which is that of the command line."""

    def __init__(self, parameters: Mapping[str, Parameter], forbidden: Sequence[Expression], digits: int) -> None:
        super().__init__({name: parameters[name].variable for name in _parents_first(parameters)})
        self.parameters, self.forbidden, self.digits = parameters, forbidden, digits

    @property
    def is_conditional(self) -> bool:
        return any(parameter.parents for parameter in self.parameters.values())

    def _bounds(self, name: str, values: Params) -> list[Any]:
        return [bound(values) for bound in self.parameters[name].bounds]

    def active(self, name: str, earlier: Params) -> Variable | None:
        parameter, variable, bounds = self.parameters[name], self[name], self._bounds(name, earlier)
        if (parameter.condition is not None and not parameter.condition(earlier)) or None in bounds:
            return None
        if not bounds or isinstance(variable, Choice):
            return variable
        low, high = np.clip(bounds, variable.low, variable.high).tolist()
        low, high = (math.ceil(low), math.floor(high)) if isinstance(variable, Int) else (low, high)
        return dataclasses.replace(variable, low=low, high=max(low, high))  # `allows` rejects an empty range

    def exists(self, values: Floats) -> Bools:
        """Each condition is worked out once for each combination of its parents' values."""
        exists, column = np.ones(values.shape, dtype=bool), {name: d for d, name in enumerate(self)}
        for name, d in column.items():
            parents = {parent: column[parent] for parent in sorted(self.parameters[name].parents)}
            if not parents:
                continue
            codes = np.zeros(len(values), dtype=np.int64)
            for k in parents.values():
                own = np.unique(np.where(exists[:, k], values[:, k], np.inf), return_inverse=True)[1]
                _, examples, codes = np.unique(codes * len(values) + own, return_index=True, return_inverse=True)
            earlier = [
                {parent: self[parent].value(values[row, k]) for parent, k in parents.items() if exists[row, k]}
                for row in examples
            ]
            exists[:, d] = np.array([self.active(name, params) is not None for params in earlier])[codes]
        return exists

    def allows(self, params: Params) -> bool:
        for name, value in params.items():
            bounds = self._bounds(name, params)
            if bounds and not bounds[0] <= value <= bounds[1]:
                return False
        return not any(rule(params) for rule in self.forbidden)

    def rounded(self, variable: Float | Int, number: float) -> float:
        digits = self._digits_for(variable)
        scale = 10**digits
        inside = math.ceil(variable.low * scale - 1e-6) / scale, math.floor(variable.high * scale + 1e-6) / scale
        return variable.value(round(float(np.clip(super().rounded(variable, number), *inside)), digits) + 0.0)

    def _digits_for(self, variable: Float | Int) -> int:
        """More than were asked for, where those cannot reach the range, or the low end of a log scale."""
        width = variable.high - variable.low
        finest = min(width or math.inf, variable.low) if variable.log else width or abs(variable.low)
        if not finest or finest >= 0.999 * 10.0**-self.digits:
            return self.digits if width else 15
        return 2 - math.floor(math.log10(finest))

    def arguments(self, params: Params) -> list[str]:
        """Each switch is joined directly to its value, and the result is split into words as a shell would."""
        words = []
        for name, parameter in self.parameters.items():
            if name in params:
                value = params[name]
                text = np.format_float_positional(value + 0.0, trim="-") if isinstance(value, float) else str(value)
                words += split_words(parameter.switch + text)
        return words

    def describe_rules(self) -> dict[str, Any]:
        rules = {
            name: [p.switch, p.condition and p.condition.source, *(bound.source for bound in p.bounds)]
            for name, p in self.parameters.items()
        }
        return {"parameters": rules, "forbidden": [rule.source for rule in self.forbidden], "digits": self.digits}


def _parents_first(parameters: Mapping[str, Parameter]) -> list[str]:
    graph: dict[str, list[str]] = {name: sorted(parameter.parents) for name, parameter in parameters.items()}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        raise SwarmtuneError(
            f"these parameters depend on each other in a circle: {', '.join(error.args[1])}."
        ) from None


def _parameter(line: str, names: Collection[str]) -> tuple[str, Parameter]:
    found = _LINE.fullmatch(line)
    if found is None:
        raise SwarmtuneError('expected name "switch" type (domain), and perhaps | condition.')
    kind = re.sub(r"\s", "", found["type"])
    if kind not in _TYPES:
        raise unknown("type", kind, _TYPES)
    entries = [unquoted(entry) for entry in split_outside(found["domain"], ",")]
    condition = parse(found["condition"].strip(), names) if found["condition"] else None
    if kind in ("c", "o"):
        Choice(entries).check()
        return found["name"], Parameter(unquoted(found["switch"]), Choice(entries), condition)
    if len(entries) != 2:
        raise SwarmtuneError(f"a numeric domain is (lower, upper), got ({found['domain']}).")
    variable = (Int if kind.startswith("i") else Float)(1, 1, log=kind.endswith("log"))
    return found["name"], Parameter(
        unquoted(found["switch"]), variable, condition, tuple(parse(entry, names) for entry in entries)
    )


def _with_widest_bounds(parameter: Parameter, known: Mapping[str, Parameter]) -> Parameter:
    """Bounds are taken to be monotonic in each parameter, so their extremes lie at the corners."""
    if not parameter.bounds:
        return parameter
    names = sorted(parameter.bounds[0].names | parameter.bounds[1].names)
    ends = [v.choices if isinstance(v, Choice) else (v.low, v.high) for v in (known[name].variable for name in names)]
    corners = [dict(zip(names, corner, strict=True)) for corner in itertools.islice(itertools.product(*ends), 4096)]
    lows, highs = ([value for value in map(bound, corners) if is_number(value)] for bound in parameter.bounds)
    if not (lows and highs):
        raise SwarmtuneError("the bounds are not numbers.")
    low, high = min(lows), max(highs)
    if names and isinstance(parameter.variable, Int):
        low, high = math.ceil(low), math.floor(high)
    variable = dataclasses.replace(parameter.variable, low=low, high=high)  # type: ignore[call-arg]
    variable.check()
    return dataclasses.replace(parameter, variable=variable, bounds=parameter.bounds if names else ())


def read_parameters(path: Path, forbidden_file: Path | None, digits: int) -> IraceSpace:
    parameters: dict[str, Parameter] = {}
    places: dict[str, str] = {}
    rules = [] if forbidden_file is None else statements(forbidden_file)
    section, lines = "", statements(path)
    names = {line.split()[0] for _, line in lines if _LINE.fullmatch(line)}
    for place, line in lines:
        with located(place):
            if line in ("[forbidden]", "[global]"):
                section = line
            elif section == "[forbidden]":
                rules.append((place, line))
            elif section == "[global]":
                option, _, value = (part.strip() for part in line.replace("<-", "=").partition("="))
                if option != "digits":
                    raise unknown("global option", option, ["digits"])
                digits = whole_number("digits", plain_number(value), 0, 15)
            else:
                name, parameter = _parameter(line, names)
                if name in parameters:
                    raise SwarmtuneError(f"the parameter {name} is declared twice.")
                parameters[name], places[name] = parameter, place
    forbidden = []
    for place, line in rules:
        with located(place):
            forbidden.append(parse(line, names))
            _check_names(forbidden[-1].names, parameters)
    for name, parameter in parameters.items():
        with located(places[name]):
            _check_names(parameter.parents, parameters)
    with located(str(path)):
        order = _parents_first(parameters)
    for name in order:
        with located(places[name]):
            parameters[name] = _with_widest_bounds(parameters[name], parameters)
    with located(str(path)):
        return IraceSpace(parameters, forbidden, digits)


def _check_names(names: frozenset[str] | set[str], parameters: Mapping[str, Parameter]) -> None:
    for name in sorted(names - set(parameters)):
        raise unknown("parameter", name, parameters)


def _as_choice(cell: str, variable: Choice) -> Any:
    """R writes the choice 0.10 back as 0.1."""
    number = plain_number(cell)
    alike = (choice for choice in variable.choices if number is not None and plain_number(str(choice)) == number)
    return cell if variable.contains(cell) else next(alike, cell)


def _configuration(cells: Mapping[str, str], space: IraceSpace) -> Params:
    params: Params = {}
    for name in space:
        variable, cell = space.active(name, params), cells.get(name, "NA")
        if variable is None:
            continue
        if cell in ("NA", "<NA>") and not (isinstance(variable, Choice) and variable.count == 1):
            raise SwarmtuneError(f"{name} is active but has no value.")
        value: Any = plain_number(cell)
        if isinstance(variable, Choice):
            value = variable.choices[0] if cell in ("NA", "<NA>") else _as_choice(cell, variable)
        if not variable.contains(value):
            raise SwarmtuneError(f"{name} = {cell} is outside its domain.")
        params[name] = value if isinstance(variable, Choice) else variable.value(value)
    return params


def read_configurations(path: Path, space: IraceSpace) -> list[Params]:
    """A table with a header of parameter names, and NA where one is inactive."""
    header: list[str] = []
    configurations = []
    for place, line in numbered_lines(path):
        with located(place):
            cells = split_words(line)
            if not header:
                header = cells
                _check_names(set(header), space.parameters)
            elif len(cells) - len(header) in (0, 1):  # R may write a row's name first
                params = _configuration(dict(zip(header, cells[-len(header) :], strict=True)), space)
                if space.allows(params):
                    configurations.append(params)
                else:  # irace goes on without it too
                    logging.getLogger(__name__).warning("%s: this configuration is forbidden, and is left out.", place)
            else:
                raise SwarmtuneError(f"expected {len(header)} values, got {len(cells)}.")
    if not header:
        raise SwarmtuneError(f"{path} is empty.")
    return configurations
