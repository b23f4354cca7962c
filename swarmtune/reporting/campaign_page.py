"""The report on an optimization."""

import functools

import numpy as np
import pandas as pd

from swarmtune.reporting import campaign_plots, effect_plots, front_plots, margins, run_plots
from swarmtune.reporting.sections import Plot, failures_section, frame_section, plots_section
from swarmtune.reporting.style import NothingToPlotError
from swarmtune.simulators.optimization import Optimization
from swarmtune.storage.files import PathLike
from swarmtune.trials import FRONT, LEFT_OUT
from swarmtune.writing.markup import element

_MOST_COLUMNS, _MOST_EFFECTS, _MOST_MODELS = 12, 8, 6
_MOST_ON_THE_FRONT = 200


def _learnt(optimization: Optimization, figures: PathLike | None) -> tuple[list[str], pd.DataFrame]:
    """The sections, and the table of small moves."""
    goal, title = optimization._goal, element("h2", "What the model has learnt")
    try:
        names = effect_plots.by_importance(optimization)
    except NothingToPlotError as nothing:
        return [title, element("p", str(nothing))] if optimization.result.params else [], pd.DataFrame()
    insight = optimization._insight
    columns = list(dict.fromkeys(map(goal.column_of, goal.needed)))[:_MOST_MODELS]
    shares = pd.DataFrame({column: insight.shares(column) for column in columns if insight.useful(column)})
    shares = shares.sort_values(columns[0], ascending=False).map("{:.0%}".format)
    plots: list[Plot] = [
        (effect_plots.contour, "The two variables that matter most, with the others as in the best point.")
    ]
    for name in names[:_MOST_EFFECTS]:
        plots.append(
            (functools.partial(effect_plots.effect, name=name), f"The effect of {name} around the best point.")
        )
    moves = margins.sensitivity(optimization, _MOST_COLUMNS)
    off = f"If a variable is off by {margins.OFF:.0%} of its range, or by one step"
    return [
        title,
        element("p", " ".join(map(insight.quality_text, columns))),
        frame_section("Shares of the variation", shares.rename_axis("variable").reset_index()),
        plots_section(optimization, plots, figures, "Effects", first=10),
        frame_section(off, moves),
    ], moves


def _front(optimization: Optimization, first: Plot, figures: PathLike | None) -> list[str]:
    front = optimization.result.front
    plots: list[Plot] = [
        (front_plots.front, "The trade-off. No feasible result beats a point of the front in every objective."),
        (run_plots.convergence, "The hypervolume: how much of the box around the final front the results beat."),
        first,
    ]
    along: list[Plot] = [
        (functools.partial(front_plots.along_front, name=name), f"How {name} changes along the front.")
        for name in [name for name in optimization._goal.variables if name in front][:_MOST_COLUMNS]
    ]
    return [
        frame_section("The extremes and a balanced point", front[front[FRONT] != ""]),
        frame_section("Limits at the balanced point", margins.limits(optimization, pd.DataFrame())),
        plots_section(optimization, plots, figures, "The front"),
        plots_section(optimization, along, figures, "Along the front", first=10),
        frame_section("The whole front", front, _MOST_ON_THE_FRONT),
    ]


def optimization_page(optimization: Optimization, figures: PathLike | None) -> tuple[str, list[str]]:
    """Its title and its sections."""
    history, goal = optimization.history, optimization._goal
    value, objective = goal.column_of(goal.objective), goal.objective_name
    best = history[history["status"].isin(["ok", "earlier"])].sort_values(
        ["violation", value], ascending=[True, goal.sign > 0]
    )
    counts = best[LEFT_OUT].isna() if LEFT_OUT in best else np.ones(len(best), dtype=bool)
    progress: list[Plot] = [
        (campaign_plots.infeasibility, "Progress before the first feasible point."),
        (campaign_plots.best_so_far, "The best feasible value so far."),
        (campaign_plots.approach, "The same, as its distance from the final value."),
    ]
    outputs = [name for name in optimization.outputs if name != goal.objective]
    measured: list[Plot] = [
        (functools.partial(campaign_plots.evaluations, name=name), f"The {objective} against {name}.")
        for name in [*list(goal.variables)[:_MOST_COLUMNS], *outputs[:_MOST_COLUMNS]]
    ]
    pending = (
        history[history["status"] == "pending"]
        .dropna(axis="columns", how="all")
        .drop(columns="status", errors="ignore")
    )
    records = [
        frame_section("Results that are left out", best[~counts].drop(columns="status")),
        frame_section("Corrected results", history[history["id"].isin(optimization.corrections)]),
        frame_section("Pending points", pending),
        failures_section(optimization.failures.values()),
    ]
    if goal.others:
        return f"A front found by {optimization.settings['algo']}", [
            *_front(optimization, progress[0], figures),
            *records,
        ]
    learnt, moves = _learnt(optimization, figures)
    return f"Optimizing with {optimization.settings['algo']}", [
        frame_section("Limits", margins.limits(optimization, moves)),
        plots_section(optimization, progress, figures, "Progress"),
        *learnt,
        plots_section(optimization, measured, figures, "What was measured", first=30),
        frame_section("The best evaluations", best[counts].drop(columns=["status", LEFT_OUT], errors="ignore")),
        *records,
    ]
