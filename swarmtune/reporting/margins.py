"""How close an optimization's best point is to its limits, and how it suffers when a variable is a little off."""

from typing import Any

import numpy as np
import pandas as pd

from swarmtune.core.goal import Goal
from swarmtune.core.requirements import FUNCTION
from swarmtune.errors import is_number
from swarmtune.reporting.effect_plots import by_importance, modelled
from swarmtune.simulators.optimization import Optimization
from swarmtune.spaces.rules import Rule
from swarmtune.spaces.variables import Choice, Variable
from swarmtune.trials import Trial

OFF = 0.02  # of a range
_UNSEEN = 1e-3  # a change of this share of an output's spread is below any model's precision
_BINDING = 0.02  # of how far the results usually lie from the limit, or of the limited number itself


def _rules(goal: Goal) -> list[Rule]:
    """Without the equalities on variables, which every point meets exactly and any move breaks."""
    texts = goal.requires.describe() if goal.requires else []
    return [*goal.constraints, *(rule for rule in (Rule(t) for t in texts if t != FUNCTION) if not rule.is_equality)]


def limits(optimization: Optimization, moves: pd.DataFrame) -> pd.DataFrame:
    """A margin is how far the best point lies within a limit, in the limit's own units. `moves` is the sensitivity."""
    goal, best = optimization._goal, optimization._best
    trials = [trial for trial in optimization._trials if not trial.is_pending and trial.mean.has_worked][-500:]
    rules = _rules(goal)

    def known(trial: Trial) -> dict[str, Any]:
        return {**goal.numbers(trial.mean), **goal.present(trial.params)}

    def excesses(trial: Trial) -> dict[str, float]:
        stated = {f"stated constraint {k + 1} <= 0": excess for k, excess in enumerate(trial.mean.violations or ())}
        return {rule.text: max(found) for rule in rules if (found := rule.excesses(known(trial)))} | stated

    if best is None:
        return pd.DataFrame()
    others, rows = pd.DataFrame(map(excesses, trials)), []
    names = {rule.text: sorted(rule.names) for rule in rules}
    for text, excess in excesses(best).items():
        numbers = {name: known(best)[name] for name in names.get(text, ())}
        size = (
            abs(next(iter(numbers.values()))) / 2 if len(numbers) == 1 and all(map(is_number, numbers.values())) else 0
        )
        usual = np.nanquantile(np.abs(others[text]), 0.75) if text in others else 0.0
        state = "broken" if excess > 0 else "binds" if -excess <= _BINDING * max(usual, size) else "has room"
        if state == "has room" and any(text in barring for barring in moves.attrs.get("barring", ())):
            state = "binds at the next step"
        shown = ", ".join(
            f"{name} = {value:.5g}" if is_number(value) else f"{name} = {value}" for name, value in numbers.items()
        )
        rows.append({"limit": text, "at the best point": shown, "margin": f"{0.0 - excess:.4g}", "state": state})
    return pd.DataFrame(rows)


def _neighbours(variable: Variable, value: Any) -> list[Any]:
    """The next values of a list of numbers or of steps, or else a share of the range to either side."""
    if isinstance(variable, Choice):
        listed: list[Any] = list(variable.choices)
        if not all(map(is_number, [*listed, value])):
            return []
        lower, higher = [c for c in listed if c < value], [c for c in listed if c > value]
        return [*sorted(lower)[-1:], *sorted(higher)[:1]]
    low, high = variable.interval
    moved = variable.encode(value) + OFF * (high - low) * np.array([-1, 1])
    moved = np.exp(moved) if variable.log else moved
    if variable.spacing is None:
        return list(moved.tolist())
    steps = np.maximum(1, np.rint(np.abs(moved - value) / variable.spacing)) * np.array([-1, 1])
    return [variable.value(round(x, 12)) for x in (value + steps * variable.spacing).tolist() if variable.contains(x)]


def sensitivity(optimization: Optimization, most: int) -> pd.DataFrame:
    """The model's changes are added to what was measured at the best point."""
    (insight, _, _), goal, best = modelled(optimization), optimization._goal, optimization.result.params
    assert optimization._best is not None
    measured, rows, barring = goal.numbers(optimization._best.mean), [], []
    forecasts = {name: insight.useful(goal.column_of(name)) for name in goal.needed}
    spreads = {key: own.spread for key, own in forecasts.items() if own}
    rules = _rules(goal)
    for name in by_importance(optimization)[:most]:
        for value in _neighbours(goal.variables[name], best[name]):
            features = insight.features([best, best | {name: value}])
            changes = {key: float(np.diff(own.middle(features))[0]) for key, own in forecasts.items() if own}
            changes = {key: change * (abs(change) > _UNSEEN * spreads[key]) for key, change in changes.items()}
            expected = {key: measured[key] + change for key, change in changes.items()} | best | {name: value}
            row = {"variable": name, "from": f"{best[name]:.5g}", "to": f"{value:.5g}"}
            row[f"change in {goal.objective_name}"] = f"{changes[goal.objective]:+.3g}"
            if rules:
                unknown = [
                    rule.text for rule in goal.constraints if any(not forecasts.get(n, True) for n in rule.names)
                ]
                broken = [rule.text for rule in rules if not rule.holds(expected)]
                barring += [broken] if goal.sign * changes[goal.objective] < 0 else []
                row["expected to break"] = (
                    "; ".join([*broken, *(f"not known: {text}" for text in unknown)]) or "nothing"
                )
            rows.append(row)
    moves = pd.DataFrame(rows)
    moves.attrs["barring"] = barring  # for each move that would gain, the limits that it would break
    return moves
