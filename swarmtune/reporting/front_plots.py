"""Plots of a front: the trade-off, its growth, and what changes along it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from swarmtune.core.choosing import BALANCED
from swarmtune.errors import one_of
from swarmtune.reporting import style
from swarmtune.reporting.campaign_plots import needs_a_run
from swarmtune.reporting.style import BLUE, GREY, ORANGE, VERMILION, NothingToPlotError
from swarmtune.simulators.optimization import as_optimization
from swarmtune.spaces.variables import Choice
from swarmtune.trials import FRONT

_MOST_POINTS, _MOST_LINES = 2000, 150
_STAR: dict[str, Any] = style.WINNER | {"color": VERMILION}


def _front_of(run: Any) -> tuple[pd.DataFrame, list[str], pd.DataFrame]:
    """The front, its objectives' columns, and its balanced row."""
    result = getattr(run, "result", run)
    if "front" not in result:
        raise NothingToPlotError("this run has one objective, and so no front.")
    if result.front.empty:
        raise NothingToPlotError("there is no feasible result yet.")
    frame = result.front
    return frame, list(frame.columns[1 : 1 + len(result.fun)]), frame[frame[FRONT].str.startswith(BALANCED)]


@needs_a_run
def front(optimization: Any, *, ax: Axes | None = None) -> Axes:
    """The trade-off between two objectives, with a third as colour; with more, a line per point."""
    frame, names, balanced = _front_of(optimization)
    ax = style.axes(ax)
    if len(names) > 3:
        return _parallel_coordinates(frame[names], balanced[names], ax)
    x, y = names[:2]
    handles: dict[str, Any] = {}
    if len(names) == 3:
        handles["front"] = ax.scatter(frame[x], frame[y], c=frame[names[2]], s=18, cmap="viridis", zorder=2)
        ax.figure.colorbar(handles["front"], ax=ax, label=style.label(names[2]))
    else:
        (handles["front"],) = ax.plot(frame[x], frame[y], "o", color=BLUE, markersize=4, zorder=2)
    ax.set_xscale("log" if frame[x].min() > 0 and frame[x].max() > 30 * frame[x].min() else "linear")
    style.fit_scale(ax, [frame[y]])
    (handles["balanced"],) = ax.plot(balanced[x], balanced[y], **_STAR, zorder=3)
    ax.margins(0.12)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim(), xlabel=style.label(x), ylabel=style.label(y))
    for role, rows in _beaten(optimization) if len(names) == 2 else ():
        look: dict[str, Any] = {"color": GREY, "marker": "."} if role == "beaten" else {"color": ORANGE, "marker": "^"}
        (handles[role],) = ax.plot(rows[x], rows[y], linestyle="", markersize=3, zorder=1, **look)
    style.plain_log_ticks(ax)
    style.legend(ax, handles, 4)
    return ax


def _beaten(run: Any) -> list[tuple[str, pd.DataFrame]]:
    try:
        history = as_optimization(run).history
    except ValueError:  # it has not kept its evaluations
        return []
    history = history[history[FRONT].isna()][:: len(history) // _MOST_POINTS + 1]
    groups = {"beaten": history[history["violation"] == 0], "infeasible": history[history["violation"] > 0]}
    return [(role, rows) for role, rows in groups.items() if len(rows)]


def _parallel_coordinates(values: pd.DataFrame, balanced: pd.DataFrame, ax: Axes) -> Axes:
    low, high = values.min(), values.max()
    heights, chosen = ((rows - low) / (high - low).replace(0, 1) for rows in (values, balanced))
    for row in heights[:: len(heights) // _MOST_LINES + 1].to_numpy():
        ax.plot(row, color=colormaps["viridis"](row[0]), alpha=0.5, linewidth=0.8)
    style.legend(ax, {"balanced": ax.plot(chosen.to_numpy()[0], color=VERMILION, linewidth=2.5)[0]})
    for place, name in enumerate(values):
        ax.axvline(place, color=GREY, linewidth=0.8)
        for height, number in ((-0.05, low[name]), (1.05, high[name])):
            ax.text(place, height, f"{number:.3g}", ha="center", va="center", fontsize="small", backgroundcolor="white")
    style.name_ticks(ax.xaxis, list(values))
    ax.set(yticks=[], ylim=(-0.12, 1.12))
    ax.spines["left"].set_visible(False)
    return ax


@needs_a_run
def along_front(optimization: Any, name: str, objective: str | None = None, *, ax: Axes | None = None) -> Axes:
    """How a variable changes along the front, against an objective: by default the first."""
    frame, names, balanced = _front_of(optimization)
    x = one_of("objective", objective or names[0], names)
    name = one_of("variable or output", name, [column for column in frame if column not in ("id", FRONT)])
    space = (
        getattr(getattr(optimization, "_goal", None), "variables", None) or getattr(optimization, "space", None) or {}
    )
    variable, ax = space.get(name), style.axes(ax)
    listed = list(variable.choices) if isinstance(variable, Choice) else []
    if not (listed or pd.api.types.is_numeric_dtype(frame[name])):
        listed = list(frame[name].dropna().unique())

    def up(rows: pd.DataFrame) -> Any:
        return [listed.index(value) if value in listed else np.nan for value in rows[name]] if listed else rows[name]

    handles = {"front": ax.plot(frame[x], up(frame), "o", color=BLUE, markersize=4)[0]}
    (handles["balanced"],) = ax.plot(balanced[x], up(balanced), **_STAR)
    if listed:
        style.name_ticks(ax.yaxis, listed)
    elif variable is not None and not isinstance(variable, Choice):
        ax.set_yscale("log" if variable.log else "linear")
        for end in (variable.low, variable.high):
            handles["bounds"] = ax.axhline(end, color=GREY, linestyle="--")
    style.plain_log_ticks(ax)
    style.legend(ax, handles)
    ax.set(xlabel=style.label(x), ylabel=style.label(name))
    return ax
