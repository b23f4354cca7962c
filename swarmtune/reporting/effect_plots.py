"""What an optimization's model says of the surroundings of its best point."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from swarmtune.core.insight import Insight
from swarmtune.errors import SwarmtuneError, one_of
from swarmtune.models.forecast import Forecast
from swarmtune.reporting import style
from swarmtune.reporting.campaign_plots import needs_a_run
from swarmtune.reporting.style import BLUE, GREY, NothingToPlotError
from swarmtune.simulators.optimization import Optimization, as_optimization
from swarmtune.spaces.space import Params
from swarmtune.spaces.variables import Choice, Variable
from swarmtune.strategies.region import Region

_ALONG, _ACROSS = 61, 31  # points


def modelled(optimization: Optimization, output: str | None = None) -> tuple[Insight, str, Forecast]:
    """Of an output, or by default of the objective."""
    goal = optimization._goal
    if optimization.result.params is None:
        raise NothingToPlotError("no evaluation has succeeded yet.")
    insight = optimization._insight
    name = one_of("output", goal.column_of(output or goal.objective), insight.names)
    if (forecast := insight.useful(name)) is None:
        raise NothingToPlotError(insight.quality_text(name))
    return insight, name, forecast


def by_importance(optimization: Optimization, output: str | None = None) -> list[str]:
    """The variables that the best point has, and that can vary."""
    insight, name, _ = modelled(optimization, output)
    shares = insight.shares(name)
    return sorted(
        (key for key in insight.cube.names if key in optimization.result.params), key=lambda key: -shares[key]
    )


def _values(variable: Variable, count: int) -> list[Any]:
    if isinstance(variable, Choice):
        return list(variable.choices)
    coordinates = np.linspace(variable.encode(variable.low), variable.encode(variable.last), count)
    return list(dict.fromkeys(map(variable.value, variable.decode(coordinates))))


def _around(optimization: Optimization, changes: list[Params]) -> tuple[list[Params], list[bool]]:
    """The best point with each of the changes, and whether the rules allow it. In a mixture the others make room."""
    goal, best = optimization._goal, optimization.result.params
    rows = np.array([goal.row(best | change) for change in changes])
    polytope = Region(goal.variables, goal.requires, 0).polytope
    if polytope.equalities:
        rows = polytope.nearest(rows, is_held=np.array([name in changes[0] for name in goal.variables]))
    points = [goal.variables.named(np.nan_to_num(row)) for row in rows]
    try:
        return points, [goal.why_outside(params, is_measured=True) is None for params in points]
    except SwarmtuneError:  # a function in `requires` that the checkpoint could not hold
        return points, [True] * len(points)


def _lay_out(axis: Any, name: str, variable: Variable) -> None:
    axis.set_label_text(style.label(name))
    if isinstance(variable, Choice):
        style.name_ticks(axis, variable.choices)
    elif variable.log:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})


def _placed(variable: Variable, values: list[Any]) -> list[float]:
    if isinstance(variable, Choice):
        return [variable.encode(value) if variable.contains(value) else np.nan for value in values]
    return values


@needs_a_run
def effect(optimization: Any, name: str, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The objective, or an output, as one variable moves away from the best point. The band is for 95% of results."""
    optimization = as_optimization(optimization)
    (insight, column, forecast), goal = modelled(optimization, output), optimization._goal
    variable = goal.variables[one_of("variable of the best point", name, optimization.result.params)]
    values = _values(variable, _ALONG)
    points, is_allowed = _around(optimization, [{name: value} for value in values])
    middle, low, high = np.where(is_allowed, forecast.interval(insight.features(points)), np.nan)
    ax, across = style.axes(ax), _placed(variable, values)
    if isinstance(variable, Choice) or len(values) < 12:
        handles: dict[str, Any] = {
            "model, with 95% of results": ax.errorbar(
                across, middle, [middle - low, high - middle], fmt="o", color=BLUE
            )
        }
    else:
        band = ax.fill_between(across, low, high, color=BLUE, alpha=0.18, linewidth=0)
        handles = {"model": ax.plot(across, middle, color=BLUE)[0], "95% of results": band}
    best: dict[str, Any] = style.WINNER | {"color": style.ORANGE}
    measured = optimization._best.mean.numbers.get(column, np.nan) if optimization._best else np.nan
    (handles["best point"],) = ax.plot(_placed(variable, [optimization.result.params[name]]), [measured], **best)
    _lay_out(ax.xaxis, name, variable)
    style.fit_scale(ax, [middle, low[low <= 0]])
    style.plain_log_ticks(ax)
    style.legend(ax, handles)
    ax.set_ylabel(style.label(output or goal.objective_name))
    return ax


