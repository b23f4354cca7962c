"""An optimizer that lives in a folder. Each change is one transaction, from any number of processes."""

import contextlib
import hashlib
import json
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, Self

from swarmtune.algorithms import AUTO
from swarmtune.core import revision, telling
from swarmtune.core.batch import Batch, params_by_id
from swarmtune.core.evaluations import OWN_COLUMNS, Evaluated
from swarmtune.core.optimizer import Optimizer, campaign_of, from_bytes, limit_time, settings_of, to_bytes
from swarmtune.core.warm_start import earlier_results, note_those_left_out
from swarmtune.errors import SwarmtuneError
from swarmtune.reading.results import Told
from swarmtune.simulators import evaluations
from swarmtune.simulators.checking import agree, as_evaluated, conflict, point_of
from swarmtune.simulators.evaluations import LAYOUT, Stored
from swarmtune.spaces.space import Space
from swarmtune.storage.changes import refuse_changes
from swarmtune.storage.files import PathLike
from swarmtune.storage.store import DATABASE, Store, stored_entry
from swarmtune.strategies.protocol import EARLIER


def stored_optimizer(store: Store) -> Optimizer:
    found = store.rows("SELECT checkpoint FROM state")
    opt = from_bytes(found[0][0] if found else b"", f"the optimizer in {store.folder}/{DATABASE}")
    limit_time(opt, None, 0.0)  # a time limit belongs to one call
    return opt


def described(opt: Optimizer, start: str) -> dict[str, Any]:
    settings = settings_of(opt).describe() | {"start": start, "max_seconds": None}
    settings["space"] = settings.pop("bounds")
    return settings


@contextlib.contextmanager
def _taking_nothing(told: Told) -> Iterator[None]:
    try:
        yield
    except SwarmtuneError as error:
        raise SwarmtuneError(f"{told.origin}{error} Nothing was taken.") from None


