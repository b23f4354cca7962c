"""Taking over an optimization folder of format 1 or 2."""

import json
import math
import re

from swarmtune.core import checkpoint
from swarmtune.core.goal import Goal
from swarmtune.core.migration import old_measurement
from swarmtune.core.optimizer import campaign_of, from_bytes, stored_settings, to_bytes
from swarmtune.simulators.stored_log import LAYOUT, TRIALS, StoredLog
from swarmtune.storage.store import Store
from swarmtune.strategies.protocol import EARLIER
from swarmtune.trials import Trial


def migrate(store: Store, content: bytes, source: str) -> None:
    """Inside a transaction. `content` is the folder's checkpoint."""
    state = checkpoint.unpack(content, source)
    with checkpoint.opening(source):
        settings = stored_settings(state)
    part = settings.algorithm.name if settings.is_plain_swarm else ""
    parts = {
        int(id_) + state.get("past", [{}])[0].get("next_id", 0): e["part"] for id_, e in state.get("out", {}).items()
    }
    store.rows(f"CREATE TABLE {TRIALS}")
    store.rows("CREATE TABLE IF NOT EXISTS details (id INTEGER PRIMARY KEY, record TEXT)")  # format 1 has none
    columns = "asked_at, told_at, id, status, params, value, violation, error, record"
    rows = []
    for asked_at, told_at, id_, *row in store.rows(f"SELECT {columns} FROM evaluations LEFT JOIN details USING (id)"):
        trial = _trial(settings.goal, id_, *row)._replace(part=EARLIER if id_ < 0 else parts.get(id_, part))
        rows.append((id_, trial.to_text(), asked_at, told_at))
    store.replace("trials", rows)
    for table in ("evaluations", "details"):
        store.rows(f"DROP TABLE {table}")
    opt = from_bytes(content, source, log=StoredLog(store))
    for notice in store.get("notices") or ():
        if found := re.fullmatch(r"The column ['\"](.*)['\"] is read as the value\.", notice):
            campaign_of(opt).name_value(found[1])
    store.rows("UPDATE state SET revision = revision + 1, checkpoint = ?", to_bytes(opt))
    store.mark_version(LAYOUT.version)


def _trial(
    goal: Goal, id_: int, status: str, point: str, value: float | None, violation: float | None, error: str, record: str
) -> Trial:
    params, details = json.loads(point), json.loads(record or "{}")
    if status == "pending":
        return Trial(id_, params)
    constraints = details.get("constraints", [violation] if violation else [])
    measured = old_measurement(
        goal, params, math.nan if value is None else value, constraints, details.get("outputs", {})
    )
    return Trial(
        id_,
        params,
        [measured._replace(error=error)],
        asked=details.get("asked"),
        is_warm_start=status == "earlier",
        replaced=details.get("replaced", ()),
    )
