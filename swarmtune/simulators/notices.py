"""What a folder knows of the columns that it has been told, so that each is remarked on once."""

from collections.abc import Sequence

from swarmtune.core.campaign import Campaign
from swarmtune.reading.results import Columns
from swarmtune.storage.store import Store
from swarmtune.trials import Trial


def how_to_read(store: Store, campaign: Campaign, value_column: str | None, decimal: str | None) -> Columns:
    goal = campaign.goal
    is_broken = campaign.has_stated_violations and not goal.constraints
    return Columns(value_column, decimal, goal.needed[1:], store.get("outputs") or (), is_broken)


def new_notices(store: Store, how: Columns, taken: Sequence[Trial]) -> list[str]:
    with store.transaction():
        given = store.get("notices") or []
        notices = [notice for notice in how.notices.values() if notice not in given]
        outputs = {*how.outputs, *(name for report in taken for name in report.mean.outputs)}
        if notices or outputs != set(how.outputs):
            store.put(notices=given + notices, outputs=sorted(outputs))
    if how.has_violations and any(report.mean.violations is None and report.mean.has_worked for report in taken):
        notices.append("Earlier results had violations. A new one that gives none counts as feasible.")
    return notices
