"""What a folder knows of the columns that it has been told, so that each is remarked on once."""

import math
from collections.abc import Sequence

from swarmtune.core.settings import Settings
from swarmtune.reading.results import Reading, Told
from swarmtune.storage.store import Store


def how_to_read(store: Store, settings: Settings, value_column: str | None, decimal: str | None) -> Reading:
    is_broken = not settings.constraints and bool(store.rows("SELECT 1 FROM evaluations WHERE violation > 0 LIMIT 1"))
    return Reading(value_column, decimal, settings.needed_outputs, store.get("outputs") or (), is_broken)


def new_notices(store: Store, how: Reading, taken: Sequence[Told]) -> list[str]:
    with store.transaction():
        given = store.get("notices") or []
        notices = [notice for notice in how.notices.values() if notice not in given]
        outputs = {*how.outputs, *(name for told in taken for name in told.outputs)}
        if notices or outputs != set(how.outputs):
            store.put(notices=given + notices, outputs=sorted(outputs))
    if how.has_violations and any(told.violations is None and math.isfinite(told.value) for told in taken):
        notices.append("Earlier results had violations. A new one that gives none counts as feasible.")
    return notices
