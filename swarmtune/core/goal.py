"""A way to read trials: the variables, the objective and the limits."""

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core.batch import name_point
from swarmtune.core.requirements import Requirements, as_list
from swarmtune.errors import SwarmtuneError, is_number, one_of
from swarmtune.spaces.rules import Rule
from swarmtune.spaces.space import Params, Space, as_box, as_space, box_space, summary
from swarmtune.spaces.variables import Choice, Int
from swarmtune.strategies.protocol import Outcome
from swarmtune.trials import RESERVED, VALUE, Measurement, Trial

FAILED = Outcome(math.nan)
# A point that was run this close to the one asked for, as a share of each range, stands in for it.
NEAR = 0.02
MOST_OBJECTIVES = 20
_SIGNS = {"minimize": 1.0, "maximize": -1.0}


def rank(outcome: Outcome) -> tuple[int, float]:
    """Feasible results by value, then infeasible ones by violation, then failures."""
    violation = outcome.violation
    if not (math.isfinite(outcome.value) and math.isfinite(violation)):
        return 2, 0.0
    return (1, violation) if violation else (0, outcome.value)


def has_failed(outcome: Outcome) -> bool:
    return rank(outcome)[0] == 2


@dataclass(frozen=True)
class Goal:
    space: Space | None  # None for plain bounds
    box: Floats
    objective: str  # the name of the measured number to optimize
    sign: float  # -1 when maximising
    requires: Requirements | None
    constraints: tuple[Rule, ...]  # on the outputs
    others: tuple[tuple[str, float], ...] = ()  # further objectives, each with its sign
    value_names: tuple[str, ...] = ()  # what else the value has been called, such as its column; the latest first

    @functools.cached_property
    def variables(self) -> Space:
        """The space, also for plain bounds."""
        return self.space or box_space(self.box)

    @functools.cached_property
    def _names(self) -> list[str]:
        """Plain bounds give a result without building `variables`, which is slow beside a compiled run."""
        return list(self.space or name_point(self.box[:, 0], None))

    @functools.cached_property
    def needed(self) -> list[str]:
        """The measured numbers without which a trial cannot be ranked."""
        limited = sorted({name for rule in self.constraints for name in rule.names} - set(self.variables))
        return list(dict.fromkeys([*self.objectives, *limited]))

    @property
    def direction(self) -> Any:
        """As the argument of that name gives it."""
        words = ["minimize" if sign > 0 else "maximize" for sign in self.signs]
        if self.objectives == _unnamed(len(words)):
            return words if self.others else words[0]
        return dict(zip(self.objectives, words, strict=True))

    @functools.cached_property
    def objectives(self) -> list[str]:
        return [self.objective, *(name for name, _ in self.others)]

    @functools.cached_property
    def signs(self) -> Floats:
        return np.array([self.sign, *(sign for _, sign in self.others)])

    def measurement_of(self, row: Sequence[float], violations: Sequence[float] | None = None) -> Measurement:
        """From a number for each objective."""
        numbers = dict(zip(map(self.column_of, self.objectives), row, strict=True))
        value = numbers.pop(VALUE, None)
        return Measurement(value if all(map(math.isfinite, row)) or not self.others else math.nan, violations, numbers)

    def column_of(self, name: str) -> str:
        """Where a table of trials has the number of this name."""
        return VALUE if name in self.value_names else name

    @property
    def objective_name(self) -> str:
        """For people."""
        return self.value_names[0] if self.objective == VALUE and self.value_names else self.objective

    def numbers(self, measured: Measurement) -> Mapping[str, float]:
        if measured.value is None or not self.value_names:
            return measured.numbers
        return {**dict.fromkeys(self.value_names, measured.value), **measured.numbers}

    def with_objective(self, measured: Measurement) -> Measurement:
        """A number that came without a name is the objective's, unless that is there already."""
        if self.others or measured.value is None or not measured.has_worked or self.objective in self.numbers(measured):
            return measured
        return measured._replace(value=None, outputs={self.objective: measured.value, **measured.outputs})

    def values_of(self, points: Floats) -> Floats:
        """Search coordinates as rows like those of `batch.x`."""
        return points if self.space is None else self.space.decode(points)

    def params_of(self, point: Floats) -> Params:
        return name_point(self.values_of(point[None])[0], self.space)

    def row(self, params: Mapping[str, Any]) -> Floats:
        """Like a row of `batch.x`. A choice that is not in its list is NaN."""
        row = self._middle.copy()
        for d, name in enumerate(self._names):
            if name not in params:
                continue
            if self.space is not None and isinstance(variable := self.space[name], Choice):
                row[d] = variable.encode(params[name]) if variable.contains(params[name]) else math.nan
            else:
                row[d] = math.nan if isinstance(params[name], str | None) else params[name]
        return row

    @functools.cached_property
    def _middle(self) -> Floats:
        return self.values_of(self.box.mean(axis=1)[None])[0]

    def point(self, params: Mapping[str, Any]) -> Floats:
        """The search coordinates, or the nearest within the bounds."""
        listed = {
            name: min(numbers, key=lambda number: abs(number - value))
            for name, numbers in self._listed_numbers.items()
            if is_number(value := params.get(name))
        }
        return self.variables.encode(self.row({**params, **listed}))

    @functools.cached_property
    def _listed_numbers(self) -> dict[str, Any]:
        choices = {name: v.choices for name, v in self.variables.items() if isinstance(v, Choice)}
        return {name: own for name, own in choices.items() if all(map(is_number, own))}

    def present(self, params: Mapping[str, Any]) -> Params:
        """Without the values of variables that do not exist at this point."""
        present: Params = {}
        for name in self._names:
            if name in params and (self.space is None or self.space.active(name, present) is not None):
                present[name] = params[name]
        return present

    def outcome(self, trial: Trial) -> Outcome:
        """What a search sees of it."""
        measured = trial.mean
        if not measured.has_worked:
            return FAILED
        numbers, excesses = self.numbers(measured), []
        if self.constraints:
            known = {**numbers, **self.present(trial.params)}
            excesses = [excess for rule in self.constraints for excess in rule.excesses(known) or [0.0]]
        value, others = self.sign * numbers.get(self.objective, math.nan), tuple[float, ...]()
        if self.others:
            others = tuple(sign * numbers.get(name, math.nan) for name, sign in self.others)
            value = value if all(map(math.isfinite, others)) else math.nan
        return Outcome(value, (*excesses, *(measured.violations or ())), False, others)

    def has_failed(self, trial: Trial) -> bool:
        """One that lacks a number which the goal has needed only since has not failed."""
        return not self.missing(trial) and has_failed(self.outcome(trial))

    def missing(self, trial: Trial) -> list[str]:
        measured = trial.mean
        numbers = self.numbers(measured)
        return [name for name in self.needed if name not in numbers] if measured.has_worked else []

    def why_out_of_bounds(self, params: Mapping[str, Any]) -> str | None:
        present: Params = {}
        for name, variable in self.variables.items():
            if self.variables.active(name, present) is not None:
                if name not in params:
                    return f"{name} has no value"
                if not variable.contains(params[name]):
                    is_fraction = isinstance(variable, Int) and is_number(params[name]) and params[name] % 1
                    return f"{name} is no whole number" if is_fraction else f"{name} is outside {summary(variable)}"
                present[name] = params[name]
        return None

    def why_outside(self, params: Mapping[str, Any], is_measured: bool = False) -> str | None:
        """Why the search may not ask for this point; None if it may. Measured amounts need not add up exactly."""
        if (reason := self.why_out_of_bounds(params)) or self.requires is None:
            return reason
        broken = self.requires.first_broken(self.row(self.present(params)), is_measured)
        return broken and f"the point breaks {broken}"

    def is_near(self, trial: Trial, reach: float = NEAR) -> bool:
        """Whether it was run within this share of each range from the point that was asked for."""
        for name, variable in self.variables.items():
            pair: list[Any] = [params.get(name) for params in (trial.params, trial.asked or trial.params)]
            if pair[0] == pair[1] or reach == math.inf:
                continue
            if not all(map(is_number, pair)):
                return False
            if isinstance(variable, Choice):
                listed = self._listed_numbers.get(name, [0])
                width = 0.0 if variable.contains(pair[0]) else min(max(listed) - min(listed), abs(pair[1]))
            elif variable.log and min(pair) <= 0:
                return False
            else:
                pair, width = [*map(variable.encode, pair)], variable.interval[1] - variable.interval[0]
            if abs(pair[0] - pair[1]) > reach * width:
                return False
        return True

    def why_not_asked(self, trial: Trial) -> str | None:
        """Why the search could not ask now for the point that it did."""
        return self.why_outside(trial.asked or trial.params) or self.why_off_the_steps(trial)

    def why_off_the_steps(self, trial: Trial) -> str | None:
        """For a point that was asked for under other steps. One that somebody chose to run there counts."""
        asked = trial.asked or trial.params
        for name, variable in self._stepped.items() if trial.id >= 0 else ():
            if is_number(value := asked.get(name)) and not variable.is_on_a_step(value):
                return f"{name} is not on its steps of {variable.spacing:g}"
        return None

    @functools.cached_property
    def _stepped(self) -> dict[str, Any]:
        return {name: variable for name, variable in self.variables.items() if getattr(variable, "step", None)}

    def why_point_is_left_out(self, trial: Trial) -> str | None:
        """A point that was weighed out a little off counts as long as the one asked for does."""
        reason = self.why_outside(trial.params, is_measured=True) or self.why_off_the_steps(trial)
        is_excused = reason and trial.asked and self.is_near(trial) and not self.why_not_asked(trial)
        return None if is_excused else reason

    def why_left_out(self, trial: Trial) -> str | None:
        """Why a result is kept out of the search and of the best; None if it counts."""
        missing = self.missing(trial)
        return self.why_point_is_left_out(trial) or (f"{missing[0]} was not measured" if missing else None)

    def refuse_if_incomplete(self, trial: Trial) -> None:
        for name in self.missing(trial):
            limits = [rule.text for rule in self.constraints if name in rule.names]
            user = f"the constraint {limits[0]!r}" if limits and name not in self.objectives else "the objective"
            has = f"it has only {', '.join(trial.mean.outputs)}" if trial.mean.outputs else "it has no outputs"
            raise SwarmtuneError(f"{user} needs the output {name!r} of each result; {has}.")

    def describe(self) -> dict[str, Any]:
        described = {
            "bounds": self.box.tolist() if self.space is None else self.space.describe(),
            "direction": self.direction,
        }
        if self.requires is not None:
            described["requires"] = self.requires.describe()
        if self.constraints:
            described["constraints"] = [rule.text for rule in self.constraints]
        return described


