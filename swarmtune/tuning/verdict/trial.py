"""The last part of a study: the winner and the defaults on fresh seeds, and the steps between them."""

import itertools
import math
from collections import defaultdict
from typing import Any

from swarmtune.arrays import Floats
from swarmtune.tuning.racing.scheduler import RunScheduler, Stage
from swarmtune.tuning.run_table import Row
from swarmtune.tuning.scores import oriented
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.settings import Group
from swarmtune.tuning.verdict.explanation import (
    ablation_path,
    expected_shares,
    fitted_model,
    importance,
    predicts_better_than_chance,
)
from swarmtune.tuning.verdict.instances import Pairs
from swarmtune.tuning.verdict.pairing import costs_by_round, gain_between, issue_round
from swarmtune.tuning.verdict.ranges import wider_ranges
from swarmtune.tuning.verdict.recommendation import FOR_THE_WINNER, reason_for
from swarmtune.tuning.verdict.specialists import specialists
from swarmtune.tuning.verdict.validation import ALPHA, ESTIMATE, level_of, side_of

_CONFIRMING_RUNS = 6  # of each candidate, to confirm that a target which seemed to ignore its seed does
_NO_GAIN = {"gain": 0.0, "low": 0.0, "high": 0.0, "p_value": 1.0}
Rounds = list[list[Row]]


def verdict(scheduler: RunScheduler, survivors: list[int], score: float | None) -> Stage[dict[str, Any]]:
    """`survivors` has the winner, and then those that were tied with it."""
    settings, winner, earlier = scheduler.settings, survivors[0], scheduler.table.inherited.verdict
    model = fitted_model(settings.space, scheduler.table.candidates, scheduler.evidence(), settings.model_score)
    model_to_trust = model if model is not None and predicts_better_than_chance(model) else None
    path = _path(scheduler, winner, model, model_to_trust)
    baseline = None if settings.defaults is None else scheduler.table.candidate(settings.defaults)
    groups, pairs = yield from _validation(scheduler, baseline, winner, path)
    # Only new evidence on the instances tuned on is a further chance of a false claim.
    rows, earlier_rows = (own.get("tuning", {}).get("row_numbers") for own in (groups, earlier.get("validation", {})))
    look = earlier.get("look", 0) + bool(rows and (rows != earlier_rows or winner != earlier["winner"]))
    if look > 1 and "tuning" in groups:
        groups["tuning"]["level"] = level_of(look)
    outcome = {
        "winner": winner,
        "baseline": baseline,
        "score": score,
        "tied": survivors[1:],
        "runs_saved": scheduler.saved + (earlier.get("runs_saved") or 0),
        "validation": groups,
        "look": look,
        "improved": side_of(groups["tuning"]) > 0 if "tuning" in groups else None,
        "ignores_seed": scheduler.is_blind,
        "importance": {} if model_to_trust is None else importance(model_to_trust),
        "ablation": path,
        "wider": wider_ranges(settings.space, scheduler.table.candidates[winner]),
    }
    reason = reason_for(outcome, pairs, settings.describe(), has_worked=True)
    single = winner if baseline is None or reason in FOR_THE_WINNER else baseline
    if scheduler.table.inherited.is_decided and "specialists" in earlier and earlier.get("single") == single:
        return outcome | {key: earlier[key] for key in ("single", "specialists", "tries")}
    rivals = [single, winner, *([] if baseline is None else [baseline])]
    found, has_tried = yield from specialists(scheduler, rivals, level_of(earlier.get("tries", 0) + 1))
    return outcome | {"single": single, "specialists": found, "tries": earlier.get("tries", 0) + has_tried}


