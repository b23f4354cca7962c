"""The last part of a study: the winner and the defaults on fresh seeds, and the steps between them."""

import itertools
import math
from typing import Any

import numpy as np

from swarmtune.tuning.racing.race import Race
from swarmtune.tuning.racing.scheduler import RunScheduler, Stage
from swarmtune.tuning.run_table import Row
from swarmtune.tuning.search.surrogate import Surrogate
from swarmtune.tuning.verdict.explanation import ablation_path, fitted_model, importance, predicts_better_than_chance
from swarmtune.tuning.verdict.validation import ALPHA, ESTIMATE, group_gain, side_of, tempered

_CONFIRMING_RUNS = 6  # of each candidate, to confirm that a target which seemed to ignore its seed does


def verdict(scheduler: RunScheduler, race: Race) -> Stage[dict[str, Any]]:
    settings, winner = scheduler.settings, race.survivors[0]
    model = fitted_model(settings.space, scheduler.table.candidates, scheduler.evidence(), settings.score)
    is_informative = model is not None and predicts_better_than_chance(model)
    path = _path(scheduler, winner, model, is_informative)
    defaults = [] if settings.defaults is None else [scheduler.table.candidate(settings.defaults)]
    # The steps in between run on the validation's rows, so that each is paired with the one before.
    steps = path if settings.ablation and scheduler.clock.limit is None else []
    entrants = {
        "tuning": [*defaults, *(step["candidate"] for step in steps[:-1]), winner],
        "held_out": [*defaults, winner],
    }
    groups = {}
    for name, rows in (yield from _run(scheduler, entrants)).items():
        costs = scheduler.costs(entrants[name], rows).reshape(rows[-1].round + 1, -1, len(entrants[name]))
        groups[name] = _gain(scheduler, costs[..., [0, -1]], 0, 1, is_held_out=name == "held_out")
        groups[name] |= {"repeats": len(costs), "rows": [rows[0].number, rows[-1].number]}
        if name == "tuning":
            _measure(scheduler, steps, costs)
    return {
        "winner": winner,
        "score": race.scores.get(winner),
        "tied": race.survivors[1:],
        "runs": scheduler.used,
        "runs_saved": scheduler.saved,
        "validation": groups,
        "improved": side_of(groups["tuning"]) > 0 if "tuning" in groups else None,
        "ignores_seed": scheduler.is_blind,
        "importance": importance(model) if model is not None and is_informative else {},
        "ablation": path,
    }


def _gain(
    scheduler: RunScheduler, costs: np.ndarray, baseline: int, challenger: int, is_held_out: bool = False
) -> dict[str, Any]:
    scores, own = (np.moveaxis(table[..., [baseline, challenger]], -1, 0) for table in (scheduler.scored(costs), costs))
    pair = tempered(scores, np.isnan(own))
    return group_gain(pair[0], pair[1], scheduler.settings.score, is_blind=scheduler.is_blind, is_held_out=is_held_out)


def _measure(scheduler: RunScheduler, steps: list[dict[str, Any]], costs: np.ndarray) -> None:
    for k, step in enumerate(steps):
        measured, lead = _gain(scheduler, costs, k, k + 1), _gain(scheduler, costs, -1, k + 1)
        step |= {key: measured[key] for key in ESTIMATE}
        # Each step gets a try, so they share the level of the test.
        if side_of(lead) > 0 and (lead["exact"] or lead["p_value"] * (len(steps) - 1) < ALPHA):
            step["lead_over_winner"] = lead["gain"]


def _run(scheduler: RunScheduler, entrants: dict[str, list[int]]) -> Stage[dict[str, list[Row]]]:
    """Runs each group's entrants round by round while there is time, and gives the rows that they ran."""
    settings, rounds = scheduler.settings, []
    for name, instances in settings.groups.items():
        rows = scheduler.fresh_rows(instances, settings.validation_repeats(len(instances)))
        rounds += [(k, name, list(own)) for k, own in itertools.groupby(rows, lambda row: row.round)]
    ran: dict[str, list[Row]] = {}
    for k, name, rows in sorted(rounds, key=lambda round_: round_[0]):
        if scheduler.is_blind and k >= math.ceil(_CONFIRMING_RUNS / settings.tuning_count):
            yield from scheduler.wait()
            if scheduler.is_blind:
                break
        if not (yield from scheduler.room("validation", len(rows) * len(set(entrants[name])), lagged=False)):
            break
        for candidate in entrants[name]:
            scheduler.issue("validation", candidate, rows)
        ran.setdefault(name, []).extend(rows)
    yield from scheduler.wait()
    return ran


def _path(scheduler: RunScheduler, winner: int, model: Surrogate | None, is_informative: bool) -> list[dict[str, Any]]:
    """Each step has its share of the whole gain as the model sees it."""
    settings, table = scheduler.settings, scheduler.table
    if settings.defaults is None:
        return []
    path = ablation_path(settings.space, [settings.defaults, *settings.initial], table.candidates[winner], model)
    shares: list[Any] = [None] * len(path)
    if model is not None and is_informative and path:
        expected = model.loss_against(settings.defaults, [settings.defaults, *(params for _, params in path)])[0]
        if expected[0] > expected[-1]:
            shares = (np.diff(expected) / (expected[-1] - expected[0])).round(4).tolist()
    return [
        {"parameter": name, "candidate": table.candidate(params), "expected_share": share}
        for (name, params), share in zip(path, shares, strict=True)
    ]
