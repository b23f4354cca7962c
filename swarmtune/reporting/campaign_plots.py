"""Plots of an optimization's single evaluations."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from swarmtune.core.optimizer import Optimizer
from swarmtune.core.result import Result
from swarmtune.errors import one_of
from swarmtune.reporting import style
from swarmtune.reporting.run_plots import convergence
from swarmtune.reporting.style import BLUE, GREY, ORANGE, SKY, VERMILION, NothingToPlotError, needs
from swarmtune.simulators.optimization import Optimization, as_optimization
from swarmtune.spaces.variables import Choice
from swarmtune.trials import LEFT_OUT

_MOST_POINTS = 2000
needs_a_run = needs(Optimization, Optimizer, Result)


@needs_a_run
def evaluations(optimization: Any, name: str, *, ax: Axes | None = None) -> Axes:
    """The objective against one variable or output. Failures, which have no value, are marked along the top."""
    optimization = as_optimization(optimization)
    history, goal = optimization.history, optimization._goal
    name = one_of("variable or output", name, [*goal.variables, *optimization.outputs])
    variable = goal.variables.get(name)
    column = name if variable is None or f"param_{name}" not in history else f"param_{name}"
    told = history[(history["status"] != "pending") & history[column].notna()]
    if isinstance(variable, Choice):
        told = told[told[column].map(variable.contains).astype(bool)]
    value = goal.column_of(goal.objective)
    if told[value].isna().all():
        raise NothingToPlotError(f"no evaluation with {name} has succeeded yet.")
    best = told[told["id"] == optimization.best_id]
    told, ax = told[:: len(told) // _MOST_POINTS + 1], style.axes(ax)

    def across(rows: pd.DataFrame) -> Any:
        if not isinstance(variable, Choice):
            return rows[column]
        return rows[column].map(variable.encode) + np.random.default_rng(0).uniform(-0.2, 0.2, len(rows))

    handles: dict[str, Any] = {}
    for role, rows, look in (
        ("feasible", told[told["violation"] == 0], {"color": SKY, "marker": "o", "markersize": 3}),
        ("infeasible", told[told["violation"] > 0], {"color": ORANGE, "marker": "^", "markersize": 3.5}),
        ("best", best, style.WINNER | {"color": BLUE}),
    ):
        if len(rows):
            marks: dict[str, Any] = look | {"linestyle": ""}
            (handles[role],) = ax.plot(across(rows), rows[value], **marks)
    if len(failed := told[told["violation"].isna() & told[value].isna()]):
        top = np.full(len(failed), 0.98)
        (handles["failed"],) = ax.plot(across(failed), top, "x", color=VERMILION, transform=ax.get_xaxis_transform())
    if isinstance(variable, Choice):
        style.name_ticks(ax.xaxis, variable.choices)
    elif variable is not None:
        ax.set_xscale("log" if variable.log and (told[column] > 0).all() else "linear")
        for end in (variable.low, variable.high):
            handles["bounds"] = ax.axvline(end, color=GREY, linestyle="--")
    style.fit_scale(ax, [told[value]])
    style.legend(ax, handles, 5)
    style.plain_log_ticks(ax)
    ax.set(xlabel=style.label(name), ylabel=style.label(goal.objective_name))
    return ax


def best_so_far(optimization: Optimization, *, ax: Axes | None = None) -> Axes:
    ax = convergence(optimization, ax=ax)
    ax.set_ylabel(f"best {style.label(optimization._goal.objective_name)}")
    return ax


def infeasibility(optimization: Optimization, *, ax: Axes | None = None) -> Axes:
    """The least violation so far, until a point is feasible."""
    history = optimization.history
    counted = history[history["status"] != "pending"]
    violations = counted["violation"].where(counted[LEFT_OUT].isna()) if LEFT_OUT in counted else counted["violation"]
    least, count = np.fmin.accumulate(violations.to_numpy(float)), np.cumsum(counted["id"].to_numpy() >= 0)
    if (least > 0).sum() < 2:
        raise NothingToPlotError("a feasible point came at once.")
    ax = style.axes(ax)
    ax.step(count[least > 0], least[least > 0], where="post", color=ORANGE, marker="^", markersize=3.5)
    if (least == 0).any():
        first = count[(least == 0).argmax()]
        style.legend(ax, {f"first feasible point, at {first:,}": ax.axvline(first, color=BLUE, linestyle="--")})
    style.whole_ticks(ax.xaxis)
    style.fit_scale(ax, [least[least > 0]])
    ax.set(xlabel="evaluations", ylabel="least violation so far")
    return ax


def approach(optimization: Optimization, *, ax: Axes | None = None) -> Axes:
    """How far the best so far was from the final one. It shows late gains that the values' own scale hides."""
    count, best = optimization.result.history.T
    gaps, own = np.abs(best - best[-1:]), best[np.isfinite(best)]
    if (gaps > 0).sum() < 2 or (own.min() >= 0 and own.max() > 30 * own.min()):
        raise NothingToPlotError("the values' own scale shows all there is.")
    ax = style.axes(ax)
    ax.step(count[gaps > 0], gaps[gaps > 0], where="post", color=BLUE)
    style.whole_ticks(ax.xaxis)
    ax.set(xlabel="evaluations", ylabel="distance from the final best value", yscale="log", xlim=(0, count[-1]))
    return ax