class OptimizerFolder:
    """The state is one checkpoint of bounded size, so a call costs no more as the results pile up."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._cached: tuple[int, Optimizer] | None = None
        self._time_limit: tuple[float | None, float] = None, 0.0

    @classmethod
    def open(cls, folder: PathLike) -> Self:
        return cls(Store.open(folder, LAYOUT.kind, write=True))

    @classmethod
    def start(
        cls, folder: PathLike, algo: str, space: Space, command: str | None = None, extend: bool = False, **options: Any
    ) -> Self:
        """A new folder, or the existing one if it has the same settings. `extend` allows another budget and bounds."""
        for name in space:
            if name.casefold() in OWN_COLUMNS:
                raise SwarmtuneError(f"a variable cannot be named {name!r}: the tables of results use that column.")
        opt, evaluated = Optimizer(algo, space, keep_evaluations=False, **options), options.get("evaluated")
        starts = json.dumps([options.get("guesses"), evaluated and evaluated[:3]])
        settings = described(opt, hashlib.sha256(starts.encode()).hexdigest()[:12])
        earlier = earlier_results(settings_of(opt), evaluated) if evaluated else []
        if stored_entry(folder, "kind") is None:
            if extend:
                raise SwarmtuneError(f"there is no optimization in {folder} to extend.")

            def fill(store: Store) -> None:
                store.replace("state", [(0, 0, to_bytes(opt))])
                evaluations.write(store, [_as_earlier(result, space) for result in earlier])

            Store.start(folder, LAYOUT, settings, fill, command=command).close()
        Store.open(folder, LAYOUT.kind, advice="give another path").close()
        started = cls.open(folder)
        with contextlib.ExitStack() as on_failure:
            on_failure.enter_context(started)
            started._resume(opt, settings, earlier if extend else None, command)
            on_failure.pop_all()
        started._time_limit = settings_of(opt).max_seconds, time.monotonic()
        return started

    def _resume(
        self, wanted: Optimizer, settings: dict[str, Any], earlier: list[Evaluated] | None, command: Any
    ) -> None:
        """`earlier` is None unless it may be extended."""
        store = self.store
        with self._optimizer(write=True) as opt:
            is_extended = revision.is_extension(
                store.folder, settings_of(opt), settings_of(wanted), earlier is not None
            )
            if earlier is None:
                refuse_changes(store.folder, {"start": store.get("settings")["start"]}, {"start": settings["start"]})
            elif is_extended or store.get("settings")["start"] != settings["start"]:
                self._migrate(opt)
                if is_extended:
                    revision.restart(
                        campaign_of(opt), settings_of(wanted), self._results(settings_of(wanted).variables)
                    )
                self._add(opt, [_as_earlier(result, settings_of(opt).variables) for result in earlier])
                store.put(settings=settings, command=command)
            opt.parallel = wanted.parallel or opt.parallel

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.store.close()

    @contextlib.contextmanager
    def _optimizer(self, *, write: bool) -> Iterator[Optimizer]:
        cached, self._cached = self._cached, None  # after an error it may differ from what is stored
        with self.store.transaction(write=write):
            number = self.store.rows("SELECT coalesce(max(revision), 0) FROM state")[0][0]
            opt = cached[1] if cached is not None and cached[0] == number else stored_optimizer(self.store)
            limit_time(opt, *self._time_limit)
            before = self.store.changes, opt.parallel
            yield opt
            if (self.store.changes, opt.parallel) != before:
                self._migrate(opt)
                number += 1
                self.store.rows("UPDATE state SET revision = ?, checkpoint = ?", number, to_bytes(opt))
        self._cached = number, opt

    def _migrate(self, opt: Optimizer) -> None:
        """Format 1 has a warm start's results only in the optimizer, so the best of them is put on record."""
        if not evaluations.has_details(self.store):
            evaluations.add_details_table(self.store)
            self.store.mark_version(LAYOUT.version)
            if opt.result.found_by == EARLIER:
                best = campaign_of(opt).remembered()[0]._replace(id=-1)
                evaluations.write(self.store, [_as_earlier(best, settings_of(opt).variables)])

    def _results(self, space: Space) -> list[Evaluated]:
        return [row.evaluated(space) for row in evaluations.read(self.store, "status != 'pending'")]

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
            evaluations.write_pending(self.store, params_by_id(batch))
        return batch

    def tell(self, results: Sequence[Told], *, replace: bool = False, as_run: bool = False) -> int:
        """Take all of the results or none, and give the number that were new or corrected."""
        with self._optimizer(write=True) as opt:
            new: dict[int, Stored] = {}
            for told in results:
                with _taking_nothing(told):
                    checked = self._checked(told, opt, replace, as_run)
                    if checked is not None and not agree(new.setdefault(told.id, checked), checked):
                        raise SwarmtuneError(f"id {told.id} is there twice, and one conflicts with the other.")
            if new:
                self._migrate(opt)
                space = settings_of(opt).variables
                telling.take(
                    campaign_of(opt), [row.evaluated(space) for row in new.values()], lambda: self._results(space)
                )
                evaluations.write(self.store, list(new.values()))
        return len(new)

    def _checked(self, told: Told, opt: Optimizer, replace: bool, as_run: bool) -> Stored | None:
        """What is to be stored, or None if that is there already."""
        settings = settings_of(opt)
        found = evaluations.read(self.store, "id = ?", told.id)
        if not found:
            raise SwarmtuneError(f"id {told.id} was never asked in {self.store.folder}.")
        (old,), space = found, settings.variables
        if old.status != "pending":  # what it does not say stays as it was
            own = old.details.get("constraints", [old.violation])
            ruled = len(settings.excesses(space.row(old.params), old.value, old.details.get("outputs", {})))
            # The column of an export has the sum, with the constraints on outputs in it.
            is_sum = told.violations is not None and math.isclose(sum(told.violations), old.violation, rel_tol=1e-14)
            told = told._replace(outputs=old.details.get("outputs", {}) | dict(told.outputs))
            told = told._replace(violations=own[ruled:]) if told.violations is None or is_sum else told
        result = as_evaluated(told, point_of(told, old.params, space, as_run), settings)
        new = evaluations.as_stored(result, space, told.error)
        asked = old.details.get("asked", old.params)
        new.details.update({"asked": asked} if asked != new.params else {})
        if old.status == "pending":
            return new
        if agree(old, new):
            return None
        if not replace:
            raise conflict(old, new)
        was = {"value": old.value, "violation": old.violation, "params": old.params, "at": time.time()}
        new.details["replaced"] = [*old.details.get("replaced", ()), was | {"outputs": old.details.get("outputs", {})}]
        return new._replace(status=old.status) if old.status == "earlier" else new

    def add(self, results: Sequence[Told]) -> int:
        """Results of points that were never asked for. Gives the number that were not there already."""
        with self._optimizer(write=True) as opt:
            settings, checked = settings_of(opt), []
            for told in results:
                with _taking_nothing(told):
                    checked.append(as_evaluated(told, told.params or {}, settings))
            self._migrate(opt)
            note_those_left_out(settings, checked)
            return self._add(opt, [evaluations.as_stored(result, settings.variables) for result in checked])

    def _add(self, opt: Optimizer, results: Sequence[Stored]) -> int:
        known: dict[str, list[Stored]] = {}
        for row in evaluations.read(self.store, "status != 'pending'") if results else ():
            known.setdefault(json.dumps(row.params), []).append(row)
        unknown = [new for new in results if not any(agree(old, new) for old in known.get(json.dumps(new.params), ()))]
        least = self.store.rows("SELECT min(0, coalesce(min(id), 0)) FROM evaluations")[0][0]
        numbered = [new._replace(id=least - count) for count, new in enumerate(unknown, 1)]
        campaign_of(opt).add([new.evaluated(settings_of(opt).variables) for new in numbered])
        evaluations.write(self.store, numbered)
        return len(numbered)


def _as_earlier(result: Evaluated, space: Space) -> Stored:
    return evaluations.as_stored(result, space)._replace(status="earlier")