def _unnamed(count: int) -> list[str]:
    return [VALUE] if count == 1 else [f"{VALUE}{k}" for k in range(count)]


def has_several(direction: Any) -> bool:
    return isinstance(direction, Mapping | list | tuple) and len(direction) > 1


def _checked_objectives(direction: Any, variables: Collection[str]) -> list[tuple[str, float]]:
    if not isinstance(direction, Mapping):
        words = direction if isinstance(direction, list | tuple) else [direction]
        direction = dict(zip(_unnamed(len(words)), words, strict=True))
    if not 1 <= len(direction) <= MOST_OBJECTIVES:
        raise SwarmtuneError(f"direction names 1 to {MOST_OBJECTIVES} objectives, got {len(direction)}.")
    for name in direction:
        if not isinstance(name, str) or not name or (name != VALUE and name in (*RESERVED, *variables)):
            raise SwarmtuneError(f"an objective cannot be named {name!r}: it needs a column of its own in the results.")
    return [(name, _SIGNS[one_of("direction", word, _SIGNS)]) for name, word in direction.items()]


def checked_goal(bounds: Any, direction: Any, requires: Any, constraints: Any) -> Goal:
    space = as_space(bounds) if isinstance(bounds, Mapping) else None
    box = as_box(bounds) if space is None else space.box
    conditions = as_list(requires)
    conditions += [rule.text for rule in (space.rules if space else ()) if rule.text not in conditions]
    if not all(isinstance(text, str) for text in as_list(constraints)):
        raise SwarmtuneError(
            "an optimizer's constraints are texts on its outputs, such as 'mass <= 3'. Give a function as `requires`, "
            "or tell its numbers as `violations`."
        )
    (objective, sign), *others = _checked_objectives(direction, space or ())
    return Goal(
        space=space,
        box=box,
        objective=objective,
        sign=sign,
        others=tuple(others),
        requires=Requirements(conditions, space or box_space(box), space is not None) if conditions else None,
        constraints=tuple(map(Rule, as_list(constraints))),
    )
