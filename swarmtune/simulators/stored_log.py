"""The trial log of an optimization folder."""

import time
from collections.abc import Iterable

from swarmtune.core.trial_log import TrialLog
from swarmtune.storage.store import Layout, Store
from swarmtune.trials import Trial, trial_from_text

TRIALS = "trials (id INTEGER PRIMARY KEY, trial TEXT NOT NULL, asked_at REAL NOT NULL, told_at REAL)"
_STATE = "state (id INTEGER PRIMARY KEY CHECK (id = 0), revision INTEGER NOT NULL, checkpoint BLOB NOT NULL)"
LAYOUT = Layout("optimization", (_STATE, TRIALS), has_many_writers=True, version=3)


class StoredLog(TrialLog):
    def __init__(self, store: Store) -> None:
        super().__init__()
        self._store = store

    def put(self, trials: Iterable[Trial]) -> None:
        now = time.time()
        self._store.each(
            "INSERT INTO trials VALUES (?1, ?2, ?3, ?4) ON CONFLICT (id) DO UPDATE SET trial = ?2, told_at = ?4",
            [(trial.id, trial.to_text(), now, None if trial.is_pending else now) for trial in trials],
        )

    def get(self, id_: int) -> Trial | None:
        return next(iter(self._read("WHERE id = ?", id_)), None)

    def some(self, ids: list[int]) -> list[Trial]:
        return [trial for id_ in ids for trial in self._read("WHERE id = ?", id_)]

    def all(self) -> list[Trial]:
        return self._read("ORDER BY id")

    def _read(self, clause: str, *values: int) -> list[Trial]:
        return [trial_from_text(text) for (text,) in self._store.rows(f"SELECT trial FROM trials {clause}", *values)]

    def state(self) -> None:
        """The database has it, so the checkpoint does not grow."""
