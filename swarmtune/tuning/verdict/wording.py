"""A study's verdict in plain sentences, from its summary (`Study.to_dict`)."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from swarmtune.spaces.space import Params, shown
from swarmtune.tuning.verdict.instances import KINDS
from swarmtune.tuning.verdict.recommendation import FOR_THE_DEFAULTS, FOR_THE_WINNER, repeats_to_settle
from swarmtune.tuning.verdict.validation import ALPHA, side_of

Summary = Mapping[str, Any]

_MOST_SHOWN = 5
_RUN_BANDS = (1, 2, 5, 20, math.inf)
_MOST_USEFUL_REPEATS = 2000
_GROUPS = {"tuning": "instances tuned on", "held_out": "held-out instances"}


def headline(summary: Summary) -> str:
    return (FOR_THE_WINNER | FOR_THE_DEFAULTS)[summary["reason"]].format(runs=summary["runs"])


def is_compared(summary: Summary) -> bool:
    return bool(summary["validation"]) and summary["best"] != summary["defaults"]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def findings(summary: Summary) -> Iterator[str]:
    """What the table of instances adds up to."""
    for group in summary["validation"]:
        kinds = Counter(row["verdict"] for row in summary["by_instance"] if row["group"] == group)
        better, worse, unclear = (kinds[kind] for kind in KINDS.values())
        yield f"{_GROUPS[group].capitalize()}: {better} better, {worse} worse, {unclear} unclear."
    if summary["carried_by"] is not None:
        yield f"One instance carries the gain: {summary['carried_by']['instance']}."


def failure_line(summary: Summary) -> str | None:
    failures = summary["failures"]
    if not (summary["failed_runs"] or any(own["failed"] for own in failures.values())) or not failures:
        return None
    parts = [f"the {role} failed {own['failed']:,} of {_counted(own['runs'], 'run')}" for role, own in failures.items()]
    return f"{', and '.join(parts).capitalize()}."


def _estimate(estimate: Summary) -> str:
    interval = "" if estimate["low"] is None else f"95% CI {estimate['low']:.3g} to {estimate['high']:.3g}, "
    return f"{interval}p = {estimate['p_value']:.2g}"


def statistics(summary: Summary) -> Iterator[str]:
    noun = "value" if summary["direction"] == "maximize" else "cost"
    units = {
        "log-error": f"in mean log10 {'value' if summary['direction'] == 'maximize' else 'error'}",
        "mean": f"in mean {noun}",
        "rank": "in share of runs won minus share lost",
    }[summary["score"]]
    for name, group in summary["validation"].items():
        support = "exact" if group.get("exact") else f"{_estimate(group)}; {_counted(group['pairs'], 'pair')} of runs"
        yield f"Gain on the {_GROUPS[name]}: {group['gain']:.3g} {units} ({support})."
    beyond = summary["validation"].get("held_out", {}).get("across_instances")
    if not summary["improved"]:
        return
    if beyond is None:
        yield "This says nothing of other instances; hold some out (--held-out) to test that."
    elif side_of(beyond):
        outcome = "gain" if beyond["gain"] > 0 else "loss"
        yield f"Expect a {outcome} on further instances like those ({_estimate(beyond)})."
    else:
        yield f"For further instances that is open ({_estimate(beyond)}); more held-out ones would settle it."


def advice(summary: Summary) -> Iterator[str]:
    if summary["ignores_seed"]:
        yield "The target gives the same result for every seed, so repeats were neither paid for nor counted."
    if summary["reason"] == "not-validated":
        yield "To settle it, run the study with --validation-runs 30, and time enough for them."
    if summary["reason"] == "unclear":
        repeats = repeats_to_settle(summary["validation"]["tuning"])
        if repeats is not None and repeats <= _MOST_USEFUL_REPEATS:
            yield f"A gain of this size would be settled by the same study with --validation-runs {repeats}."
        else:
            yield "More validation is unlikely to change that; more runs (--extend --runs) may find a better winner."
    if summary["better_step"] is not None:
        yield f"A step on the way to the winner beat the winner on fresh seeds: {shown(summary['better_step'])}."
    # A step that was run must have helped, and one that was not must be expected to.
    helped = {
        step["parameter"]
        for step in summary["ablation"]
        if ((step["expected_share"] or 0) > ALPHA if step["gain"] is None else (step["low"] or 0) > 0)
    }
    at_edge = [name for name in summary["at_edge"] if name in helped]
    if summary["reason"] in FOR_THE_WINNER and summary["importance"] and at_edge:
        yield f"At the edge of its range, so a wider one may gain more: {', '.join(at_edge)}."


def step_line(step: Summary) -> str:
    change = f"{step['parameter']} {step['before']} -> {step['after']}"
    if step["gain"] is not None:
        is_exact = step["p_value"] is None
        interval = "" if step["low"] is None or is_exact else f" (95% CI {step['low']:.3g} to {step['high']:.3g})"
        return f"{change}: gain {step['gain']:.3g}{interval}"
    share = step["expected_share"]
    return change if share is None else f"{change}: {share:.0%} of the gain, by the model's estimate"


def still_tied(summary: Summary) -> list[Params]:
    """The final race's survivors, without defaults that the validation has since told apart."""
    return [params for params in summary["tied"] if not (summary["improved"] and params == summary["defaults"])]


def details(summary: Summary) -> Iterator[str]:
    """Lines that start with spaces belong to the one above."""
    if summary["improved"]:
        yield "From the defaults to the winner:"
        yield from (f"  {step_line(step)}" for step in summary["ablation"])
    tied = still_tied(summary)
    if tied:
        yield f"Could not be told apart from the winner ({len(tied)}):"
        yield from (f"  {shown(params)}" for params in tied[:_MOST_SHOWN])
        yield from [f"  and {len(tied) - _MOST_SHOWN} more"] * (len(tied) > _MOST_SHOWN)
    if len(summary["importance"]) > 1:
        shares = list(summary["importance"].items())[:_MOST_SHOWN]
        yield f"Importance: {', '.join(f'{name} {share:.0%}' for name, share in shares)}"


def usage_line(summary: Summary, settings: Summary) -> str:
    """Python that uses the recommended parameters."""
    if "algo" not in settings or "custom" in settings:
        return f"params = {summary['recommended']!r}"
    params = {"algo": settings["algo"], "budget": settings["budget"]} | summary["recommended"]
    params |= {"direction": "maximize"} if summary["direction"] == "maximize" else {}
    return f"swarmtune.minimize(f, bounds, {', '.join(f'{name}={value!r}' for name, value in params.items())})"


def _spread(counts: Sequence[Mapping[str, int]]) -> str:
    parts = []
    for low, high in itertools.pairwise(_RUN_BANDS):
        band = [entry for entry in counts if low <= entry["runs"] < high]
        if band:
            runs = " to ".join(dict.fromkeys(f"{entry['runs']:,}" for entry in (band[0], band[-1])))
            parts.append(f"{sum(entry['candidates'] for entry in band):,} had {runs}")
    return ", ".join(parts)


def runs_lines(summary: Summary, settings: Summary) -> Iterator[str]:
    line = f"{_counted(summary['runs'], 'run')} on {_counted(summary['candidates'], 'candidate')}"
    if summary["runs"]:
        line += f" ({_spread(summary['runs_per_candidate'])})"
    if summary["failed_runs"]:
        line += f"; {summary['failed_runs']:,} runs failed"
    yield f"{line}." if settings["race"] else f"{line}, without racing."
    if settings["race"] and summary["runs_saved"] is not None:
        yield f"Racing saved {summary['runs_saved']:,} runs."
