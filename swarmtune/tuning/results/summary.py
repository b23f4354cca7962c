"""A study's verdict as JSON data: the content of best.json, and what the wording is made from."""

from typing import Any

import numpy as np

from swarmtune.tuning.results.record import StudyRecord
from swarmtune.tuning.verdict.advice import next_steps
from swarmtune.tuning.verdict.instances import carrier, instance_rows
from swarmtune.tuning.verdict.ranges import at_edge
from swarmtune.tuning.verdict.recommendation import FOR_THE_WINNER, reason_for
from swarmtune.tuning.verdict.size import size_of

ABLATION_COLUMNS = ("parameter", "before", "after", "expected_share", "gain", "low", "high", "p_value")
_OF_THE_STORE = ("rows", "row_numbers", "positions", "candidate")


def _by_instance(record: StudyRecord) -> list[dict[str, Any]]:
    """In the order of the instances, with an empty row for each that was not validated."""
    first, names, score = len(record.settings["instances"]), record.instances, record.settings["score"]
    groups = {"tuning": range(first), "held_out": range(first, len(names))}
    validated = {name: positions for name, (positions, _) in record.validated.items()}
    others = {name: sorted(set(own) - set(validated.get(name, ()))) for name, own in groups.items()}
    rows: dict[int, dict[str, Any]] = {}
    for part, pairs in ((validated, record.pairs), (others, {})):
        found = instance_rows(
            {name: [names[k] for k in own] for name, own in part.items()}, pairs, record.direction, score
        )
        rows |= zip((position for own in part.values() for position in own), found, strict=True)
    return [rows[position] for position in sorted(rows)]


def _specialists(record: StudyRecord) -> list[dict[str, Any]]:
    return [
        {
            "params": record.as_given(record.candidates[entry["candidate"]]),
            "instances": [record.instances[position] for position in entry["positions"]],
            **{key: value for key, value in entry.items() if key not in _OF_THE_STORE},
        }
        for entry in record.verdict.get("specialists", ())
    ]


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
    return None if best is None else record.as_given(record.candidates[best["candidate"]])


def _failures(record: StudyRecord) -> dict[str, dict[str, int]]:
    """In the validation, where the two ran on equal terms; without one, in the search and the race."""
    roles = {"winner": record.winner, "defaults": record.baseline}
    counts = {}
    for role, candidate in roles.items():
        costs = [getattr(pairs, role).ravel() for pairs in record.pairs.values()]
        own = np.concatenate(costs) if costs else record.counted["cost"][record.counted["candidate"] == candidate]
        if candidate is not None and record.finished:
            counts[role] = {"failed": int(np.isnan(own).sum()), "runs": len(own)}
    return counts


def summary_of(record: StudyRecord) -> dict[str, Any]:
    settings, verdict, failed = record.settings, record.verdict, np.isnan(record.counted["cost"])
    best, rows = record.as_given(record.best), _by_instance(record)
    defaults = None if settings["defaults"] is None else record.as_given(settings["defaults"])
    reason = reason_for(verdict, record.pairs, settings, has_worked=not failed.all())
    carried = carrier(record.pairs["tuning"], record.direction, settings["score"]) if verdict.get("improved") else None
    groups, spread = verdict.get("validation", {}), np.bincount(record.runs_by_candidate)
    summary = {
        "format": "swarmtune-best",
        "version": 1,
        "finished": record.finished,
        "algo": best.get("algo", settings.get("algo")),
        "recommended": best if reason in FOR_THE_WINNER or defaults is None else defaults,
        "reason": reason,
        "best": best,
        "defaults": defaults,
        "improved": verdict.get("improved"),
        "validation": {
            name: {key: own[key] for key in own if key not in _OF_THE_STORE} for name, own in groups.items()
        },
        "size": {name: size_of(pairs, record.direction, settings["score"]) for name, pairs in record.pairs.items()},
        "look": verdict.get("look", len(record.meta["caps"])),
        "stand_in": bool(record.meta["stand_in"]),
        "specialists": _specialists(record),
        "by_instance": rows,
        "carried_by": None if carried is None else rows[record.validated["tuning"][0][carried]],
        "failures": _failures(record),
        "failure_causes": record.failure_causes(),
        "stopping": record.stopping,
        "ignores_seed": verdict.get("ignores_seed", False),
        "tied": [record.as_given(record.candidates[candidate]) for candidate in verdict.get("tied", ())],
        "at_edge": at_edge(record.space, record.best),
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
    return summary | {"next_steps": list(next_steps(summary, settings, record.meta)) if record.finished else []}