def _validation(
    scheduler: RunScheduler, baseline: int | None, winner: int, path: list[dict[str, Any]]
) -> Stage[tuple[dict[str, Any], dict[str, Pairs]]]:
    settings = scheduler.settings
    if baseline is None or baseline == winner:
        nothing = _NO_GAIN | {"pairs": 0, "wins": 0, "losses": 0, "exact": False, "repeats": 0}
        return {
            name: nothing | ({"across_instances": _NO_GAIN} if name == "held_out" else {}) for name in settings.groups
        }, {}
    # The steps in between run on the validation's rows, so that each is paired with the one before.
    steps = path if settings.ablation and scheduler.clock.limit is None else []
    entrants = {
        "tuning": [baseline, *(step["candidate"] for step in steps[:-1]), winner],
        "held_out": [baseline, winner],
    }
    groups, pairs = {}, {}
    for name, rounds in (yield from _run(scheduler, entrants)).items():
        costs, rows = costs_by_round(scheduler, entrants[name], rounds), list(itertools.chain(*rounds))
        is_exact = scheduler.is_blind and not settings.groups[name].is_sample
        groups[name] = gain_between(scheduler, costs[..., 0], costs[..., -1], is_exact, name == "held_out") | {
            "repeats": len(rounds),
            "positions": settings.groups[name].positions,
            "row_numbers": [[scheduler.row_of(candidate, row) for row in rows] for candidate in (baseline, winner)],
        }
        values = oriented(costs, settings.direction, "mean")
        pairs[name] = Pairs(values[..., 0], values[..., -1], bool(groups[name]["exact"]))
        if name == "tuning":
            _measure(scheduler, steps, costs, is_exact)
    return groups, pairs


def _measure(scheduler: RunScheduler, steps: list[dict[str, Any]], costs: Floats, is_exact: bool) -> None:
    for k, step in enumerate(steps):
        measured, lead = (gain_between(scheduler, costs[..., j], costs[..., k + 1], is_exact) for j in (k, -1))
        step |= {key: measured[key] for key in ESTIMATE}
        # Each step gets a try, so they share the level of the test.
        if side_of(lead) > 0 and (lead["exact"] or lead["p_value"] * (len(steps) - 1) < ALPHA):
            step["lead_over_winner"] = lead["gain"]


def _rounds(scheduler: RunScheduler, group: Group, entrants: list[int]) -> Rounds:
    """Earlier pairs of these two count again: they played no part in choosing the winner either."""
    earlier = defaultdict[int, list[Row]](list)
    for row, ran in scheduler.table.earlier_validation().items():
        if ran >= {entrants[0], entrants[-1]} or ran <= set(entrants):
            earlier[row.instance].append(row)
    repeats = max(group.repeats, min(len(earlier[position]) for position in group.positions))
    fresh, count = scheduler.fresh_rows(group.positions, repeats), len(group.positions)
    rows = [own[row.round] if row.round < len(own := earlier[row.instance]) else row for row in fresh]
    return [rows[start : start + count] for start in range(0, len(rows), count)]


def _run(scheduler: RunScheduler, entrants: dict[str, list[int]]) -> Stage[dict[str, Rounds]]:
    """Runs each group's entrants round by round while there is time, and gives the rounds that they ran."""
    settings, planned = scheduler.settings, []
    for name, group in settings.groups.items():
        planned += [(k, name, rows) for k, rows in enumerate(_rounds(scheduler, group, entrants[name]))]
    ran: dict[str, Rounds] = {}
    for k, name, rows in sorted(planned, key=lambda round_: round_[0]):
        if scheduler.is_blind and k >= math.ceil(_CONFIRMING_RUNS / settings.tuning_count):
            yield from scheduler.wait()
            if scheduler.is_blind:
                break
        if not (yield from issue_round(scheduler, "validation", entrants[name], rows)):
            break
        ran.setdefault(name, []).append(rows)
    yield from scheduler.wait()
    return ran


def _path(
    scheduler: RunScheduler, winner: int, model: Surrogate | None, trusted: Surrogate | None
) -> list[dict[str, Any]]:
    settings, table = scheduler.settings, scheduler.table
    if settings.defaults is None:
        return []
    path = ablation_path(settings.space, [settings.defaults, *settings.initial], table.candidates[winner], model)
    shares = expected_shares(trusted, [settings.defaults, *(params for _, params in path)])
    return [
        {"parameter": name, "candidate": table.candidate(params), "expected_share": share}
        for (name, params), share in zip(path, shares, strict=True)
    ]
