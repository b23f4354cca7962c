"""Taking over checkpoints of formats 1 and 2, which hold a value and its constraints in place of a trial."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmtune.core.campaign import Campaign
from swarmtune.core.goal import Goal
from swarmtune.strategies.protocol import EARLIER, State
from swarmtune.trials import Measurement, Trial

_RENAMED = {"ledger": "queue", "tally": "counters", "record": "progress", "allowance": "fit_budget"}
_COUNTS = ("searches", "next_id", "nfev", "nfail", "nit", "spent", "history")


def _renamed(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    return {".".join(_RENAMED.get(word, word) for word in key.split(".")): _renamed(v) for key, v in state.items()}


def old_measurement(
    goal: Goal, params: Mapping[str, Any], value: float, constraints: Sequence[float], outputs: Mapping[str, float]
) -> Measurement:
    """The limits on outputs came first among the constraints. They are left off, to be worked out anew."""
    derived = len(goal.outcome(Trial(0, params, [Measurement(value, None, outputs)])).constraints)
    return Measurement(value, list(constraints[derived:]) or None, outputs)


def _logged(goal: Goal, log: State) -> list[Trial]:
    further, trials = {id_: rest for id_, *rest in log["notes"]}, []
    columns = (log[name].tolist() for name in ("ids", "rows", "values", "constraints"))
    for id_, row, value, padded in zip(*columns, strict=True):
        params, (outputs, replaced) = goal.variables.named(np.array(row)), further.get(id_, ({}, ()))
        measured = old_measurement(goal, params, value, [c for c in padded if c != -math.inf], outputs)
        trials.append(Trial(id_, params, [measured], replaced=[{"value": old} for old in replaced]))
    return trials


def restore_old(campaign: Campaign, state: State) -> None:
    """A folder's trials are in the campaign's log already."""
    goal, log, past = campaign.goal, campaign.log, state.get("past", [{}])[0]
    search = _renamed({key: entry for key, entry in state.items() if key not in ("settings", "past", "log")})
    pending = [Trial(int(id_), goal.variables.named(np.array(row))) for id_, row in past.get("pending", {}).items()]
    if log is not None and state.get("log"):
        log.put(_logged(goal, state["log"]))
    results = log.results() if log is not None else []
    fresh = _fresh_trials(campaign, search, past.get("next_id", 0))
    campaign.restore(
        {
            "search": search | {"unasked": []},
            "past": [{key: past[key] for key in _COUNTS if key in past}],
            "leaders": campaign.leaders.state(),
            "carried": [trial.to_text() for trial in pending],
            "further": [{"lowest_id": -past.get("added", 0), "fingerprint": past.get("objective")}],
            "log": None,
        }
    )
    campaign.build_search()
    campaign.take_note_of(results)
    campaign.weigh(results)
    is_logged, best = campaign.best(campaign.search.standing()) is campaign.leaders.best, _best(campaign, search, past)
    if best is not None and not is_logged and best.part == EARLIER:
        # Format 1 has no other trace of a warm start.
        best, is_logged = best._replace(id=campaign.lowest_id - 1, is_warm_start=True), True
    campaign.leaders.crown(best)
    campaign.leaders.confirmations = {t.id: t for t in fresh if not t.is_pending and t.mean.has_worked}
    campaign.keep([best, *fresh] if best is not None and is_logged else fresh)


def _best(campaign: Campaign, search: State, past: State) -> Trial | None:
    """With the part that found it, which those formats kept for the best result alone."""
    standing, given = campaign.search.standing(), past.get("given")
    best, progress = campaign.best(standing), standing.progress
    if best is None:
        return None
    if given is not None and (given["cost"], given["point"]) == (progress.best_cost[0], progress.best.tolist()):
        return best._replace(params=campaign.goal.variables.named(np.array(given["row"])), part=given["by"])
    counters = progress.counters[0]
    part = search.get("found_by") or (campaign.settings.algorithm.name if counters["improved_at"] else EARLIER)
    held = [entry["part"] for entry in search.get("out", {}).values() if "value" in entry]
    place = int(counters["improved_at"] - counters["recorded"]) + len(held) - 1
    return best._replace(part=held[place] if held and place >= 0 else part)


def _fresh_trials(campaign: Campaign, search: State, first_id: int) -> list[Trial]:
    """A noisy run's fresh evaluations of its winner, which are the last that it handed out."""
    strategy, goal = search.get("strategy", {}), campaign.goal
    if strategy.get("stage") != "fresh" or not strategy["finalists"]:
        return []
    winner, out = strategy["finalists"][0], search["out"]
    ids = range(search["next_id"] - len(winner["results"]) - len(out), search["next_id"])
    passed_on = zip((id_ for id_ in ids if str(id_) not in out), winner["results"], strict=True)
    measured = {id_: Measurement(goal.sign * value, [violation]) for id_, (value, violation) in passed_on}
    for id_, entry in out.items():
        entry["confirms"] = winner["part"]
        if "value" in entry:
            measured[int(id_)] = Measurement(entry["value"], entry["constraints"])
    trials, params = [], goal.params_of(np.array(winner["point"]))
    for id_ in ids:
        stored = campaign.log and campaign.log.get(first_id + id_)
        if stored or id_ in measured:
            trial = stored or Trial(first_id + id_, params, [measured[id_]])
            trials.append(trial._replace(part="confirmation", confirms=winner["part"]))
    return trials
