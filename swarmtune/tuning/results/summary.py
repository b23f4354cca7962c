"""A study's verdict as JSON data: the content of best.json, and what the wording is made from."""

from typing import Any

import numpy as np

from swarmtune.spaces.variables import Float
from swarmtune.tuning.results.record import StudyRecord
from swarmtune.tuning.settings import plain_params
from swarmtune.tuning.verdict.instances import carrier, instance_rows
from swarmtune.tuning.verdict.recommendation import FOR_THE_WINNER, reason_for

ABLATION_COLUMNS = ("parameter", "before", "after", "expected_share", "gain", "low", "high", "p_value")


def _at_edge(record: StudyRecord) -> list[str]:
    """The winner's real parameters that lie on an end of their range."""
    ranges = {name: v for name, v in record.space.items() if isinstance(v, Float) and v.low < v.high}
    return [name for name, variable in ranges.items() if record.best.get(name) in (variable.low, variable.high)]


def _ablation_steps(record: StudyRecord) -> list[dict[str, Any]]:
    steps, before = [], record.settings["defaults"]
    for step in record.verdict.get("ablation", ()):
        name, after = step["parameter"], record.candidates[step["candidate"]]
        measured = {key: step.get(key) for key in ABLATION_COLUMNS[3:]}
        steps.append({"parameter": name, "before": before.get(name), "after": after.get(name), **measured})
        before = after
    return steps


def _better_step(record: StudyRecord) -> dict[str, Any] | None:
    ahead = [step for step in record.verdict.get("ablation", ()) if "lead_over_winner" in step]
    best = max(ahead, key=lambda step: step["lead_over_winner"], default=None)
    return None if best is None else plain_params(record.candidates[best["candidate"]])


def _failures(record: StudyRecord) -> dict[str, dict[str, int]]:
    """In the validation, where the two ran on equal terms; without one, in the search and the race."""
    roles = {"winner": record.winner, "defaults": None if record.settings["defaults"] is None else 0}
    counts = {}
    for role, candidate in roles.items():
        costs = [getattr(pairs, role).ravel() for pairs in record.pairs.values()]
        own = np.concatenate(costs) if costs else record.counted["cost"][record.counted["candidate"] == candidate]
        if candidate is not None and record.finished:
            counts[role] = {"failed": int(np.isnan(own).sum()), "runs": len(own)}
    return counts


def summary_of(record: StudyRecord) -> dict[str, Any]:
    settings, verdict, failed = record.settings, record.verdict, np.isnan(record.counted["cost"])
    best = plain_params(record.best)
    defaults = None if settings["defaults"] is None else plain_params(settings["defaults"])
    reason = reason_for(verdict, record.pairs, has_defaults=defaults is not None, has_worked=not failed.all())
    names = {"tuning": settings["instances"], "held_out": settings["held_out"]}
    rows = instance_rows(names, record.pairs, record.direction, settings["score"])
    carried = carrier(record.pairs["tuning"], record.direction, settings["score"]) if verdict.get("improved") else None
    groups, spread = verdict.get("validation", {}), np.bincount(record.runs_by_candidate)
    return {
        "format": "swarmtune-best",
        "version": 1,
        "finished": record.finished,
        "algo": best.get("algo", settings.get("algo")),
        "recommended": best if reason in FOR_THE_WINNER or defaults is None else defaults,
        "reason": reason,
        "best": best,
        "defaults": defaults,
        "improved": verdict.get("improved"),
        "validation": {name: {key: own[key] for key in own if key != "rows"} for name, own in groups.items()},
        "by_instance": rows,
        "carried_by": None if carried is None else rows[carried],
        "failures": _failures(record),
        "ignores_seed": verdict.get("ignores_seed", False),
        "tied": [plain_params(record.candidates[candidate]) for candidate in verdict.get("tied", ())],
        "at_edge": _at_edge(record),
        "importance": dict(verdict.get("importance", {})),
        "ablation": _ablation_steps(record),
        "better_step": _better_step(record),
        "runs": len(record.counted),
        "failed_runs": int(failed.sum()),
        "runs_saved": verdict.get("runs_saved"),
        "candidates": int(spread[1:].sum()),
        "runs_per_candidate": [{"runs": int(n), "candidates": int(spread[n])} for n in np.flatnonzero(spread) if n],
        "direction": record.direction,
        **{key: settings[key] for key in ("method", "score", "seed")},
    }
