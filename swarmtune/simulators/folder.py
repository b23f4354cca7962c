"""An optimizer that lives in a folder. Each change is one transaction, from any number of processes."""

import contextlib
import hashlib
import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from swarmtune.core import reports
from swarmtune.core.batch import Batch
from swarmtune.core.campaign import Campaign
from swarmtune.core.extension import go_on
from swarmtune.core.failures import OutageWatch, Suspicion
from swarmtune.core.optimizer import Optimizer, around, campaign_of, from_bytes, limit_time, summary_of, to_bytes
from swarmtune.core.settings import Settings
from swarmtune.core.trial_log import TrialLog
from swarmtune.core.warm_start import checked_start
from swarmtune.errors import SwarmtuneError
from swarmtune.simulators.replicates import new_replicates
from swarmtune.simulators.stored_log import LAYOUT, StoredLog
from swarmtune.spaces.space import Params
from swarmtune.storage.changes import refuse_changes
from swarmtune.storage.files import PathLike
from swarmtune.storage.store import DATABASE, Store, stored_entry
from swarmtune.trials import OWN_COLUMNS, VALUE, Trial


@dataclass(frozen=True)
class Setup:
    """What `init` and `optimize` are given."""

    settings: Settings
    guesses: Sequence[Params] = ()
    earlier: Sequence[Trial] = ()
    parallel: int | None = None
    max_seconds: float | None = None  # for this call
    defaults: Params = field(default_factory=dict)  # what a variable was in the trials that have no value for it
    value_name: str | None = None  # the column or key that the value is read from
    program: dict[str, Any] | None = None  # the description of the one that `optimize` runs

    def fresh(self) -> Optimizer:
        """In memory."""
        campaign = Campaign(self.settings, TrialLog())
        _name_value(campaign, self.value_name, self.earlier)
        start, guesses = checked_start(self.settings, self.guesses, None)
        reports.begin(campaign, start, guesses, self.earlier)
        return around(campaign, self.parallel, self.max_seconds)

    def earlier_columns(self) -> list[list[Any]] | None:
        """Points, values and violations, in the form that folders' names and digests have always been made from."""
        rows = [(t.params, t.mean.value, max(0.0, *t.mean.violations or [0.0])) for t in self.earlier]
        return [list(column) for column in zip(*rows, strict=True)] or None

    def describe(self) -> dict[str, Any]:
        starts = json.dumps([self.guesses or None, self.earlier_columns()])
        described = self.settings.describe() | {"start": hashlib.sha256(starts.encode()).hexdigest()[:12]}
        described["space"] = described.pop("bounds")
        return described | {"max_seconds": None}


