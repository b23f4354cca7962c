"""An optimizer that lives in a folder. Each ask and each tell is one transaction, from any number of processes."""

import contextlib
import hashlib
import json
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, Self

from swarmtune.algorithms import AUTO
from swarmtune.core.batch import Batch, params_by_id
from swarmtune.core.optimizer import Optimizer, from_bytes, settings_of, to_bytes
from swarmtune.errors import SwarmtuneError
from swarmtune.files import PathLike
from swarmtune.reading.results import Told
from swarmtune.space import Space
from swarmtune.store import DATABASE, Layout, Store

LAYOUT = Layout(
    "optimization",
    (
        "state (id INTEGER PRIMARY KEY CHECK (id = 0), revision INTEGER NOT NULL, checkpoint BLOB NOT NULL)",
        """evaluations (id INTEGER PRIMARY KEY, params TEXT NOT NULL, status TEXT NOT NULL, value REAL, violation REAL,
            asked_at REAL NOT NULL, told_at REAL, error TEXT)""",
    ),
)
OWN_COLUMNS = ("id", "status", "value", "violation")
# A spreadsheet keeps 15 digits, so a result that has been through one is still the same result.
_SAME = 1e-14


def stored_optimizer(store: Store) -> Optimizer:
    found = store.rows("SELECT checkpoint FROM state")
    return from_bytes(found[0][0] if found else b"", f"the optimizer in {store.folder}/{DATABASE}")


class OptimizerFolder:
    """The state is one checkpoint of bounded size, so a call costs no more as the results pile up."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._cached: tuple[int, Optimizer] | None = None

    @classmethod
    def open(cls, folder: PathLike) -> Self:
        return cls(Store.open(folder, LAYOUT.kind))

    @classmethod
    def start(cls, folder: PathLike, algo: str, space: Space, command: str | None = None, **options: Any) -> Self:
        """A new folder, or the existing one if it has the same settings."""
        for name in space:
            if name.casefold() in OWN_COLUMNS:
                raise SwarmtuneError(f"a variable cannot be named {name!r}: the tables of results use that column.")
        opt = Optimizer(algo, space, **options)
        starts = json.dumps([options.get("guesses"), options.get("evaluated")])
        settings = settings_of(opt).describe() | {"start": hashlib.sha256(starts.encode()).hexdigest()[:12]}
        settings["space"] = settings.pop("bounds")
        started = cls(Store.start(folder, LAYOUT, settings, {"state": (0, 0, to_bytes(opt))}, command=command))
        if opt.parallel is not None:
            with started._optimizer(write=True) as stored:
                stored.parallel = opt.parallel
        return started

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.store.close()

    @contextlib.contextmanager
    def _optimizer(self, *, write: bool) -> Iterator[Optimizer]:
        cached, self._cached = self._cached, None  # after an error it may differ from what is stored
        with self.store.transaction(write=write):
            revision = self.store.rows("SELECT coalesce(max(revision), 0) FROM state")[0][0]
            opt = cached[1] if cached is not None and cached[0] == revision else stored_optimizer(self.store)
            before = self.store.changes, opt.parallel
            yield opt
            if (self.store.changes, opt.parallel) != before:
                revision += 1
                self.store.rows("UPDATE state SET revision = ?, checkpoint = ?", revision, to_bytes(opt))
        self._cached = revision, opt

    def peek(self) -> Optimizer:
        """The optimizer as it is now, for reading."""
        with self._optimizer(write=False) as opt:
            return opt

    def ask(self, n: int | None = None, parallel: int | None = None) -> Batch:
        """`parallel` tells auto how many points may be under way from now on."""
        with self._optimizer(write=True) as opt:
            if parallel is not None and opt.algorithm == AUTO:
                opt.parallel = parallel
            batch = opt.ask(n)
            rows = [(id_, json.dumps(params), time.time()) for id_, params in params_by_id(batch)]
            self.store.each("INSERT INTO evaluations (id, params, status, asked_at) VALUES (?, ?, 'pending', ?)", rows)
        return batch

    def tell(self, results: Sequence[Told]) -> int:
        """Take all of the results or none, and give the number that were new."""
        with self._optimizer(write=True) as opt:
            new: dict[int, Told] = {}
            for told in map(_normalised, results):
                earlier = new.get(told.id) or self._stored_result(told)
                if earlier is None:
                    new[told.id] = told
                elif not _agree(earlier, told):
                    raise SwarmtuneError(
                        f"{told.origin}id {told.id} has already been told as {_spelt(earlier)}, which conflicts with "
                        f"{_spelt(told)}. Nothing was taken."
                    )
            opt.tell(list(new), [told.value for told in new.values()], [told.violation for told in new.values()])
            self.store.each(
                "UPDATE evaluations SET status = ?, value = ?, violation = ?, told_at = ?, error = ? WHERE id = ?",
                [
                    ("failed" if math.isnan(t.value) else "ok", t.value, t.violation, time.time(), t.error, t.id)
                    for t in new.values()
                ],
            )
        return len(new)

    def _stored_result(self, told: Told) -> Told | None:
        found = self.store.rows("SELECT status, value, violation FROM evaluations WHERE id = ?", told.id)
        if not found:
            raise SwarmtuneError(
                f"{told.origin}id {told.id} was never asked in {self.store.folder}. Nothing was taken."
            )
        status, value, violation = found[0]
        return None if status == "pending" else Told(told.id, math.nan if value is None else value, violation)


def _normalised(told: Told) -> Told:
    has_failed = not (math.isfinite(told.value) and math.isfinite(told.violation))
    return told._replace(value=math.nan, violation=0.0) if has_failed else told


def _agree(a: Told, b: Told) -> bool:
    if math.isnan(a.value) or math.isnan(b.value):
        return math.isnan(a.value) and math.isnan(b.value)
    return math.isclose(a.value, b.value, rel_tol=_SAME) and math.isclose(a.violation, b.violation, rel_tol=_SAME)


def _spelt(told: Told) -> str:
    if math.isnan(told.value):
        return "failed"
    return f"{told.value!r} with violation {told.violation!r}" if told.violation else repr(told.value)
