"""Plots of a study's runs as they were measured."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from swarmtune.errors import whole_number
from swarmtune.reporting import style
from swarmtune.reporting.search_plots import is_sampled, run_by_run, spread
from swarmtune.reporting.style import BLUE, GREY, ORANGE, SKY, NothingToPlotError
from swarmtune.tuning.results.study import Study, record_of
from swarmtune.tuning.run_table import COUNTED_PHASES
from swarmtune.tuning.scores import pooled_scores, scored

_MOST_LINES, _MOST_ROWS = 400, 24


def _round_scores(study: Study) -> pd.DataFrame:
    """Each candidate's score in each round that it finished, in the order of the study."""
    record = record_of(study)
    runs, score = record.run_frame, study.settings["score"]
    is_counted = runs["phase"].isin(COUNTED_PHASES).to_numpy()
    costs, instances = record.counted["cost"], record.counted["instance"]
    scores = pooled_scores(costs, instances, score) if score == "rank" and len(costs) else scored(costs, score)
    grouped = runs[is_counted].assign(score=record.sign * scores).groupby(["race", "round", "candidate"])
    rounds = grouped.agg(score=("score", "mean"), runs=("score", "size"), phase=("phase", "first")).reset_index()
    rounds = rounds[rounds["runs"] == rounds.groupby(["race", "round"])["runs"].transform("max")]
    if rounds.empty:
        raise NothingToPlotError("the study has not finished a round yet.")
    return rounds


@style.needs(Study)
def race(study: Study, number: int | None = None, *, ax: Axes | None = None) -> Axes:
    """How the runs were spread over the candidates, each with its score so far.

    For a grid, or with the `number` of a race in whole rounds (-1 is the last), it shows who was dropped when.
    """
    races, winner = record_of(study).races, record_of(study).winner
    if not races:
        raise NothingToPlotError("the study has not finished a race yet.")
    record = races[-1 if number is None else whole_number("number", number, -1, len(races) - 1)]
    if record.get("partial") or (number is None and is_sampled(study)):
        return spread(study, style.axes(ax))
    entrants = record["entrants"]
    shown = {entrants[k][0]: entrants[k] for k in np.linspace(0, len(entrants) - 1, _MOST_LINES).astype(int)}
    rounds = _round_scores(study)
    rounds = rounds[rounds["candidate"].isin(shown) & (rounds["round"] >= record["first_round"])]
    if rounds.empty:
        raise NothingToPlotError("the race needed no new run.")
    ax, handles, curves = style.axes(ax), dict[str, Any](), []
    for candidate, own in rounds.sort_values("round").groupby("candidate"):
        _, length, _, survived = shown[candidate]
        curve = own["score"][:length].expanding().mean().to_numpy()
        role, colour, depth = ("survived", SKY, 3) if survived else ("dropped", GREY, 2)
        if candidate == entrants[0][0]:
            role, colour, depth = "winner" if study.finished and candidate == winner else "leader", BLUE, 5
        if candidate == record_of(study).baseline:
            role, colour, depth = f"defaults ({role})", ORANGE, 4
        look: dict[str, Any] = {
            "color": colour,
            "linewidth": 2 if depth > 3 else 0.8,
            "marker": "o" if survived else "x",
            "zorder": depth,
        }
        (handles[role],) = ax.plot(np.arange(1, len(curve) + 1), curve, markevery=[-1], **look)
        curves.append(curve)
    style.fit_scale(ax, curves)
    style.whole_ticks(ax.xaxis)
    style.legend(ax, dict(sorted(handles.items(), reverse=True)), 4)
    ax.set(
        xlabel=f"rounds of {study.settings['round_size']} runs",
        ylabel=f"{style.score_name(study.settings)} so far",
    )
    return ax


@style.needs(Study)
def progress(study: Study, *, ax: Axes | None = None) -> Axes:
    """The candidates' scores against the runs spent."""
    if is_sampled(study):
        return run_by_run(study, style.axes(ax))
    rounds, ax = _round_scores(study), style.axes(ax)
    grouped = rounds.groupby(["race", "round"])
    spent, scores = grouped["runs"].sum().cumsum(), grouped["score"]
    low, middle, high = (scores.quantile(share) for share in (0.1, 0.5, 0.9))
    handles: dict[str, Any] = {
        "median candidate": ax.plot(spent, middle, color=BLUE, marker="o", markersize=3)[0],
        "10% to 90%": ax.fill_between(spent, low, high, color=SKY, alpha=0.35, linewidth=0),
    }
    searched = rounds.loc[rounds["phase"] == "search", "runs"].sum()
    if searched < spent.max():
        handles["final race begins"] = ax.axvline(searched, color=GREY, linestyle="--")
    style.fit_scale(ax, [low, high])
    style.whole_ticks(ax.xaxis)
    style.legend(ax, handles)
    ax.set(xlabel="runs", ylabel=style.score_name(study.settings), xlim=(0, None))
    return ax


@style.needs(Study)
def validation(study: Study, *, ax: Axes | None = None) -> Axes:
    """Tuned against default on each instance, on fresh seeds, with 95% intervals.

    Under the score log-error it shows both errors. Other scores have no common scale, so it shows the share of
    runs that the winner won.
    """
    runs = study.validation_runs
    if runs.empty:
        raise NothingToPlotError("the study has no validation runs.")
    if all(group.get("exact") for group in study.validation.values()):
        runs = runs.drop_duplicates(["group", "role", "instance"])  # copies would narrow the intervals
    names = runs["instance"].map(str).where(runs["instance"].notna(), "all runs")
    if names.nunique() > _MOST_ROWS:
        names = pd.Series("all instances", runs.index)
    runs = runs.assign(name=names + np.where(runs["group"] == "held_out", " (held out)", ""))
    groups, ax = list(runs.groupby("name", sort=False)), style.axes(ax)
    handles, sign = dict[str, Any](), record_of(study).sign
    for row, (_, own) in enumerate(groups):
        defaults, winner = (own.loc[own["role"] == role, "score"].to_numpy() for role in ("defaults", "winner"))
        if study.settings["score"] == "log-error":
            for role, scores, offset, look in (
                ("defaults", defaults, -0.17, (ORANGE, "s")),
                ("winner", winner, 0.17, (BLUE, "o")),
            ):
                margin = stats.t.ppf(0.975, len(scores) - 1) * stats.sem(scores) if np.ptp(scores) else 0
                handles[role] = ax.errorbar(
                    scores.mean(), row + offset, xerr=margin, color=look[0], marker=look[1], markersize=4
                )
        else:
            wins, decided = int((sign * winner < sign * defaults).sum()), int((winner != defaults).sum())
            share, (low, high) = (
                (wins / decided, stats.binomtest(wins, decided).proportion_ci()) if decided else (0.5, (0, 1))
            )
            ax.errorbar(share, row, xerr=[[share - low], [high - share]], color=BLUE, marker="o")
    style.name_rows(ax, [name for name, _ in groups])
    if handles:
        style.legend(ax, handles)
        ax.set_xlabel(f"{style.score_name(study.settings)} ({'lower' if sign > 0 else 'higher'} is better)")
    else:
        ax.axvline(0.5, color=GREY, linestyle="--")
        ax.set(xlabel="share of untied runs that the winner won", xlim=(-0.03, 1.03))
    return ax
