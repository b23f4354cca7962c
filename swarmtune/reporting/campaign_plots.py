"""Plots of an optimization's single evaluations."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from swarmtune.errors import one_of
from swarmtune.reporting import style
from swarmtune.reporting.style import BLUE, GREY, ORANGE, SKY, VERMILION, NothingToPlotError, needs
from swarmtune.simulators.optimization import Optimization
from swarmtune.spaces.space import described_space
from swarmtune.spaces.variables import Choice

_MOST_POINTS = 2000


@needs(Optimization)
def evaluations(optimization: Optimization, name: str, *, ax: Axes | None = None) -> Axes:
    """The value against one variable or output. Failures, which have no value, are marked along the top."""
    history, space = optimization.history, described_space(optimization.settings["space"])
    name = one_of("variable or output", name, [*space, *optimization.outputs])
    goal = optimization._goal
    told = history[(history["status"] != "pending") & history[name].notna()]
    told = told.assign(value=told[goal.column_of(goal.objective)])
    if isinstance(listed := space.get(name), Choice):
        told = told[told[name].map(listed.contains).astype(bool)]
    if told["value"].isna().all():
        raise NothingToPlotError(f"no evaluation with {name} has succeeded yet.")
    best, variable = told[told["id"] == optimization.best_id], space.get(name)
    told, ax = told[:: len(told) // _MOST_POINTS + 1], style.axes(ax)

    def across(rows: pd.DataFrame) -> Any:
        if not isinstance(variable, Choice):
            return rows[name]
        return rows[name].map(variable.encode) + np.random.default_rng(0).uniform(-0.2, 0.2, len(rows))

    handles: dict[str, Any] = {}
    for role, rows, look in (
        ("feasible", told[told["violation"] == 0], {"color": SKY, "marker": "o", "markersize": 3}),
        ("infeasible", told[told["violation"] > 0], {"color": ORANGE, "marker": "^", "markersize": 3.5}),
        ("best", best, style.WINNER | {"color": BLUE}),
    ):
        if len(rows):
            marks: dict[str, Any] = look | {"linestyle": ""}
            (handles[role],) = ax.plot(across(rows), rows["value"], **marks)
    if len(failed := told[told["value"].isna()]):
        top = np.full(len(failed), 0.98)
        (handles["failed"],) = ax.plot(across(failed), top, "x", color=VERMILION, transform=ax.get_xaxis_transform())
    if isinstance(variable, Choice):
        ax.set_xticks(range(variable.count), [style.label(choice) for choice in variable.choices])
    elif variable is not None:
        ax.set_xscale("log" if variable.log and (told[name] > 0).all() else "linear")
        for end in (variable.low, variable.high):
            handles["bounds"] = ax.axvline(end, color=GREY, linestyle="--")
    style.fit_scale(ax, [told["value"]])
    style.legend(ax, handles, 5)
    ax.set(xlabel=style.label(name), ylabel=style.label(goal.objective_name))
    return ax


def approach(optimization: Optimization, *, ax: Axes | None = None) -> Axes:
    """How far the best so far was from the final one. It shows late gains that the values' own scale hides."""
    count, best = optimization.result.history.T
    gaps, own = np.abs(best - optimization.result.fun), best[np.isfinite(best)]
    if (gaps > 0).sum() < 2 or (own.min() >= 0 and own.max() > 30 * own.min()):
        raise NothingToPlotError("the values' own scale shows all there is.")
    ax = style.axes(ax)
    ax.step(count[gaps > 0], gaps[gaps > 0], where="post", color=BLUE)
    style.whole_ticks(ax.xaxis)
    ax.set(xlabel="evaluations", ylabel="distance from the final best value", yscale="log", xlim=(0, count[-1]))
    return ax
