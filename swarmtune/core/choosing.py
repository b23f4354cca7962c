"""A front for people to choose from: its trials, its extremes, a balanced point, and how it has grown."""

import math
from typing import Any, NamedTuple

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core import table
from swarmtune.core.campaign import Campaign
from swarmtune.core.goal import Goal, rank
from swarmtune.core.leaders import place_of
from swarmtune.models import fronts
from swarmtune.trials import FRONT, Trial

BALANCED = "balanced"
REFERENCE = 1.1  # of a hypervolume, where the front's best is 0 and its worst 1


class Choices(NamedTuple):
    trials: list[Trial]  # from the best in the first objective to the worst
    costs: Floats
    balanced: int
    roles: list[str]


def _pooled(goal: Goal, trials: list[Trial]) -> list[Trial]:
    """Under noise a point counts with the mean of all that was measured there."""
    points: dict[str, Trial] = {}
    for trial in trials:
        if not (goal.has_failed(trial) or goal.why_left_out(trial)):
            first = points.get(key := repr(place := place_of(goal, trial)))
            earlier = first.measurements if first else ()
            points[key] = (first or trial)._replace(params=place, measurements=[*earlier, *trial.measurements])
    return [trial for trial in points.values() if rank(goal.outcome(trial))[0] == 0]


def choices_of(campaign: Campaign) -> Choices | None:
    """None while no result is feasible."""
    goal, log, front = campaign.goal, campaign.log, campaign.leaders.front
    assert front is not None
    if log is None:
        trials = campaign.leaders.front_trials(goal)
    elif campaign.settings.noisy:
        trials = _pooled(goal, log.results())
    else:
        trials = log.some(front.ids.tolist())
    # A swarm may ask for a point twice, but it is one choice.
    trials = list({repr(goal.present(trial.params)): trial for trial in sorted(trials, key=lambda t: -t.id)}.values())
    if not trials:
        return None
    costs = np.array([[outcome.value, *outcome.others] for outcome in map(goal.outcome, trials)])
    rows = np.flatnonzero(fronts.unbeaten(costs))
    rows = rows[np.lexsort(([trials[row].id for row in rows], *costs[rows].T[::-1]))]
    costs, roles = costs[rows], [list[str]() for _ in rows]
    roles[balanced := fronts.balanced(costs)].append(BALANCED)
    for name, row in zip(goal.objectives, costs.argmin(axis=0), strict=True):
        roles[row].append(f"best {name}")
    return Choices([trials[row] for row in rows], costs, balanced, [", ".join(own) for own in roles])


def records(goal: Goal, choices: Choices | None) -> tuple[list[str], list[dict[str, Any]]]:
    """The id, the objectives, the variables, any further outputs, and what is special about the point."""
    columns, rows = table.records(goal, choices.trials if choices else [])
    for cells, role in zip(rows, choices.roles if choices else (), strict=True):
        cells[FRONT] = role
    ordered = dict.fromkeys(["id", *map(goal.column_of, goal.objectives), *columns, FRONT])
    return [name for name in ordered if name not in ("status", "violation")], rows


def growth(campaign: Campaign) -> Floats:
    """Rows of (evaluations, hypervolume), as a share of the box from the present front's best to past its worst."""
    front = campaign.leaders.front
    if front is None or not len(front.ids):
        return np.empty((0, 2))
    extent, snapshots = fronts.extent(front.costs), front.snapshots()
    volumes = [fronts.hypervolume(fronts.scaled(costs, *extent), REFERENCE) for _, costs in snapshots]
    shares = np.maximum.accumulate(volumes) / REFERENCE ** len(extent[0])
    return np.column_stack([[count for count, _ in snapshots], shares])


def standard_errors(goal: Goal, trial: Trial) -> Floats:
    rows = [
        [goal.numbers(each).get(name, math.nan) for name in goal.objectives]
        for each in trial.measurements
        if each.has_worked
    ]
    return (
        np.std(rows, axis=0, ddof=1) / math.sqrt(len(rows)) if len(rows) > 1 else np.full(len(goal.objectives), np.nan)
    )
