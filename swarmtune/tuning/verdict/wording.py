"""A study's verdict in plain sentences, from its summary (`Study.to_dict`)."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from swarmtune.spaces.space import Params, shown
from swarmtune.tuning.verdict.instances import KINDS, SOLVED
from swarmtune.tuning.verdict.recommendation import FOR_THE_DEFAULTS, FOR_THE_WINNER
from swarmtune.tuning.verdict.validation import side_of

Summary = Mapping[str, Any]

_MOST_SHOWN = 5
_RUN_BANDS = (1, 2, 5, 20, math.inf)
_GROUPS = {"tuning": "instances tuned on", "held_out": "held-out instances"}


def baseline_name(summary: Summary) -> str:
    return "middle" if summary["stand_in"] else "defaults"


def _the_baseline(summary: Summary) -> str:
    return "the middle of the ranges" if summary["stand_in"] else "the defaults"


def headline(summary: Summary) -> str:
    use = "Use the middle of the ranges" if summary["stand_in"] else "Keep the defaults"
    text = (FOR_THE_WINNER | FOR_THE_DEFAULTS)[summary["reason"]]
    return text.format(runs=summary["runs"], use=use, defaults=_the_baseline(summary))


def is_compared(summary: Summary) -> bool:
    return bool(summary["validation"]) and summary["best"] != summary["defaults"]


def figure(number: float) -> str:
    return f"{number:,.0f}" if 100 <= abs(number) < 1e6 else f"{number:.3g}"


def size_in_words(size: Summary, summary: Summary) -> str:
    """Such as "1.8 times faster on average (95% CI 1.6 to 2): a mean of 2.1 against 3.8"."""
    is_factor, ends = "factor" in size, [] if size["low"] in (None, size["high"]) else [size["low"], size["high"]]
    amount = size["factor" if is_factor else "difference"]
    is_better = amount >= is_factor
    if not is_better:
        amount, *ends = (1 / max(x, 1e-300) if is_factor else -x for x in (amount, *reversed(ends)))
    side = (("worse", "better") if summary["stopping"].get("timeout") is None else ("slower", "faster"))[is_better]
    digits = next((n for n in (3, 4, 5, 6) if f"{amount:.{n}g}" != "1"), 3)
    spelt = [figure(x) if digits == 3 else f"{x:.{digits}g}" for x in (amount, *ends)]
    interval = f" (95% CI {spelt[1]} to {spelt[2]})" if ends else ""
    lead = f"{spelt[0]} times {side}" if is_factor else f"{side} by {spelt[0]}"
    means = (figure(size[role]) if digits == 3 else f"{size[role]:.{digits}g}" for role in ("winner", "defaults"))
    return f"{lead} on average{interval}: a {'geometric ' * size['is_geometric']}mean of {' against '.join(means)}"


def sizes(summary: Summary) -> Iterator[str]:
    has_instances = [row["instance"] for row in summary["by_instance"]] != [None]
    for name, size in summary["size"].items():
        if size is not None:
            start = f"On the {_GROUPS[name]}, the winner" if has_instances else "The winner"
            # From a few pairs, this interval can claim what the more cautious test does not.
            overclaims = summary["reason"] == "unclear" and name == "tuning" and (size["low"] or 0) > ("factor" in size)
            yield f"{start} is {size_in_words(size | {'low': None} if overclaims else size, summary)}."
    if summary["stopping"].get("timed_out_in_validation"):
        count, penalty = summary["stopping"]["timed_out_in_validation"], summary["stopping"]["penalty"]
        yield f"These are penalised times: {_counted(count, 'run')} reached the timeout, and count {penalty:g} times."
    if count := summary["stopping"].get("winner_ended_early"):
        yield f"Check that the winner works: {count:,} of its runs ended before the last step, and counted as whole."
    size = summary["size"].get("tuning") or {}
    is_behind = size.get("factor", 1) < 1 or size.get("difference", 0) < 0
    if summary["reason"] in FOR_THE_WINNER and summary["score"] == "rank" and is_behind:
        yield "It wins most runs, which is what the score rank counts. If the total matters, use the score mean."
    if summary["stand_in"] and summary["finished"]:
        yield "You gave no defaults, so the middle of the ranges stands in for them."


def specialist_lines(entry: Summary, summary: Summary) -> str:
    """Those with a gain were compared with the one setting that is recommended for all."""
    instances = ", ".join(" ".join(str(name).split()) for name in entry["instances"])
    single = (
        "the winner" if summary["recommended"] == summary["best"] != summary["defaults"] else _the_baseline(summary)
    )
    if "gain" not in entry:
        return f"For {instances}, no specialist was shown to beat {single}."
    support = "exactly" if entry["p_value"] is None else f"p = {entry['p_value']:.2g}"
    size = "" if entry["size"] is None else f" It is {size_in_words(entry['size'], summary)}."
    return f"For {instances}, this beats {single} ({support}).{size}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def findings(summary: Summary) -> Iterator[str]:
    """What the table of instances adds up to."""
    for group in summary["validation"]:
        kinds = Counter(row["verdict"] for row in summary["by_instance"] if row["group"] == group)
        better, worse, unclear = (kinds[kind] for kind in KINDS.values())
        rest = f", {kinds[SOLVED]} solved by both" * bool(kinds[SOLVED])
        untried = sum(not row["runs"] for row in summary["by_instance"] if row["group"] == group)
        rest += f", {untried:,} not run" * bool(untried)
        yield f"{_GROUPS[group].capitalize()}: {better} better, {worse} worse, {unclear - untried} unclear{rest}."
    if summary["carried_by"] is not None:
        yield f"One instance carries the gain: {summary['carried_by']['instance']}."


def failure_lines(summary: Summary) -> Iterator[str]:
    failures, names = summary["failures"], {"winner": "winner", "defaults": baseline_name(summary)}
    if failures and (summary["failed_runs"] or any(own["failed"] for own in failures.values())):
        parts = [
            f"the {names[role]} failed {own['failed']:,} of {_counted(own['runs'], 'run')}"
            for role, own in failures.items()
        ]
        yield f"{', and '.join(parts).capitalize()}."
    for cause in summary["failure_causes"]:
        yield f"{_counted(cause['runs'], 'run')} failed with: {cause['reason']}"
        if cause["goes_with"] is not None:
            share = f"{cause['failed_there']:,} of the {cause['runs_there']:,} runs"
            yield f"  It goes with {cause['goes_with']}: {share} there."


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
    if level := summary["validation"].get("tuning", {}).get("level"):
        yield f"This is validation {summary['look']}. All share one error rate, so p must be below {level:.2g}."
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


def remarks(summary: Summary) -> Iterator[str]:
    if summary["ignores_seed"]:
        yield "The target gives the same result for every seed, so repeats were neither paid for nor counted."
    if summary["better_step"] is not None:
        yield f"A step on the way to the winner beat the winner on fresh seeds: {shown(summary['better_step'])}."


def step_line(step: Summary, score: str) -> str:
    change = f"{step['parameter']} {step['before']} -> {step['after']}"
    if step["gain"] is not None:
        is_exact = step["p_value"] is None
        interval = "" if step["low"] is None or is_exact else f" (95% CI {step['low']:.3g} to {step['high']:.3g})"
        return f"{change}: gain {step['gain']:.3g}{interval}"
    share = step["expected_share"]
    return (
        change
        if share is None
        else f"{change}: {share:.0%} of the gain{' in rank' * (score == 'rank')}, by the model's estimate"
    )


def still_tied(summary: Summary) -> list[Params]:
    """The final race's survivors, without defaults that the validation has since told apart."""
    return [params for params in summary["tied"] if not (summary["improved"] and params == summary["defaults"])]


