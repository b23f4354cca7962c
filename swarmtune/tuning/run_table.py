"""The table of candidates and runs, and its place in the store."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from swarmtune.spaces.space import Params
from swarmtune.storage.store import Layout, Store
from swarmtune.tuning.stopping.stopper import PLAIN, Detail

BEST_FILE, OPTUNA_FILE = "best.json", "optuna.log"
COUNTED_PHASES = ("search", "final")
DETAILS = "details (candidate INTEGER, row INTEGER, detail TEXT NOT NULL, PRIMARY KEY (row, candidate)) WITHOUT ROWID"

LAYOUT = Layout(
    "study",
    (
        "candidates (id INTEGER PRIMARY KEY, params TEXT NOT NULL)",
        """runs (id INTEGER NOT NULL, phase TEXT NOT NULL, race INTEGER, candidate INTEGER NOT NULL,
            row INTEGER NOT NULL, round INTEGER NOT NULL, instance INTEGER NOT NULL, seed INTEGER NOT NULL,
            cost REAL, seconds REAL, error TEXT, PRIMARY KEY (row, candidate)) WITHOUT ROWID""",
        "races (id INTEGER PRIMARY KEY, record TEXT NOT NULL)",
        "proposals (batch INTEGER PRIMARY KEY, candidates TEXT NOT NULL)",
        DETAILS,
    ),
    (BEST_FILE, OPTUNA_FILE),
    version=3,
)


class Row(NamedTuple):
    """An instance and a seed, the same for every candidate."""

    number: int
    round: int
    instance: int
    seed: int


class PlannedRun(NamedTuple):
    id: int
    phase: str
    race: int | None
    candidate: int
    row: Row
    limit: Any = None  # a cap in seconds, or a StopRule


class Inherited(NamedTuple):
    """What a study had done before it was extended, or under an earlier release. The plan goes on from there."""

    runs: int = 0  # those with a lower id are taken as given, and are not replayed
    races: int = 0
    decisions: int = 0
    rows: int = 0  # lower numbers may have been given out
    used: float = 0  # of the cap, before it was last raised
    champions: Sequence[int] = ()
    finalists: Sequence[int] = ()  # if the final race was under way
    survivors: Sequence[int] = ()  # of the last search
    is_decided: bool = False  # the champion stays the winner, and is only validated
    stale: Sequence[int] = ()  # candidates that no longer lie in the space
    has_new_space: bool = False
    sized_for: int | None = None  # the runs that the search was chosen for, if not the first cap's
    verdict: Mapping[str, Any] = {}  # the last one
    first_fair_row: int = 0  # in validations before it, the defaults always ran first
    in_rounds: bool = False  # its races wait for the end of each round
    is_as_released: bool = False  # its races run a candidate at a time, and its validation has its full size


def stored_inheritance(store: Store) -> Inherited:
    stored = store.get("inherited") or {}
    return Inherited(**{name: stored[name] for name in Inherited._fields if name in stored})


def stored_details(store: Store) -> dict[tuple[int, int], Detail]:
    """By candidate and row, for the runs that have any."""
    rows = store.rows("SELECT candidate, row, detail FROM details") if store.version >= 3 else []
    return {(candidate, row): Detail(**json.loads(detail)) for candidate, row, detail in rows}


def stored_candidates(store: Store) -> list[Params]:
    return [json.loads(params) for (params,) in store.rows("SELECT params FROM candidates ORDER BY id")]


class RunTable:
    """Reads what the store has, so that a resumed study replays without running or proposing anything twice."""

    def __init__(self, store: Store, as_cost: Callable[[float], float]) -> None:
        """The store keeps the target's own values, and `costs` has them after `as_cost`."""
        self._store, self._as_cost = store, as_cost
        self.candidates = stored_candidates(store)
        self._numbers = {_key(params): number for number, params in enumerate(self.candidates)}
        self._candidates_saved = len(self.candidates)
        self.costs: dict[tuple[int, int], float] = {}
        self.seconds: dict[tuple[int, int], float] = {}
        for candidate, row, cost, seconds in store.rows("SELECT candidate, row, cost, seconds FROM runs"):
            self.costs[candidate, row] = math.nan if cost is None else as_cost(cost)
            self.seconds[candidate, row] = seconds or 0.0
        self.details = stored_details(store)
        self.decisions: dict[int, Any] = {n: json.loads(made) for n, made in store.rows("SELECT * FROM proposals")}
        self.inherited = stored_inheritance(store)
        self._unsaved: dict[str, list[tuple[Any, ...]]] = {"runs": [], "proposals": [], "details": []}
        self._unsaved_races: dict[int, dict[str, Any]] = {}

    def candidate(self, params: Params) -> int:
        """The number of these parameters, new if need be."""
        number = self._numbers.setdefault(_key(params), len(self.candidates))
        if number == len(self.candidates):
            self.candidates.append(params)
        return number

    def has(self, run: PlannedRun) -> bool:
        return (run.candidate, run.row.number) in self.costs

    def inherited_runs(self) -> list[PlannedRun]:
        columns = "id, phase, race, candidate, row, round, instance, seed"
        found = self._store.rows(f"SELECT {columns} FROM runs WHERE id < ? ORDER BY id", self.inherited.runs)
        return [PlannedRun(run[0], run[1], run[2], run[3], Row(*run[4:])) for run in found]

    def earlier_validation(self) -> dict[Row, set[int]]:
        """The rows of earlier validations that a new one may count, and who has run on each."""
        query = (
            "SELECT row, round, instance, seed, candidate FROM runs WHERE phase = 'validation' AND row BETWEEN ? AND ?"
        )
        rows: dict[Row, set[int]] = {}
        for *row, candidate in self._store.rows(query, self.inherited.first_fair_row, self.inherited.rows - 1):
            rows.setdefault(Row(*row), set()).add(candidate)
        return dict(sorted(rows.items()))

    def add_decision(self, number: int, made: Any) -> None:
        text = json.dumps(made)
        self.decisions[number] = json.loads(text)  # as a resumed study will see it
        self._unsaved["proposals"].append((number, text))

    def add_run(self, run: PlannedRun, cost: float, seconds: float | None, error: str | None, detail: Detail) -> None:
        cost = cost if math.isfinite(cost) else math.nan  # which SQLite stores as NULL
        self.costs[run.candidate, run.row.number] = self._as_cost(cost)
        self.seconds[run.candidate, run.row.number] = seconds or 0.0
        self._unsaved["runs"].append((run.id, run.phase, run.race, run.candidate, *run.row, cost, seconds, error))
        if detail != PLAIN:
            self.details[run.candidate, run.row.number] = detail
            self._unsaved["details"].append((run.candidate, run.row.number, json.dumps(detail.stored())))

    def add_race(self, number: int, record: dict[str, Any]) -> None:
        self._unsaved_races[number] = record

    def commit(self, **meta: Any) -> None:
        new = range(self._candidates_saved, len(self.candidates))
        with self._store.transaction():
            self._store.replace("candidates", [(n, json.dumps(self.candidates[n])) for n in new])
            for name, rows in self._unsaved.items():
                self._store.replace(name, rows)
            self._store.replace("races", [(n, json.dumps(record)) for n, record in self._unsaved_races.items()])
            self._store.put(**meta)
        self._unsaved_races.clear()
        self._candidates_saved = len(self.candidates)
        for rows in self._unsaved.values():
            rows.clear()


def _key(params: Params) -> str:
    return json.dumps(params, sort_keys=True)
