"""Plots of optimizer runs, alone and in comparisons."""

import math
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import stats

from swarmtune.comparison.comparison import ALPHA, Comparison, has_optimum, mean_errors
from swarmtune.core.optimizer import Optimizer
from swarmtune.core.result import Result
from swarmtune.reporting import style
from swarmtune.reporting.style import BLUE, GREY, NothingToPlotError
from swarmtune.simulators.optimization import Optimization
from swarmtune.strategies.progress import history_marks

_TARGETS = np.logspace(2, -8, 51)


@style.needs(Result, Optimizer, Optimization, Comparison)
def convergence(results: Any, problem: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The best value, or a front's hypervolume, against evaluations: for a result, an optimizer or an optimization.

    For a comparison: each algorithm's median error on `problem` (by default the first), with the band between
    the quartiles.
    """
    if isinstance(results, Comparison):
        return _compared_convergence(results, problem or results.problems[0], ax)
    result = getattr(results, "result", results)
    evaluations, best = result.history.T
    if not np.isfinite(best).any():
        raise NothingToPlotError("there is no feasible result yet.")
    ax = style.axes(ax)
    ax.step(evaluations, best, where="post", color=BLUE, marker="o", markevery=[-1])
    return _finish(
        ax, [np.zeros(1) if "front" in result else best], "hypervolume" if "front" in result else "best value"
    )


def _compared_convergence(comparison: Comparison, problem: str, ax: Axes | None) -> Axes:
    histories = {name: comparison.histories(name, problem) for name in comparison.algorithms}
    if not any(np.isfinite(curves).any() for _, curves in histories.values()):
        raise NothingToPlotError(f"there are no results on {problem} yet.")
    ax, handles, bands = style.axes(ax), {}, []
    for (name, (marks, curves)), (colour, dashes) in zip(histories.items(), style.line_looks(), strict=False):
        if len(curves):
            bands.append(np.quantile(curves, [0.25, 0.5, 0.75], axis=0))
            (handles[style.label(name)],) = ax.plot(marks, bands[-1][1], color=colour, linestyle=dashes)
            ax.fill_between(marks, bands[-1][0], bands[-1][2], color=colour, alpha=0.18, linewidth=0)
    style.legend(ax, handles, _columns(handles))
    return _finish(
        ax, bands, f"{'error' if has_optimum(comparison, problem) else 'best value'} on {style.label(problem)}"
    )


@style.needs(Comparison)
def targets(comparison: Comparison, problem: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The share of targets reached against evaluations per variable, as COCO draws it (an ECDF of run lengths).

    The targets are the 51 errors from 1e2 down to 1e-8, on each run of `problem`, or of every problem whose optimum
    is known.
    """
    names = [name for name in ([problem] if problem else comparison.problems) if has_optimum(comparison, name)]
    dims = {name: comparison.settings["problems"][name]["dim"] for name in names}
    marks, handles = history_marks(comparison.settings["budget"]), {}
    across = np.unique([marks / dim for dim in set(dims.values())])
    for algorithm, (colour, dashes) in zip(comparison.algorithms, style.line_looks(), strict=False):
        shares = []
        for name, dim in dims.items():
            for curve in comparison.histories(algorithm, name)[1]:
                reached = np.append(0, (curve[:, None] <= _TARGETS).mean(axis=1))
                shares.append(reached[np.searchsorted(marks / dim, across, side="right")])
        if shares:
            ax = style.axes(ax)
            (handles[style.label(algorithm)],) = ax.step(
                across, np.mean(shares, axis=0), where="post", color=colour, linestyle=dashes
            )
    if ax is None or not handles:
        raise NothingToPlotError("targets need runs on a problem whose optimum is known.")
    style.legend(ax, handles, _columns(handles))
    ax.set(xscale="log", xlabel="evaluations per variable", ylabel="share of targets reached", ylim=(0, 1))
    return ax


def _columns(handles: dict[str, Any]) -> int:
    return max(1, min(4, 56 // (max(map(len, handles)) + 7)))


def _finish(ax: Axes, series: list[Any], name: str) -> Axes:
    style.fit_scale(ax, series)
    style.whole_ticks(ax.xaxis)
    ax.set(xlabel="evaluations", ylabel=name, xlim=(0, None))
    if ax.get_xlim()[1] >= 1e5:
        ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    return ax


def nemenyi_difference(algorithms: int, problems: int) -> float:
    """Mean ranks further apart than this differ at the level 0.05."""
    studentized = stats.studentized_range.ppf(1 - ALPHA, algorithms, np.inf)
    return float(studentized * math.sqrt(algorithms * (algorithms + 1) / (12 * problems)))


@style.needs(Comparison)
def critical_difference(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Mean ranks over the problems. A bar joins algorithms that Nemenyi's test cannot tell apart."""
    ranks, problems = comparison.ranks, len(mean_errors(comparison))
    if len(ranks) < 2 or problems < 2:
        raise NothingToPlotError("a critical-difference diagram needs two algorithms and two problems.")
    ax, count, places = style.axes(ax), len(ranks), ranks.to_numpy()
    difference = nemenyi_difference(count, problems)
    reach = np.searchsorted(places, places + difference, side="right") - 1
    groups = [(k, end) for k, end in enumerate(reach) if end > k and (k == 0 or end > reach[k - 1])]
    bottom = count - 0.3 + 0.4 * len(groups)
    ax.hlines(range(count), 0.8, places, color=GREY, linewidth=0.6)
    ax.vlines(places, range(count), bottom, color=GREY, linewidth=0.6)
    handles = {"mean rank": ax.plot(places, range(count), "o", color=BLUE)[0]}
    for level, (first, last) in enumerate(groups):
        (handles["not told apart"],) = ax.plot(
            places[[first, last]], [count - 0.3 + 0.4 * level] * 2, color="black", linewidth=4
        )
    style.name_rows(ax, list(ranks.index))
    style.whole_ticks(ax.xaxis)
    style.legend(ax, handles)
    ax.set(
        xlim=(0.8, count + 0.2), ylim=(bottom, -0.5), xlabel=f"mean rank; the critical difference is {difference:.2f}"
    )
    return ax
