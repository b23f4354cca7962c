"""Plots of a sampled search, in which candidates share no rounds. Each score is set against its instance's others."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from swarmtune.arrays import Floats
from swarmtune.reporting import style
from swarmtune.reporting.style import BLUE, GREY, ORANGE, SKY
from swarmtune.tuning.results.study import Study, record_of
from swarmtune.tuning.run_table import COUNTED_PHASES
from swarmtune.tuning.scores import pooled_scores

_MOST_DOTS, _MOST_LINES, _BLOCKS = 1500, 200, 30


def is_sampled(study: Study) -> bool:
    return any(race.get("partial") for race in record_of(study).races)


def _scores(study: Study) -> tuple[Floats, str]:
    """Each counted run's score, and its name."""
    runs, score = record_of(study).counted, study.settings["score"]
    name = style.score_name(study.settings) + ("" if score == "rank" else ",\nless the instance's median")
    return record_of(study).sign * pooled_scores(runs["cost"], runs["instance"], score), name


def _some(entries: list[Any], most: int) -> list[Any]:
    return entries[:: len(entries) // most + 1]


def spread(study: Study, ax: Axes) -> Axes:
    record, (scores, name) = record_of(study), _scores(study)
    counts, order = record.runs_by_candidate, np.argsort(record.counted["candidate"], kind="stable")
    own = np.split(scores[order], np.cumsum(counts)[:-1])
    curves = {c: np.cumsum(runs) / np.arange(1, len(runs) + 1) for c, runs in enumerate(own) if len(runs)}
    finalists = {c for race in record.races if race["phase"] == "final" for c, *_ in race["entrants"]}
    roles = dict.fromkeys(finalists, ("finalists", SKY))
    roles |= {0: ("defaults", ORANGE)} if study.defaults is not None else {}
    roles |= {record.winner: ("winner" if study.finished else "leader", BLUE)}
    others = [curve for candidate, curve in curves.items() if candidate not in roles]
    longer = _some([curve for curve in others if len(curve) > 1], _MOST_LINES)
    lines = [np.column_stack([np.arange(1, len(curve) + 1), curve]) for curve in longer]
    ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.4, alpha=0.4))
    dots = _some(others, _MOST_DOTS)
    # Shaken sideways, so that the width of a column does not hide how many it holds.
    across = np.array([len(curve) for curve in dots]) * np.random.default_rng(0).uniform(0.9, 1.1, len(dots))
    handles = {f"{len(others):,} others": ax.plot(across, [c[-1] for c in dots], ".", color=GREY, markersize=2.5)[0]}
    for candidate, (role, colour) in roles.items():
        if candidate in curves:
            look: dict[str, Any] = {"color": colour, "marker": "o", "markevery": [-1], "zorder": 3 + (colour != SKY)}
            (handles[role],) = ax.plot(np.arange(1, counts[candidate] + 1), curves[candidate], **look)
    ax.set(xscale="log", xlabel=f"runs of each of the {len(curves):,} candidates", ylabel=f"{name}, so far")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.7g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    style.fit_scale(ax, list(curves.values()))
    style.legend(ax, dict(reversed(handles.items())), 4)
    return ax


def run_by_run(study: Study, ax: Axes) -> Axes:
    scores, name = _scores(study)
    blocks = np.array_split(scores, max(1, min(_BLOCKS, len(scores) // 10)))
    spent = np.cumsum([len(block) for block in blocks])
    low, middle, high = np.array([np.quantile(block, (0.1, 0.5, 0.9)) for block in blocks]).T
    handles: dict[str, Any] = {
        "median run": ax.plot(spent, middle, color=BLUE, marker="o", markersize=3)[0],
        "10% to 90%": ax.fill_between(spent, low, high, color=SKY, alpha=0.35, linewidth=0),
    }
    phases = record_of(study).run_frame["phase"]
    searched = np.flatnonzero(phases[phases.isin(COUNTED_PHASES)] == "search")[-1] + 1
    if searched < len(scores):
        handles["final race begins"] = ax.axvline(searched, color=GREY, linestyle="--")
    style.fit_scale(ax, [low, high])
    style.whole_ticks(ax.xaxis)
    style.legend(ax, handles)
    ax.set(xlabel="runs", ylabel=name, xlim=(0, None))
    return ax
