"""The one way to change a campaign's trials, and how its search follows.

A search takes the results that it waits for, and further ones. After anything else (a correction, a new goal, a new
budget) a new search starts from all the results so far, so no strategy has to forget anything.
"""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core.campaign import Campaign, Past
from swarmtune.core.goal import NEAR, Goal, has_failed, rank
from swarmtune.core.settings import Settings
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import Params
from swarmtune.strategies.progress import Standing, history_marks
from swarmtune.strategies.protocol import Outcome
from swarmtune.trials import Measurement, Trial


def commit(campaign: Campaign, trials: Sequence[Trial], reach: float = NEAR) -> None:
    """Each trial is new, or the next version of the one with its id.

    A point that was run within `reach` of the one asked for stands in for it in the search.
    """
    pending = campaign.pending(trial.id for trial in trials)
    told = [trial for trial in trials if trial.id in pending and not trial.is_pending]
    added = [trial for trial in trials if trial.id < campaign.lowest_id]
    revised = [trial for trial in trials if trial.id not in pending and trial.id >= campaign.lowest_id]
    versions = [(campaign.kept_log().get(new.id) or new, new) for new in revised]
    is_corrected = any(len(old.replaced) != len(new.replaced) for old, new in versions)
    if is_corrected or not all(_can_stand_in(campaign, trial, reach) for trial in told):
        restart(campaign, campaign.settings, trials)
        return
    if not all(_follows(campaign, *pair) for pair in versions):
        restart(campaign, campaign.settings, trials, is_refinement=True)
        return
    campaign.keep(trials)
    campaign.carried |= {trial.id: trial for trial in trials if trial.id in campaign.carried}
    carried = [trial for trial in told if campaign.carried.pop(trial.id, None)]
    _take(campaign, [trial for trial in told if trial.id >= campaign.past.next_id and trial not in carried])
    for trial in carried:
        campaign.past.count(trial, campaign.goal.has_failed(trial))
    for point, outcome in campaign.weigh([*carried, *added]):
        campaign.search.add(point, outcome)
    if any(old.measurements is not new.measurements for old, new in versions):
        campaign.leaders = campaign.leaders.anew(campaign.goal, campaign.next_id)
        campaign.weigh(campaign.kept_log().results())


def _can_stand_in(campaign: Campaign, trial: Trial, reach: float) -> bool:
    goal = campaign.goal
    if trial.asked is None:
        return True
    return trial.id not in campaign.carried and goal.is_near(trial, reach) and not goal.why_left_out(trial)


def _follows(campaign: Campaign, old: Trial, new: Trial) -> bool:
    """Whether the search can go on now that a result has more to it: a note, an output or a replicate."""
    goal = campaign.goal
    before, after = goal.outcome(old), goal.outcome(new)
    if goal.why_left_out(old) != goal.why_left_out(new):
        return False
    if before == after or (has_failed(before) and has_failed(after)) or goal.why_left_out(new):
        return True
    return campaign.search.retell(new.id - campaign.past.next_id, _values(goal, after), after.constraints)


def _values(goal: Goal, outcome: Outcome) -> Any:
    """In the user's units: a number, or a row for several objectives."""
    if not goal.others:
        return goal.sign * outcome.value
    return goal.signs * ([outcome.value, *outcome.others] if outcome.others else math.nan)


def _take(campaign: Campaign, told: Sequence[Trial]) -> None:
    if not told:
        return
    goal, first = campaign.goal, campaign.past.next_id
    outcomes = [goal.outcome(trial) for trial in told]
    constraints = np.zeros((len(told), max(len(outcome.constraints) for outcome in outcomes)))
    for trial, outcome, row in zip(told, outcomes, constraints, strict=True):
        row[: len(outcome.constraints)] = outcome.constraints
        campaign.leaders.consider(goal, trial, outcome)
        if trial.asked is not None:
            campaign.search.move(trial.id - first, goal.point(trial.params))
    values = np.array([_values(goal, outcome) for outcome in outcomes])
    campaign.search.take(np.array([trial.id - first for trial in told]), values, constraints)