@needs_a_run
def contour(optimization: Any, x: str | None = None, y: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The objective over two variables, by default those that matter most, with the others as in the best point."""
    optimization = as_optimization(optimization)
    (insight, _, forecast), goal, best = modelled(optimization), optimization._goal, optimization.result.params
    named = [one_of("variable of the best point", name, best) for name in (x, y) if name is not None]
    names = list(dict.fromkeys([*named, *by_importance(optimization)]))[:2]
    if len(names) < 2:
        raise NothingToPlotError("a contour needs two variables.")
    names = names[::-1] if x is None and y is not None else names
    variables = [goal.variables[name] for name in names]
    across, up = (_values(variable, _ACROSS) for variable in variables)
    points, is_allowed = _around(
        optimization, [dict(zip(names, pair[::-1], strict=True)) for pair in itertools.product(up, across)]
    )
    features = insight.features(points)
    heights = np.where(is_allowed, forecast.middle(features), np.nan).reshape(len(up), -1)
    if not np.isfinite(heights).sum() > 3:
        raise NothingToPlotError(f"the rules allow next to no other {names[0]} and {names[1]}.")
    ax, grid = style.axes(ax), (_placed(variables[0], across), _placed(variables[1], up))
    colours = "viridis_r" if goal.sign > 0 else "viridis"
    if any(isinstance(variable, Choice) for variable in variables) or min(heights.shape) < 4:
        filled: Any = ax.pcolormesh(*grid, heights, shading="nearest", cmap=colours)
    else:
        filled = ax.contourf(*grid, heights, levels=12, cmap=colours)
    ax.figure.colorbar(filled, ax=ax, label=style.label(goal.objective_name))
    handles = {}
    broken = _expected_violations(optimization, points, features).reshape(heights.shape)
    if (broken > 0).any():
        columns, rows = np.meshgrid(*grid)
        marks = (broken > 0) & np.isfinite(heights)
        (handles["expected to break a limit"],) = ax.plot(columns[marks], rows[marks], "x", color=GREY, markersize=3)
    star: dict[str, Any] = style.WINNER | {"color": style.VERMILION, "clip_on": False}
    (handles["best point"],) = ax.plot(*(_placed(goal.variables[name], [best[name]]) for name in names), **star)
    for axis, name, variable in zip((ax.xaxis, ax.yaxis), names, variables, strict=True):
        _lay_out(axis, name, variable)
    style.plain_log_ticks(ax)
    style.legend(ax, handles)
    return ax


def _expected_violations(optimization: Optimization, points: list[Params], features: Any) -> Any:
    """Of the limits whose outputs can all be predicted."""
    goal, insight = optimization._goal, optimization._insight
    forecasts = {name: insight.useful(goal.column_of(name)) for name in goal.needed} if goal.constraints else {}
    outputs = {name: forecast.middle(features) for name, forecast in forecasts.items() if forecast}
    rows = [{name: column[row] for name, column in outputs.items()} | params for row, params in enumerate(points)]
    return np.array(
        [max((excess for rule in goal.constraints for excess in rule.excesses(row)), default=0) for row in rows]
    )
