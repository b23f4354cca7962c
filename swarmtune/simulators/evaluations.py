"""The tables of an optimization folder: a row per point, and the details that only some points have."""

import json
import math
import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from swarmtune.core.evaluations import Evaluated
from swarmtune.spaces.space import Params, Space
from swarmtune.storage.store import Layout, Store

_DETAILS = "details (id INTEGER PRIMARY KEY, record TEXT NOT NULL)"
LAYOUT = Layout(
    "optimization",
    (
        "state (id INTEGER PRIMARY KEY CHECK (id = 0), revision INTEGER NOT NULL, checkpoint BLOB NOT NULL)",
        """evaluations (id INTEGER PRIMARY KEY, params TEXT NOT NULL, status TEXT NOT NULL, value REAL, violation REAL,
            asked_at REAL NOT NULL, told_at REAL, error TEXT)""",
        _DETAILS,
    ),
    has_many_writers=True,
)


class Stored(NamedTuple):
    id: int
    status: str  # "pending", "ok" or "failed"; or "earlier" for a warm start's result
    value: float  # NaN unless it has succeeded
    violation: float
    params: Params
    error: str | None
    # Any of: constraints, outputs, replaced (a list of what it was before), asked (the point, if another was run).
    details: dict[str, Any]

    def evaluated(self, space: Space) -> Evaluated:
        constraints = self.details.get("constraints", [self.violation])
        return Evaluated(
            self.id, space.row(self.params).tolist(), self.value, constraints, self.details.get("outputs", {})
        )


def has_details(store: Store) -> bool:
    """Format 1 has no such table."""
    return bool(store.rows("SELECT 1 FROM sqlite_master WHERE name = 'details'"))


def add_details_table(store: Store) -> None:
    store.rows(f"CREATE TABLE {_DETAILS}")


def read(store: Store, where: str = "1", *values: Any) -> list[Stored]:
    details, joined = ("record", "LEFT JOIN details USING (id)") if has_details(store) else ("NULL", "")
    columns = f"id, status, value, violation, params, error, {details}"
    return [
        Stored(
            id_,
            status,
            math.nan if value is None else value,
            broken or 0.0,
            json.loads(params),
            error,
            json.loads(more or "{}"),
        )
        for id_, status, value, broken, params, error, more in store.rows(
            f"SELECT {columns} FROM evaluations {joined} WHERE {where} ORDER BY id", *values
        )
    ]


def write_pending(store: Store, points: Iterable[tuple[int, Params]]) -> None:
    rows = [(id_, json.dumps(params), time.time()) for id_, params in points]
    store.each("INSERT INTO evaluations (id, params, status, asked_at) VALUES (?, ?, 'pending', ?)", rows)


def as_stored(result: Evaluated, space: Space, error: str | None = None, **details: Any) -> Stored:
    status, value, violation = (
        ("failed", math.nan, 0.0) if result.has_failed else ("ok", result.value, result.violation)
    )
    is_summed = result.has_failed or list(result.constraints) in ([], [violation])
    details |= {"constraints": None if is_summed else list(result.constraints), "outputs": dict(result.outputs)}
    kept = {key: entry for key, entry in details.items() if entry}
    return Stored(result.id, status, value, violation, space.named(np.array(result.row)), error, kept)


def write(store: Store, results: Sequence[Stored]) -> None:
    store.each(
        """INSERT INTO evaluations VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?6, ?7) ON CONFLICT (id)
        DO UPDATE SET params = ?2, status = ?3, value = ?4, violation = ?5, told_at = ?6, error = ?7""",
        [(r.id, json.dumps(r.params), r.status, r.value, r.violation, time.time(), r.error) for r in results],
    )
    store.replace("details", [(r.id, json.dumps(r.details)) for r in results if r.details])
