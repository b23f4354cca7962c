"""What a folder knows of the columns that it has been told, so that each keeps its meaning and is remarked on once."""

from collections.abc import Sequence

from swarmtune.core.campaign import Campaign
from swarmtune.core.goal import Goal
from swarmtune.reading.results import Columns
from swarmtune.storage.store import Store
from swarmtune.trials import VALUE, Trial


def columns_for(goal: Goal, value_column: str | None, decimal: str | None) -> Columns:
    return Columns(
        value_column,
        decimal,
        objectives=list(map(goal.column_of, goal.objectives)),
        needed=[name for name in goal.needed if goal.column_of(name) != VALUE],
        has_limits=bool(goal.constraints),
        value_names=goal.value_names,
    )


def how_to_read(store: Store, campaign: Campaign, how: Columns) -> Columns:
    """Adds what the folder remembers."""
    how.outputs = [name for name in campaign.measured if name != VALUE]
    how.notes, how.ignored = store.get("notes") or (), campaign.removed
    how.has_violations = campaign.has_stated_violations and not campaign.goal.constraints
    return how


def new_notices(store: Store, how: Columns, taken: Sequence[Trial]) -> list[str]:
    with store.transaction():
        given = store.get("notices") or []
        notices = [notice for notice in how.notices.values() if notice not in given]
        notes = {*how.notes, *(name for report in taken for name in report.notes)}
        if notices or notes != set(how.notes):
            store.put(notices=given + notices, notes=sorted(notes))
    results = [report.mean for report in taken if not report.is_pending]
    if how.has_violations and any(measured.violations is None and measured.has_worked for measured in results):
        notices.append("Earlier results had violations. A new one that gives none counts as feasible.")
    return notices + how.warnings
