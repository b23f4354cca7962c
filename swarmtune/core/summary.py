"""Where a run stands, as plain data. It loads neither SciPy nor a search, so that commands can print it at once."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmtune.core.campaign import Campaign
from swarmtune.core.recommendation import recommendation
from swarmtune.strategies.progress import Standing
from swarmtune.trials import Trial


def summary(campaign: Campaign, is_done: bool, max_seconds: float | None) -> tuple[dict[str, Any], Trial | None]:
    """The fields of a `Result`, and the trial that they recommend."""
    settings, goal, past, standing = campaign.settings, campaign.goal, campaign.past, campaign.search.standing()
    counters, history = standing.progress.counters[0], campaign.history(standing)
    nfev = past.nfev + int(counters["recorded"])
    chosen = recommendation(goal, campaign.leaders, nfev) if settings.noisy and not goal.others else None
    best, error = chosen[:2] if chosen else (campaign.best(standing), math.nan)
    confirmations = len(chosen.trial.measurements) if chosen and chosen.is_confirmed else 0
    message = (
        _reason(campaign, standing, nfev, max_seconds)
        if is_done
        else f"running: {nfev} of {settings.budget} evaluations told"
    )
    fields: dict[str, Any] = {"fun": math.nan, "x": None, "params": None, "violation": math.nan, "found_by": None}
    several: dict[str, Any] = {}
    if goal.others:
        best, several, remark = _of_a_front(campaign)
        message += remark
    if best is None:
        message += "; no evaluation has succeeded"
    else:
        outcome, params = goal.outcome(best), goal.present(best.params)
        # The search's own row also has the values that it drew for variables that do not exist at the point.
        own = goal.values_of(standing.progress.best[None])[0]
        is_own = goal.space is not None and goal.space.is_conditional and goal.space.named(own) == params
        fields = {"fun": goal.sign * outcome.value, "x": own if is_own else goal.row(params), "params": params}
        fields |= {"violation": outcome.violation, "found_by": best.part or "an earlier search"}
        if chosen:
            message += f"; {chosen.remark}"
        elif settings.noisy and not goal.others:
            message += "; the value is not confirmed, and probably lucky"
        if outcome.violation > 0:
            message += "; the best point is infeasible"
    return fields | {
        "message": message,
        "success": fields["violation"] == 0 and is_done,
        "feasible": fields["violation"] == 0,
        "nfev": nfev,
        "nfail": past.nfail + int(counters["failed"]),
        "nit": past.nit + standing.rounds,
        "spent": dict(Counter(past.spent) + Counter(standing.spent)),
        "reached_at": _reached_at(campaign, standing, history),
        "history": history,
        "algorithm": settings.algorithm.name,
        "seed": settings.seed,
        "confirmations": confirmations,
        "standard_error": error,
    } | several, best


def _of_a_front(campaign: Campaign) -> tuple[Trial | None, dict[str, Any], str]:
    """The balanced trial, or else the least infeasible one; the fields that differ; and a remark."""
    from swarmtune.core import choosing

    goal, choices = campaign.goal, choosing.choices_of(campaign)
    best = choices.trials[choices.balanced] if choices else campaign.leaders.best
    numbers = goal.numbers(best.mean) if best else {}
    fields: dict[str, Any] = {"fun": np.array([numbers.get(name, math.nan) for name in goal.objectives])}
    fields |= {"front": choosing.records(goal, choices), "history": choosing.growth(campaign)}
    if choices is None or best is None:
        return best, fields, ""
    remark = f"; the front has {len(choices.trials):,} point{'s' if len(choices.trials) > 1 else ''}"
    if campaign.settings.noisy:
        fields |= {"confirmations": len(best.measurements) - 1, "standard_error": choosing.standard_errors(goal, best)}
        if once := sum(len(trial.measurements) == 1 for trial in choices.trials):
            remark += f", and {once:,} of them were measured only once and may be lucky"
    return best, fields, remark


def _reached_at(campaign: Campaign, standing: Standing, history: np.ndarray) -> int | None:
    target, own = campaign.settings.target, int(standing.progress.counters[0]["reached_at"])
    if own:
        return campaign.past.nfev + own
    if target is None or not campaign.past.history:
        return None
    return next(map(int, history[campaign.goal.sign * (history[:, 1] - target) <= 0, 0]), None)


def _reason(campaign: Campaign, standing: Standing, nfev: int, max_seconds: float | None) -> str:
    settings, progress = campaign.settings, standing.progress
    if settings.target is not None and progress.best_cost[0] <= progress.counters[0]["target_cost"]:
        return f"{'one noisy value ' if settings.noisy else ''}reached the target {settings.target:g}"
    if nfev == settings.budget:
        return f"spent the budget of {settings.budget} evaluations"
    if campaign.search.stopped:
        return f"stalled: no improvement in {settings.stall} evaluations"
    if campaign.has_ended:
        return "exhausted the space: every point has been evaluated"
    return f"reached the time limit of {max_seconds:g} s"


def account_text(result: Mapping[str, Any]) -> str:
    """How the budget was spent, and which part found the best point."""
    shares = ", ".join(f"{part} {count:,}" for part, count in result["spent"].items())
    return f"Spent on: {shares}." + (f" Best found by: {result['found_by']}." if result["found_by"] else "")


def spelt(fun: Any) -> str:
    """One value, or one for each objective."""
    return ", ".join(f"{number:.6g}" for number in np.ravel(fun))
