"""Running a few candidates side by side on fresh seeds, and comparing two of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.tuning.racing.scheduler import RunScheduler, Stage
from swarmtune.tuning.run_table import Row
from swarmtune.tuning.verdict.validation import group_gain, tempered


def issue_round(scheduler: RunScheduler, phase: str, entrants: Sequence[int], rows: Sequence[Row]) -> Stage[bool]:
    """Whether there was time for it."""
    turns = list(scheduler.in_fair_order(list(dict.fromkeys(entrants)), rows))
    missing = sum(not scheduler.has_run(*turn) for turn in turns)
    if missing and not (yield from scheduler.room("validation", missing, lagged=False)):
        return False
    for candidate, row in turns:
        scheduler.issue(phase, candidate, [row])
    return True


def costs_by_round(scheduler: RunScheduler, entrants: Sequence[int], rounds: Sequence[Sequence[Row]]) -> Floats:
    """(rounds, instances, entrants)."""
    return np.array([scheduler.costs(entrants, rows) for rows in rounds])


def gain_between(
    scheduler: RunScheduler, baseline: Floats, challenger: Floats, is_exact: bool, is_held_out: bool = False
) -> dict[str, Any]:
    """From two (rounds, instances) tables of costs."""
    costs = np.array([baseline, challenger])
    pair = tempered(scheduler.scored(costs), np.isnan(costs))
    return group_gain(pair[0], pair[1], scheduler.settings.score, is_blind=is_exact, is_held_out=is_held_out)
