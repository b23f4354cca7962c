"""Changing a run: which settings may change, and the counts that it takes along."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarmtune.core.campaign import Campaign, Past
from swarmtune.core.evaluations import Evaluated
from swarmtune.core.settings import Settings
from swarmtune.errors import SwarmtuneError
from swarmtune.storage.changes import refuse_changes
from swarmtune.storage.files import PathLike
from swarmtune.strategies.tally import history_marks

_EXTENDABLE = ("budget", "target", "stall")


def _lasting(settings: Settings, stored: Settings, free: Sequence[str]) -> dict[str, Any]:
    """What no extension may change."""
    described = {name: value for name, value in settings.describe().items() if name not in free}
    bounds = described.pop("bounds")
    if not isinstance(bounds, Mapping):
        return described | {"variables": len(bounds)}
    for name, variable in bounds.items():
        variable.pop("low", None), variable.pop("high", None)
        if "choices" in variable and name in stored.variables:  # further choices may follow the old ones
            variable["choices"] = variable["choices"][: stored.variables[name].count]
    return described | {"space": bounds, "order of the variables": list(bounds)}


def is_extension(place: PathLike | None, stored: Settings, wanted: Settings, extend: bool) -> bool:
    """Whether the wanted settings extend the stored ones, rather than repeat them. Any other change is refused."""
    derived = [s.params.derived_defaults(len(s.box), s.goal.budget) for s in (stored, wanted)]
    free = [*_EXTENDABLE, "max_seconds", *(name for name, value in derived[0].items() if derived[1].get(name) != value)]
    refuse_changes(place, _lasting(stored, stored, free), _lasting(wanted, stored, free))
    before, now = (json.loads(json.dumps(s.describe() | {"max_seconds": None})) for s in (stored, wanted))
    if not extend:
        refuse_changes(
            place, before, now, "Repeat those settings to resume it, or add --extend (extend=True) to go on."
        )
    return before != now


def restart(campaign: Campaign, settings: Settings, results: Sequence[Evaluated] | None) -> None:
    """Go on under these settings from all the `results`, or without them from what the search remembers."""
    from swarmtune.core.result import result_of  # which loads SciPy

    if settings.goal.budget < campaign.next_id:
        raise SwarmtuneError(f"the budget is the new total, and {campaign.next_id} points have been handed out.")
    so_far = result_of(campaign, is_done=False)
    past = Past(nfev=so_far.nfev, nfail=so_far.nfail, nit=so_far.nit, spent=so_far.spent)
    if results is None:
        past.history = so_far.history.tolist()
    else:
        asked = [result for result in results if result.id >= 0]
        past.spent["earlier searches"] = past.spent.get("earlier searches", 0) + len(asked) - so_far.nfev
        past.spent = {part: count for part, count in past.spent.items() if count}
        past.nfev, past.nfail = len(asked), sum(result.has_failed for result in asked)
        past.history = _history(settings, results)
    campaign.restart(settings, campaign.remembered() if results is None else results, past)


def _history(settings: Settings, results: Sequence[Evaluated]) -> list[list[float]]:
    """The best feasible value so far, among the results that still count."""
    sign, count = settings.goal.sign, sum(result.id >= 0 for result in results)
    if not count:
        return []
    costs = [sign * r.value if not (r.has_failed or r.violation) and settings.admits(r) else math.nan for r in results]
    best = sign * np.fmin.accumulate(costs)[-count:]
    return [[mark, best[mark - 1]] for mark in history_marks(count).tolist()]
