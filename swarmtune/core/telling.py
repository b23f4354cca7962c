"""What a caller can tell a run besides plain results: corrections, other points, a new budget and new bounds."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from swarmtune.core.campaign import Campaign
from swarmtune.core.evaluations import Evaluated, EvaluationLog
from swarmtune.core.requirements import Requirements
from swarmtune.core.revision import is_extension, restart
from swarmtune.core.settings import MOST_EVALUATIONS, Settings
from swarmtune.core.told import as_ids, refuse_repeats, refuse_unless_pending
from swarmtune.core.warm_start import checked_results, note_those_left_out, rows_of
from swarmtune.errors import SwarmtuneError, whole_number
from swarmtune.spaces.space import as_box, as_space, box_space


def log_of(campaign: Campaign) -> EvaluationLog:
    if campaign.log is None:
        raise SwarmtuneError("this run has not kept its evaluations; start one with keep_evaluations=True.")
    return campaign.log


def tell(campaign: Campaign, ids: Any, values: Any, violations: Any, outputs: Any, as_run: Any, replace: bool) -> None:
    ids, (pending, asked) = as_ids(ids), campaign.pending()
    known = log_of(campaign).by_id if replace else {}
    refuse_repeats(ids)
    refuse_unless_pending(np.array([id_ for id_ in ids if id_ not in known], np.int64), pending, campaign.next_id)
    places = dict(zip(pending.tolist(), asked, strict=True))
    rows = np.array([known[id_].row if id_ in known else places[id_] for id_ in ids.tolist()])
    if as_run is not None:
        rows = rows_of("as_run", as_run, campaign.settings.variables)
        if len(rows) != len(ids):
            raise SwarmtuneError(f"as_run has {len(rows)} points for {len(ids)} ids.")
    results = checked_results(
        campaign.settings, ids.tolist(), rows, values, violations, _with_known(outputs, ids, known)
    )
    for k, result in enumerate(results):
        if old := known.get(result.id):
            if violations is None and old.violation and not campaign.settings.constraints:
                raise SwarmtuneError(f"id {old.id} broke a constraint; give its violations again, with the new value.")
            results[k] = result._replace(replaced=[*old.replaced, old.value])
    take(campaign, results, lambda: log_of(campaign).in_order())


def _with_known(outputs: Any, ids: np.ndarray, known: Mapping[int, Evaluated]) -> Any:
    """A correction of the value alone leaves the outputs as they were."""
    return (
        [known[id_].outputs if id_ in known else {} for id_ in ids.tolist()] if outputs is None and known else outputs
    )


def take(campaign: Campaign, results: Sequence[Evaluated], stored: Callable[[], list[Evaluated]]) -> None:
    """Results of pending points, and corrections. `stored` gives all results so far, should the search start anew."""
    asked = dict(zip(*campaign.pending(), strict=True))
    moved = [r for r in results if r.id in asked and list(r.row) != asked[r.id].tolist()]
    moved = [r for r in moved if not campaign.settings.is_same_point(np.array(r.row), asked[r.id])]
    if all(r.id in asked for r in results) and all(campaign.is_near(r, asked[r.id]) for r in moved):
        campaign.take(results, moved)
        return
    everything = {result.id: result for result in (*stored(), *results)}
    restart(campaign, campaign.settings, [everything[id_] for id_ in sorted(everything)])
    if campaign.log is not None:
        campaign.log.add(results)


def add(campaign: Campaign, points: Any, values: Any, violations: Any, outputs: Any) -> None:
    rows, first = rows_of("points", points, campaign.settings.variables), -campaign.past.added - 1
    results = checked_results(campaign.settings, range(first, first - len(rows), -1), rows, values, violations, outputs)
    note_those_left_out(campaign.settings, results)
    campaign.past.added += len(results)
    campaign.add(results)


def extend(campaign: Campaign, budget: int | None, bounds: Any) -> None:
    settings = wanted = campaign.settings
    if budget is not None:
        goal = settings.goal._replace(budget=whole_number("budget", budget, 1, MOST_EVALUATIONS))
        wanted = dataclasses.replace(wanted, goal=goal)
    if bounds is not None:
        space = as_space(bounds) if isinstance(bounds, Mapping) else None
        box = as_box(bounds) if space is None else space.box
        requires = settings.requires and Requirements(settings.requires.given, space or box_space(box), bool(space))
        wanted = dataclasses.replace(wanted, space=space, box=box, requires=requires)
    go_on(campaign, wanted, "the run", extend=True)


def go_on(campaign: Campaign, wanted: Settings, place: Any, *, extend: bool) -> None:
    """Under the same settings, or with `extend` under extended ones."""
    if is_extension(place, campaign.settings, wanted, extend):
        restart(campaign, wanted, None if campaign.log is None else campaign.log.in_order())
