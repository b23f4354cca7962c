"""A way to read trials: the variables, the objective and the limits."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from swarmtune.arrays import Floats
from swarmtune.core.requirements import Requirements, as_list
from swarmtune.errors import SwarmtuneError, one_of
from swarmtune.spaces.rules import Rule
from swarmtune.spaces.space import Params, Space, as_box, as_space, box_space, summary
from swarmtune.spaces.variables import Choice
from swarmtune.strategies.protocol import Outcome
from swarmtune.trials import VALUE, Trial

FAILED = Outcome(math.nan)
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

    @functools.cached_property
    def variables(self) -> Space:
        """The space, also for plain bounds."""
        return self.space or box_space(self.box)

    @functools.cached_property
    def needed(self) -> list[str]:
        """The measured numbers without which a trial cannot be ranked."""
        limited = sorted({name for rule in self.constraints for name in rule.names} - set(self.variables))
        return list(dict.fromkeys([self.objective, *limited]))

    @property
    def direction(self) -> Any:
        return "minimize" if self.sign > 0 else "maximize"

    def values_of(self, points: Floats) -> Floats:
        """Search coordinates as rows like those of `batch.x`."""
        return points if self.space is None else self.space.decode(points)

    def params_of(self, point: Floats) -> Params:
        return self.variables.named(self.values_of(point[None])[0])

    def row(self, params: Mapping[str, Any]) -> Floats:
        """Like a row of `batch.x`. A choice that is not in its list is NaN."""
        row = self._middle.copy()
        for d, (name, variable) in enumerate(self.variables.items()):
            if name in params and not isinstance(variable, Choice):
                row[d] = math.nan if isinstance(params[name], str | None) else params[name]
            elif name in params:
                row[d] = variable.encode(params[name]) if variable.contains(params[name]) else math.nan
        return row

    @functools.cached_property
    def _middle(self) -> Floats:
        return self.values_of(self.box.mean(axis=1)[None])[0]

    def point(self, params: Mapping[str, Any]) -> Floats:
        """The search coordinates, or the nearest within the bounds."""
        return self.variables.encode(self.row(params))

    def present(self, params: Mapping[str, Any]) -> Params:
        """Without the values of variables that do not exist at this point."""
        present: Params = {}
        for name in self.variables:
            if name in params and self.variables.active(name, present) is not None:
                present[name] = params[name]
        return present

    def outcome(self, trial: Trial) -> Outcome:
        """What a search sees of it."""
        measured = trial.mean
        if not measured.has_worked:
            return FAILED
        numbers, excesses = measured.numbers, []
        if self.constraints:
            known = {**numbers, **trial.params}
            excesses = [excess for rule in self.constraints for excess in rule.excesses(known) or [0.0]]
        return Outcome(self.sign * numbers.get(self.objective, math.nan), (*excesses, *(measured.violations or ())))

    def why_outside(self, params: Mapping[str, Any]) -> str | None:
        """Why the search may not ask for this point; None if it may."""
        present: Params = {}
        for name, variable in self.variables.items():
            if self.variables.active(name, present) is not None:
                if name not in params:
                    return f"{name} has no value"
                if not variable.contains(params[name]):
                    return f"{name} is outside {summary(variable)}"
                present[name] = params[name]
        broken = self.requires and self.requires.first_broken(self.row(present))
        return f"the point breaks {broken}" if broken else None

    def why_left_out(self, trial: Trial) -> str | None:
        """Why a result is kept out of the search and of the best; None if it counts."""
        return self.why_outside(trial.params)

    def refuse_if_incomplete(self, trial: Trial) -> None:
        measured = trial.mean
        for name in self.needed:
            if measured.has_worked and name not in measured.numbers:
                user = next(
                    (f"the constraint {r.text!r}" for r in self.constraints if name in r.names), "the objective"
                )
                has = f"it has only {', '.join(measured.outputs)}" if measured.outputs else "it has no outputs"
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
    return Goal(
        space=space,
        box=box,
        objective=VALUE,
        sign=_SIGNS[one_of("direction", direction, _SIGNS)],
        requires=Requirements(conditions, space or box_space(box), space is not None) if conditions else None,
        constraints=tuple(map(Rule, as_list(constraints))),
    )