def details(summary: Summary) -> Iterator[str]:
    """Lines that start with spaces belong to the one above."""
    if summary["improved"]:
        yield f"From {_the_baseline(summary)} to the winner:"
        yield from (f"  {step_line(step, summary['score'])}" for step in summary["ablation"])
    tied = still_tied(summary)
    if tied:
        yield f"Could not be told apart from the winner ({len(tied)}):"
        yield from (f"  {shown(params)}" for params in tied[:_MOST_SHOWN])
        yield from [f"  and {len(tied) - _MOST_SHOWN} more"] * (len(tied) > _MOST_SHOWN)
    if len(summary["importance"]) > 1:
        shares = list(summary["importance"].items())[:_MOST_SHOWN]
        yield f"Importance: {', '.join(f'{name} {share:.0%}' for name, share in shares)}"


def usage_line(summary: Summary, settings: Summary, params: Params | None = None) -> str:
    """Python that uses these parameters, or the recommended ones."""
    chosen = summary["recommended"] if params is None else params
    if "algo" not in settings or "custom" in settings:
        return f"params = {chosen!r}"
    params = {"algo": settings["algo"], "budget": settings["budget"]} | chosen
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
    stopping = summary["stopping"]
    cut = f"{stopping.get('cut_short', 0):,} of the runs"
    if "steps" in stopping:
        yield f"Stopping {cut} early saved {stopping['steps_saved']:,} steps; {stopping['steps']:,} were spent."
    if stopping.get("ended_early"):
        yield f"{_counted(stopping['ended_early'], 'run')} ended unasked before the last step, and counted as whole."
    if "timeout" in stopping:
        saved, spent = figure(stopping["seconds_saved"]), figure(stopping["seconds"])
        yield f"Capping {cut} saved about {saved} s; {spent} s were spent."
        penalty = f"{stopping['penalty']:g} times {stopping['timeout']:g} s"
        yield f"{_counted(stopping['timed_out'], 'run')} reached the timeout, which counts as {penalty}."
