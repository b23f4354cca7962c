"""One self-contained HTML page for a study, a comparison or an optimization, finished or not."""

import functools
import json
from pathlib import Path
from typing import Any

from swarmtune.comparison.comparison import Comparison
from swarmtune.reporting import model_plots, race_plots, run_plots
from swarmtune.reporting.campaign_page import optimization_page
from swarmtune.reporting.search_plots import is_sampled
from swarmtune.reporting.sections import Plot, failures_section, frame_section, plots_section
from swarmtune.simulators.optimization import Optimization
from swarmtune.storage.files import PathLike, write_atomically
from swarmtune.storage.store import REPORT
from swarmtune.tuning.results.study import Study, record_of
from swarmtune.tuning.verdict.wording import usage_line
from swarmtune.writing.markup import element

_MOST_SWEEPS, _MOST_PROBLEMS = 4, 40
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
        plots_section(study, plots, figures),
        frame_section("Candidates", ranked.round({"score": 3}) if study.settings["score"] != "mean" else ranked),
        frame_section("From the defaults to the winner", _in_words(steps, _STEP_COLUMNS)),
        failures_section(errors.index),
    ]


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
        plots_section(comparison, plots, figures),
        frame_section("All figures", _in_words(comparison.summary, _SUMMARY_COLUMNS), None),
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
            _comparison(results, figures) if isinstance(results, Comparison) else optimization_page(results, figures)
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