def restart(
    campaign: Campaign,
    settings: Settings,
    changed: Sequence[Trial] = (),
    guesses: Sequence[Params] | None = None,
    *,
    is_refinement: bool = False,
) -> None:
    """A new search under these settings, once the changed trials are in the log. After an error nothing has changed.

    `is_refinement` says that results have only become more exact, which is no reason to scatter a swarm.
    """
    if settings.budget < campaign.next_id:
        raise SwarmtuneError(f"the budget is the new total, and {campaign.next_id} points have been handed out.")
    standing, trials = campaign.search.standing(), campaign.pending() | {trial.id: trial for trial in changed}
    new = copy.copy(campaign)
    new.adopt(settings)
    new.removed = [name for name in (*campaign.removed, *campaign.goal.variables) if name not in new.goal.variables]
    new.past = Past(campaign.past.searches + 1, campaign.next_id, nit=campaign.past.nit + standing.rounds)
    if settings.budget == campaign.settings.budget:
        before = campaign.past
        new.past.granted_at = before.next_id if before.granted_at is None else before.granted_at
    new.leaders = campaign.leaders.anew(new.goal, campaign.next_id)
    new.carried = {id_: trial for id_, trial in trials.items() if trial.is_pending}
    new.guesses = list(campaign.waiting_guesses if guesses is None else guesses)
    if campaign.log is None and not changed:
        earlier = new.weigh(_remembered(campaign, standing, new.past), are_whole=False)
    else:
        everything = {trial.id: trial for trial in campaign.kept_log().all()} | trials
        results = [everything[id_] for id_ in sorted(everything) if not everything[id_].is_pending]
        earlier = new.weigh(results)
        _recount(new, results)
    if settings.algorithm.is_swarm and not (settings.unique or settings.algorithm.finds_fronts):
        # Half of the swarm starts afresh, or it could never leave the old bounds or a wrong best behind.
        best, own_bests = sorted(earlier, key=lambda entry: rank(entry[1])), _own_bests(campaign, settings)
        size = settings.params.swarm_size
        earlier = best[:1] + own_bests if own_bests else best[: size if is_refinement else math.ceil(size / 2)]
    pending = [trial.params for trial in new.carried.values() if not new.goal.why_not_asked(trial)]
    start = new.plain_start()._replace(earlier=earlier, pending=[new.goal.point(params) for params in pending])
    new.open(start._replace(guesses=[new.goal.point(params) for params in new.guesses]))
    vars(campaign).update(vars(new))
    campaign.keep(changed)


def _own_bests(campaign: Campaign, settings: Settings) -> list[tuple[Floats, Outcome]]:
    """A swarm that only gets more budget keeps its particles' own bests, which lie further apart than the best."""
    before = campaign.settings
    is_longer = settings.budget > before.budget and settings.goal.describe() == before.goal.describe()
    if not (is_longer and before.is_plain_swarm):
        return []
    return sorted(campaign.search.remembered(), key=lambda entry: rank(entry[1]))[1:]


def _recount(campaign: Campaign, results: Sequence[Trial]) -> None:
    goal, past, values = campaign.goal, campaign.past, []
    for trial in results:
        outcome = goal.outcome(trial)
        past.count(trial, goal.has_failed(trial))
        values.append(outcome.value if rank(outcome)[0] == 0 and not goal.why_left_out(trial) else math.nan)
    if past.nfev and not goal.others:
        best = goal.sign * np.fmin.accumulate(values)[-past.nfev :]
        past.history = [[mark, best[mark - 1]] for mark in history_marks(past.nfev).tolist()]


def _remembered(campaign: Campaign, standing: Standing, past: Past) -> list[Trial]:
    """For a run without a log: the good results that it still has. Its counts go into `past`."""
    goal, before, counters = campaign.goal, campaign.past, standing.progress.counters[0]
    past.nfev, past.nfail = before.nfev + int(counters["recorded"]), before.nfail + int(counters["failed"])
    past.spent = dict(Counter(before.spent) + Counter(standing.spent))
    past.history = campaign.history(standing).tolist()
    if goal.others:
        return campaign.leaders.front_trials(goal) or [*filter(None, [campaign.leaders.best])]
    best = campaign.best(standing)
    if best is None:
        return []
    least = goal.outcome(best).cost
    return [best, *campaign.leaders.confirmations.values()] + [
        Trial(0, goal.params_of(point), [Measurement(goal.sign * outcome.value, outcome.constraints)])
        for point, outcome in campaign.search.remembered()
        if outcome.cost > least
    ]
