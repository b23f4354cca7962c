"""A study's verdict in plain words."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from swarmtune import markup
from swarmtune.space import shown
from swarmtune.tuning.verdict.validation import CONFIDENCE

_MOST_SHOWN = 5
_RUN_BANDS = (1, 2, 5, 20, math.inf)
_UNITS = {
    "log-error": "in mean log10 error",
    "mean": "in mean cost",
    "rank": "in share of runs won minus share lost",
}


def headline(summary: Mapping[str, Any]) -> str:
    if not summary["finished"]:
        return f"The study is unfinished, after {summary['runs']:,} runs. Repeat the command to go on."
    if summary["failed_runs"] == summary["runs"]:
        return "Every run failed, so there is no real winner."
    if summary["best"] == summary["defaults"]:
        return "Tuning did not help: the defaults won the race. Keep them."
    if summary["improved"] is None:
        return "The winner has not been validated against defaults, so no gain is claimed."
    if not summary["improved"]:
        return "Tuning did not help: on fresh seeds the winner is not significantly better than the defaults."
    held_out = summary["validation"].get("held_out")
    if held_out is None:
        return "Tuning helped: the winner beats the defaults on fresh seeds."
    if held_out["p_value"] >= 1 - CONFIDENCE:
        return "Tuning helped on the instances tuned on; on those held out the difference is not significant."
    if held_out["gain"] < 0:
        return "Tuning helped on the instances tuned on, but the winner is worse on those held out."
    return "Tuning helped: the winner beats the defaults on fresh seeds, also on the held-out instances."


def gain_line(name: str, group: Mapping[str, Any], score: str) -> str:
    interval = "" if group["low"] is None else f"95% CI {group['low']:.3g} to {group['high']:.3g}, "
    return (
        f"Gain on the {name.replace('_', '-')} instances: {group['gain']:.3g} {_UNITS[score]} "
        f"({interval}p = {group['p_value']:.2g}; {group['pairs']} fresh pairs of runs)."
    )


def step_line(step: Mapping[str, Any]) -> str:
    change = f"{step['parameter']} {step['before']} -> {step['after']}"
    if step["low"] is not None:
        return f"{change}: gain {step['gain']:.3g} (95% CI {step['low']:.3g} to {step['high']:.3g})"
    share = step["expected_share"]
    return change if share is None else f"{change}: {share:.0%} of the gain, by the model's estimate"


def usage_line(summary: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    """A line of Python that uses the winner."""
    if "algo" not in settings:
        return f"params = {summary['best']!r}"
    params = {"algo": summary["algo"], "budget": settings["budget"]} | summary["best"]
    return f"swarmtune.minimize(f, bounds, {', '.join(f'{name}={value!r}' for name, value in params.items())})"


def _spread(counts: Sequence[Mapping[str, int]]) -> str:
    parts = []
    for low, high in itertools.pairwise(_RUN_BANDS):
        band = [entry for entry in counts if low <= entry["runs"] < high]
        if band:
            runs = " to ".join(dict.fromkeys(f"{entry['runs']:,}" for entry in (band[0], band[-1])))
            parts.append(f"{sum(entry['candidates'] for entry in band):,} had {runs}")
    return ", ".join(parts)


def runs_line(summary: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    line = f"{summary['runs']:,} runs on {summary['candidates']:,} candidates"
    if summary["runs"]:
        line += f" ({_spread(summary['runs_per_candidate'])})"
    if summary["failed_runs"]:
        line += f"; {summary['failed_runs']:,} runs failed"
    if not settings["race"]:
        return f"{line}, without racing."
    return f"{line}." if summary["runs_saved"] is None else f"{line}. Racing saved {summary['runs_saved']:,} runs."


def verdict_lines(summary: Mapping[str, Any], settings: Mapping[str, Any]) -> list[str]:
    lines = [headline(summary), ""]
    if summary["best"]:
        lines.append(f"{'Winner:  ' if summary['finished'] else 'Leader:  '} {shown(summary['best'])}")
    if summary["defaults"] is not None:
        lines.append(f"Defaults: {shown(summary['defaults'])}")
    if summary["best"] != summary["defaults"]:
        lines += [gain_line(name, group, summary["score"]) for name, group in summary["validation"].items()]
    if summary["improved"] and summary["at_edge"]:
        lines.append(f"At the edge of its range, so a wider one may gain more: {', '.join(summary['at_edge'])}.")
    tied = summary["tied"]
    if tied:
        lines.append(f"Could not be told apart from the winner ({len(tied)}):")
        lines += [f"  {shown(params)}" for params in tied[:_MOST_SHOWN]]
        lines += [f"  and {len(tied) - _MOST_SHOWN} more"] * (len(tied) > _MOST_SHOWN)
    elif summary["finished"]:
        lines.append("Every other finalist could be told apart from the winner.")
    if summary["improved"]:
        lines += ["From the defaults to the winner:", *(f"  {step_line(step)}" for step in summary["ablation"])]
    if len(summary["importance"]) > 1:
        shares = list(summary["importance"].items())[:_MOST_SHOWN]
        lines.append(f"Importance: {', '.join(f'{name} {share:.0%}' for name, share in shares)}")
    lines.append(runs_line(summary, settings))
    return [*lines, "", usage_line(summary, settings)] if summary["finished"] else lines


def verdict_html(summary: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    columns = {"winner" if summary["finished"] else "leader": summary["best"], "defaults": summary["defaults"]}
    columns = {role: params for role, params in columns.items() if params}
    names = dict.fromkeys(name for params in columns.values() for name in params)
    rows = [[name, *(str(params.get(name, "")) for params in columns.values())] for name in names]
    groups = summary["validation"] if summary["best"] != summary["defaults"] else {}
    lines = [gain_line(name, group, summary["score"]) for name, group in groups.items()]
    if summary["finished"]:
        lines.append(f"Finalists that could not be told apart from the winner: {len(summary['tied'])}.")
    paragraphs = "".join(markup.element("p", line) for line in [*lines, runs_line(summary, settings)])
    return markup.lead(headline(summary)) + (markup.table(["parameter", *columns], rows) if rows else "") + paragraphs
