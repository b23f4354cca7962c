"""Naming whatever is left out of the search or of the best, with its reason."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from swarmtune.core.goal import Goal
from swarmtune.core.leaders import MOST_NAMED
from swarmtune.spaces.space import Params, shown
from swarmtune.trials import Measurement, Trial

_log = logging.getLogger("swarmtune")


def reason_text(reason: str, count: int, ids: Sequence[int]) -> str:
    more = f" and {count - len(ids):,} more" if count > len(ids) else ""
    return f"{reason} ({'id' if count == 1 else 'ids'} {', '.join(map(str, ids))}{more})"


def _grouped(reasons: Mapping[int, str | None]) -> str:
    ids: dict[str, list[int]] = {}
    for id_, reason in reasons.items():
        if reason is not None:
            ids.setdefault(reason, []).append(id_)
    return "; ".join(reason_text(reason, len(own), own[:MOST_NAMED]) for reason, own in ids.items())


def name_left_out(goal: Goal, trials: Sequence[Trial]) -> None:
    results = {trial.id: goal.why_left_out(trial) for trial in trials if not trial.is_pending}
    if count := sum(reason is not None for reason in results.values()):
        _log.warning(
            "%d of %d results are left out of the search and cannot be the best, but stay in the history: %s.",
            *(count, len(results), _grouped(results)),
        )
    if pending := _grouped({trial.id: goal.why_not_asked(trial) for trial in trials if trial.is_pending}):
        _log.warning("Some pending points will not count when they are told: %s.", pending)


def usable_guesses(
    goal: Goal, guesses: Sequence[Params], known: Sequence[Mapping[str, Any]] = (), *, quiet_if_known: bool = False
) -> list[Params]:
    """Those that will be handed out. Of the others it says why not."""
    usable: list[Params] = []
    tried = [goal.present(params) for params in known] if guesses else []
    for guess in guesses:
        reason = goal.why_outside(guess)
        if goal.present(guess) in tried:
            if not quiet_if_known:
                _log.warning("The guess %s is not evaluated: it has a result already.", shown(guess))
        elif reason is None:
            usable.append(guess)
        elif (
            goal.requires is not None
            and goal.why_out_of_bounds(guess) is None
            and goal.requires.breaks_only_equalities(goal.row(guess))
        ):
            _log.warning("The guess %s is moved to the nearest point that is allowed: %s.", shown(guess), reason)
            usable.append(guess)
        else:
            _log.warning("The guess %s is not evaluated: %s.", shown(guess), reason)
    return usable


def given_up(goal: Goal, pending: Iterable[Trial]) -> list[Trial]:
    """Reports on the pending points that a loop must not run, since the goal has ruled them out meanwhile."""
    reasons = {trial.id: reason for trial in pending if (reason := goal.why_not_asked(trial))}
    if reasons:
        _log.warning("Some pending points are given up, and not run: %s.", _grouped(reasons))
    return [Trial(id_, {}, [Measurement(math.nan)]) for id_ in reasons]


def name_lapsing_sums(goal: Goal) -> None:
    parts = goal.requires.linear_parts() if goal.requires else []
    for name in sorted({name for part in parts if len(part[0]) > 2 for name in part[0] if goal.variables[name].when}):
        _log.warning(
            "A rule in `requires` adds up %s, and does not apply at all to points where that does not exist.", name
        )
