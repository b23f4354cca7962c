"""One self-contained HTML page for a study, a comparison or an optimization, finished or not."""

import base64
import functools
import io
import json
import re
import warnings
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from swarmtune.comparison.comparison import Comparison
from swarmtune.models.blas import one_blas_thread
from swarmtune.reporting import campaign_plots, model_plots, race_plots, run_plots
from swarmtune.reporting.search_plots import is_sampled
from swarmtune.reporting.style import SIZE, NothingToPlotError
from swarmtune.simulators.optimization import Optimization
from swarmtune.spaces.space import described_space
from swarmtune.storage.files import PathLike, write_atomically
from swarmtune.storage.store import REPORT
from swarmtune.trials import LEFT_OUT
from swarmtune.tuning.results.study import Study, record_of
from swarmtune.tuning.verdict.wording import usage_line
from swarmtune.writing.markup import element, table

_MOST_ROWS, _MOST_SWEEPS, _MOST_PROBLEMS, _MOST_COLUMNS = 25, 4, 40, 12
# The page needs nothing from outside, and may run nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

_STEP_COLUMNS = {
    "expected_share": ("share of the gain (model)", "{:.0%}"),
    "gain": ("measured gain", "{:.3g}"),
    "low": ("95% CI from", "{:.3g}"),
    "high": ("to", "{:.3g}"),
    "p_value": ("p", "{:.2g}"),
}
_SUMMARY_COLUMNS = {
    **{column: (column, "{:.3g}") for column in ("mean", "median", "std", "t")},
    "success_rate": ("successes", "{:.0%}"),
    "evaluations_to_target": ("evaluations to succeed", "{:,.0f}"),
    "p_holm": ("p (Holm)", "{:.2g}"),
}

Plot = tuple[Callable[..., Any], str]


def _drawn(draw: Callable[..., Any], kind: str) -> bytes | None:
    figure, picture = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
    # Text stays text, and publishers refuse the fonts that a PDF would get by default.
    with mpl.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}), warnings.catch_warnings(), one_blas_thread():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        try:
            draw(ax=figure.subplots())
        except NothingToPlotError:
            return None
        figure.savefig(picture, format=kind, metadata={"Date" if kind == "svg" else "CreationDate": None})
    return picture.getvalue()


def _plots(results: Any, plots: Iterable[Plot], folder: PathLike | None) -> str:
    figures = []
    for plot, caption in plots:
        if picture := _drawn(draw := functools.partial(plot, results), "svg"):
            source = f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"
            figures.append(
                f'<figure><img src="{source}" alt="{escape(caption)}">{element("figcaption", caption)}</figure>'
            )
            if folder is not None:
                name = re.sub(r"[^\w.]+", "-", "-".join(map(str, [draw.func.__name__, *draw.keywords.values()])))[:80]
                write_atomically(Path(folder, f"{len(figures):02}-{name}.pdf"), _drawn(draw, "pdf") or b"")
    return f"<h2>Plots</h2><div class=figures>{''.join(figures)}</div>" if figures else ""


def _frame(title: str, frame: Any, most: int | None = _MOST_ROWS) -> str:
    shown = frame[:most].astype(object).where(frame[:most].notna(), None)
    rest = element("p", f"The first {len(shown)} of {len(frame):,}.") if len(shown) < len(frame) else ""
    return element("h2", title) + table(shown.columns, shown.itertuples(index=False)) + rest if len(frame) else ""


def _in_words(frame: Any, spellings: dict[str, tuple[str, str]]) -> Any:
    """The frame with the given columns under plain headings, and their numbers in the given formats."""
    spelt = {
        column: frame[column].map(spelling.format, na_action="ignore")
        for column, (_, spelling) in spellings.items()
        if column in frame
    }
    return frame.assign(**spelt).rename(columns={column: heading for column, (heading, _) in spellings.items()})