class OptimizerFolder:
    """The state is one checkpoint of bounded size, so a call costs no more as the results pile up."""

    def __init__(self, store: Store) -> None:
        """An older format is migrated at once. A reader's store is a copy, so that leaves the folder as it is."""
        self.store, self._source = store, f"the optimizer in {store.folder}/{DATABASE}"
        self._cached: tuple[int, Optimizer] | None = None
        self._time_limit: tuple[float | None, float] = None, 0.0
        if store.version < LAYOUT.version:
            from swarmtune.simulators.migration import migrate

            with store.transaction():
                if store.version < LAYOUT.version:  # another process may have been quicker
                    migrate(store, self._checkpoint(), self._source)

    @classmethod
    def open(cls, folder: PathLike, *, write: bool = True) -> Self:
        with contextlib.ExitStack() as on_failure:
            opened = cls(on_failure.enter_context(Store.open(folder, LAYOUT.kind, write=write)))
            on_failure.pop_all()
        return opened

    @classmethod
    def start(cls, folder: PathLike, setup: Setup, command: str | None = None, extend: bool = False) -> Self:
        """A new folder, or the existing one if it has the same settings. `extend` allows others."""
        for name in setup.settings.goal.variables:
            if name.casefold() in OWN_COLUMNS:
                raise SwarmtuneError(f"a variable cannot be named {name!r}: the tables of results use that column.")
        if stored_entry(folder, "kind") is None:
            if extend:
                raise SwarmtuneError(f"there is no optimization in {folder} to extend.")
            _create(folder, setup, command)
        Store.open(folder, LAYOUT.kind, advice="give another path").close()
        with contextlib.ExitStack() as on_failure:
            on_failure.enter_context(started := cls.open(folder))
            started._time_limit = setup.max_seconds, time.monotonic()
            started._resume(setup, extend, command)
            on_failure.pop_all()
        return started

    def _resume(self, setup: Setup, extend: bool, command: str | None) -> None:
        store, described = self.store, setup.describe()
        with self._optimizer(write=True) as opt:
            campaign, start = campaign_of(opt), store.get("settings")["start"]
            has_other_variables = campaign.goal.variables.keys() != setup.settings.goal.variables.keys()
            if has_other_variables:  # its arguments must change with them
                store.put(program=None)
            elif setup.program and store.get("program") and summary_of(opt)[0]["nfev"]:
                refuse_changes(store.folder, {"program": store.get("program")}, {"program": setup.program})
            is_new_start = extend and start != described["start"]
            if setup.value_name not in campaign.value_names:
                _name_value(campaign, setup.value_name, setup.earlier)
            is_extended = go_on(
                campaign,
                setup.settings,
                store.folder,
                extend=extend,
                fill=setup.defaults if extend else None,
                guesses=setup.guesses if is_new_start else (),
            )
            if not extend:
                refuse_changes(store.folder, {"start": start}, {"start": described["start"]})
            elif is_extended or is_new_start:
                earlier = [trial._replace(is_warm_start=True) for trial in setup.earlier]
                reports.add(campaign, earlier, skips_known=True)
                store.put(settings=described, command=command)
            if setup.parallel is not None:
                opt.parallel = setup.parallel

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.store.close()

    def _checkpoint(self) -> bytes:
        found = self.store.rows("SELECT checkpoint FROM state")
        return found[0][0] if found else b""

    @contextlib.contextmanager
    def _optimizer(self, *, write: bool) -> Iterator[Optimizer]:
        cached, self._cached = self._cached, None  # after an error it may differ from what is stored
        with self.store.transaction(write=write):
            number = self.store.rows("SELECT coalesce(max(revision), 0) FROM state")[0][0]
            is_current = cached is not None and cached[0] == number
            opt = (
                cached[1]
                if cached and is_current
                else from_bytes(self._checkpoint(), self._source, log=StoredLog(self.store))
            )
            limit_time(opt, *self._time_limit)
            before = self.store.changes, _unlogged(opt)
            yield opt
            if write and (self.store.changes, _unlogged(opt)) != before:
                number += 1
                self.store.rows("UPDATE state SET revision = ?, checkpoint = ?", number, to_bytes(opt))
        self._cached = number, opt

    def peek(self) -> Optimizer:
        """The optimizer as it is now, for reading."""
        with self._optimizer(write=False) as opt:
            return opt

    def ask(self, n: int | None = None, parallel: int | None = None) -> Batch:
        """`parallel` tells auto how many points may be under way from now on."""
        with self._optimizer(write=True) as opt:
            campaign = campaign_of(opt)
            if parallel is not None and not campaign.settings.algorithm.is_swarm:
                opt.parallel = parallel
            batch = opt.ask(n)
            campaign.keep(list(campaign.pending(batch.ids.tolist()).values()))
        return batch

    def tell(self, told: Sequence[Trial], value_name: str | None = None, **how: bool) -> int:
        with self._optimizer(write=True) as opt:
            _name_value(campaign_of(opt), value_name, told)
            if how.get("replicate") and not how.get("replace"):
                told = new_replicates(self.store, campaign_of(opt), told)
            return reports.tell(campaign_of(opt), told, **how)

    def add(self, told: Sequence[Trial], value_name: str | None = None) -> int:
        """Results of points that were never asked for. Gives the number that were not there already."""
        with self._optimizer(write=True) as opt:
            _name_value(campaign_of(opt), value_name, told)
            return reports.add(campaign_of(opt), told, skips_known=True)

    def retry_failed(self, ids: Sequence[int] | None = None) -> Batch:
        with self._optimizer(write=True) as opt:
            return opt.retry_failed(ids)

    def suspicion(self, watch: OutageWatch) -> Suspicion | None:
        with self._optimizer(write=False) as opt:
            return watch.suspicion(campaign_of(opt))


def _unlogged(opt: Optimizer) -> tuple[Any, ...]:
    """What can change while no trial does."""
    return opt.parallel, opt.done, campaign_of(opt).value_names


def _name_value(campaign: Campaign, name: str | None, told: Sequence[Trial]) -> None:
    """An export's heading does not displace the name that the folder knows."""
    if name is None or (name == VALUE and campaign.value_names) or name in campaign.goal.variables:
        return
    is_value_kept = VALUE in campaign.measured or bool({VALUE, name} & set(campaign.goal.objectives))
    if is_value_kept and (not told or not all(report.is_pending for report in told)):
        campaign.name_value(name)


def _create(folder: PathLike, setup: Setup, command: str | None) -> None:
    opt = setup.fresh()  # first, so that an error leaves no folder behind
    campaign = campaign_of(opt)

    def fill(store: Store) -> None:
        earlier, campaign.log = campaign.kept_log().all(), StoredLog(store)
        campaign.keep(earlier)
        store.replace("state", [(0, 0, to_bytes(opt))])

    Store.start(folder, LAYOUT, setup.describe(), fill, command=command).close()