def _study(study: Study, figures: PathLike | None) -> tuple[str, list[str]]:
    plots: list[Plot] = [
        (race_plots.validation, "The winner and the defaults on fresh seeds."),
        (race_plots.progress, "How the candidates improved as runs were spent."),
        (model_plots.importance, "Which parameters matter over the whole range searched."),
        (model_plots.ablation, "Each change from the defaults, given those above it."),
    ]
    if not all(race.get("partial") for race in record_of(study).races[-1:]):
        last_race = functools.partial(race_plots.race, number=-1)
        plots.insert(1, (last_race, "The last race. A cross marks where a test dropped a candidate."))
    if is_sampled(study):
        plots.insert(1, (race_plots.race, "Every candidate, by the runs that it earned."))
    if study.settings["method"] == "grid" and study.settings["race"]:
        plots.insert(1, (functools.partial(race_plots.race, number=0), "The race of the first grid."))
    if study.importance or not study.finished:  # otherwise the model has been found to be no better than chance
        caption = "The estimated score, with the other parameters at the winner's values. Lighter is better."
        plots.insert(-2, (model_plots.landscape, caption))
        for name in model_plots.varied(study)[:_MOST_SWEEPS]:
            plots.append((functools.partial(model_plots.sweep, name=name), f"The estimated effect of {name} alone."))
    order = {"winner": 0, "tied": 1}
    candidates = study.candidates.assign(place=lambda frame: frame["status"].map(order).fillna(2))
    ranked = candidates.sort_values(
        ["place", "runs", "score"], ascending=[True, False, record_of(study).sign > 0]
    ).drop(columns="place")
    steps = study.ablation.dropna(axis="columns", how="all")
    errors = record_of(study).run_frame["error"].dropna().value_counts()
    title = f"Tuning {study.settings.get('algo') or study.settings.get('function') or 'a program'}"
    return title, [
        element("pre", usage_line(study.to_dict(), study.settings)) if study.finished else "",
        _plots(study, plots, figures),
        _frame("Candidates", ranked.round({"score": 3}) if study.settings["score"] != "mean" else ranked),
        _frame("From the defaults to the winner", _in_words(steps, _STEP_COLUMNS)),
        _failures(errors.index),
    ]


def _failures(reasons: Iterable[str]) -> str:
    shown = [element("pre", reason) for reason, _ in zip(reasons, range(3), strict=False)]
    return "".join([element("h2", "Why runs failed: examples"), *shown]) if shown else ""


def _comparison(comparison: Comparison, figures: PathLike | None) -> tuple[str, list[str]]:
    plots: list[Plot] = [(run_plots.critical_difference, "Mean ranks over the problems, by Nemenyi's test at 0.05.")]
    plots.append((run_plots.targets, "The share of 51 targets, from 1e2 to 1e-8, that runs have reached."))
    for name in comparison.problems[:_MOST_PROBLEMS]:
        plots.append(
            (
                functools.partial(run_plots.convergence, problem=name),
                f"{name}: medians, and the band between the quartiles.",
            )
        )
    return f"Comparing {', '.join(comparison.algorithms)}", [
        _plots(comparison, plots, figures),
        _frame("All figures", _in_words(comparison.summary, _SUMMARY_COLUMNS), None),
    ]


def _optimization(optimization: Optimization, figures: PathLike | None) -> tuple[str, list[str]]:
    history, space = optimization.history, described_space(optimization.settings["space"])
    goal = optimization._goal
    value = goal.column_of(goal.objective)
    told = history[history["status"].isin(["ok", "earlier"])]
    best = told.sort_values(["violation", value], ascending=[True, goal.sign > 0])
    is_inside = best[LEFT_OUT].isna() if LEFT_OUT in best else np.ones(len(best), dtype=bool)
    plots: list[Plot] = [
        (run_plots.convergence, "The best feasible value so far."),
        (campaign_plots.approach, "The same, as its distance from the final value."),
    ]
    for name in [*list(space)[:_MOST_COLUMNS], *optimization.outputs[:_MOST_COLUMNS]]:
        plots.append((functools.partial(campaign_plots.evaluations, name=name), f"The value against {name}."))
    return f"Optimizing with {optimization.settings['algo']}", [
        _plots(optimization, plots, figures),
        _frame("The best evaluations", best[is_inside].drop(columns="status")),
        _frame("Results that are left out", best[~is_inside].drop(columns="status")),
        _frame("Corrected results", history[history["id"].isin(optimization.corrections)]),
        _frame("Pending points", history.loc[history["status"] == "pending", ["id", *space]]),
        _failures(optimization.failures.values()),
    ]


def _reproduction(results: Any) -> str:
    command, versions = results._meta["command"], results._meta["versions"]
    origin = element("pre", command) if command else element("p", "Started from Python, with the settings below.")
    settings = element("pre", json.dumps(results.settings, indent=1, ensure_ascii=False))
    made_with = element("p", ", ".join(f"{name} {version}" for name, version in versions.items()))
    return f"<h2>To reproduce</h2>{origin}{made_with}<details><summary>All settings</summary>{settings}</details>"


def write_report(
    results: Study | Comparison | Optimization, path: PathLike | None = None, figures: PathLike | None = None
) -> Path:
    if figures is not None:
        Path(figures).mkdir(parents=True, exist_ok=True)
    if isinstance(results, Study):
        title, sections = _study(results, figures)
    else:
        title, sections = (
            _comparison(results, figures) if isinstance(results, Comparison) else _optimization(results, figures)
        )
    page = [
        "<!doctype html><html lang=en><meta charset=utf-8>",
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name=viewport content="width=device-width, initial-scale=1">',
        element("title", title),
        f"<style>{Path(__file__).with_name('report.css').read_text()}</style>",
        element("h1", title),
        results._repr_html_(),
        *sections,
        _reproduction(results),
        "</html>\n",
    ]
    target = Path(path) if path is not None else (results.folder or Path()) / REPORT
    write_atomically(target, "\n".join(page).encode(errors="replace"))
    return target
