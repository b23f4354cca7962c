"""A study under way: its store, its plan, and the runs that the plan is waiting for."""

import itertools
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from swarmtune.core.failures import FailureWatch
from swarmtune.core.fingerprint import note_edits
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import shown
from swarmtune.spaces.variables import Variable
from swarmtune.storage.files import PathLike
from swarmtune.storage.store import Store, stored_entry, study_seed
from swarmtune.tuning import caps as capping
from swarmtune.tuning.migration import is_format_1, migrate
from swarmtune.tuning.plan import Plan, checked_search
from swarmtune.tuning.results.exports import write_exports
from swarmtune.tuning.results.study import Study
from swarmtune.tuning.run_table import COUNTED_PHASES, LAYOUT, PlannedRun, RunTable
from swarmtune.tuning.scores import oriented
from swarmtune.tuning.settings import checked_settings, default_parallel

_SECONDS_PER_EXPORT = 30.0
_OPENING_ROUNDS = 6  # of nothing but failures, after which a target counts as broken


class Progress(NamedTuple):
    done: int
    total: int  # as far as is known
    leader: str


class RunningStudy:
    """With `needs_success`, nothing is stored until a run succeeds, so that a mended target starts afresh."""

    def __init__(
        self,
        space: Mapping[str, Variable],
        *,
        runs: int | None = None,
        max_time: float | None = None,
        seed: int | None = None,
        out: PathLike | None = None,
        extend: bool = False,
        needs_success: bool = False,
        code: Sequence[Any] = (),
        _command: str | None = None,
        **options: Any,
    ) -> None:
        stored = stored_entry(out, "settings")
        if options.get("parallel") is None:
            options["parallel"] = (stored or {}).get("parallel") or default_parallel(runs)
        settings = self.settings = checked_settings(space, seed=study_seed(seed, out), **options)
        earlier_caps = capping.stored_caps(out)
        self.caps = capping.with_cap(settings, earlier_caps, capping.checked_cap(settings, runs, max_time), extend, out)
        search = checked_search(settings, self.caps[0])
        described = settings.describe() | ({"parallel": None} if is_format_1(stored) else {})
        self._store = Store.start(out, LAYOUT, described, **capping.as_entries(self.caps), command=_command)
        self.final: Study | None = None
        self.asked: dict[int, PlannedRun] = {}
        self._waiting: dict[int, PlannedRun] = {}
        self._taken = self._finished = self._needed = 0
        self._next_export = 0.0
        try:
            note_edits(self._store, code, has_results=bool(self._store.rows("SELECT 1 FROM runs LIMIT 1")))
            is_extended = bool(earlier_caps) and self.caps != earlier_caps
            has_work = is_extended or self._store.get("verdict") is None
            if has_work and is_format_1(self._store.get("settings")):
                migrate(self._store, settings)
            self.table = RunTable(self._store, lambda value: float(oriented(value, settings.direction, settings.score)))
            if is_extended:
                self.table.commit(**capping.as_entries(self.caps), verdict=None, command=_command)
            has_worked = not needs_success or any(map(math.isfinite, self.table.costs.values()))
            self._failures = FailureWatch(_OPENING_ROUNDS * settings.round_size, has_worked)
            self._plan = Plan(settings, search, self.table, self.caps)
            self._stages = self._plan.run()
            if has_work:
                self.advance()
                self.commit()
            else:
                self.close()
        except BaseException:
            self._store.close()
            raise

    def ask(self, most: int | None = None) -> list[PlannedRun]:
        ids = [] if self.final else list(itertools.islice(self._waiting, most))
        self.asked |= {id_: self._waiting.pop(id_) for id_ in ids}
        return [self.asked[id_] for id_ in ids]

    def check_cost(self, cost: float) -> None:
        if self.settings.score == "log-error" and -math.inf < cost < -1e-8:
            raise SwarmtuneError(
                f"a run gave {cost:g}, but the score log-error takes logarithms, so results are never negative. "
                "Use the score rank or mean."
            )

    def take(self, id_: int, cost: float, seconds: float | None, error: str | None = None) -> None:
        self.table.add_run(self.asked.pop(id_), cost, seconds, error)
        if math.isfinite(cost):
            self._failures.note_success()
        else:
            self._failures.note_failure(id_, error)
        if self._failures.nothing_works:
            raise self._broken_target()

    def _broken_target(self) -> SwarmtuneError:
        reason = self._failures.first_reason or "The target gave no finite number."
        return SwarmtuneError(f"the first {len(self._failures.series)} runs all failed, so the study stopped. {reason}")

    def advance(self) -> None:
        """Go on until the plan waits for a run that is not in the table yet."""
        issued, has = self._plan.scheduler.issued, self.table.has
        try:
            while True:
                while self._finished < len(issued) and has(issued[self._finished]):
                    self._finished += 1
                if self._finished < self._needed:
                    break
                self._needed = next(self._stages)
        except StopIteration as finished:
            if self._failures.series and not self._failures.has_worked:
                raise self._broken_target() from None
            self.table.commit(verdict=finished.value)
            self.close()
            return
        self._waiting |= {run.id: run for run in issued[self._taken :] if not has(run)}
        self._taken = len(issued)

    def commit(self) -> None:
        if self.final is not None or not self._failures.has_worked:
            return
        self.table.commit()
        if self._store.folder is not None and time.monotonic() >= self._next_export:
            started = time.monotonic()
            write_exports(Study(self._store))
            self._next_export = time.monotonic() + max(_SECONDS_PER_EXPORT, 50 * (time.monotonic() - started))

    def progress(self) -> Progress:
        scheduler, done = self._plan.scheduler, len(self.table.costs)
        total = done + len(self._waiting) + len(self.asked)
        if scheduler.issued and scheduler.issued[-1].phase in COUNTED_PHASES:
            left = scheduler.left("final", self.caps[-1].runs or math.inf)
            total += self.settings.validation_total + (max(0, int(left)) if left < math.inf else 0)
        if scheduler.leader is None:
            return Progress(done, total, "")
        return Progress(done, total, f"best so far: {shown(self.table.candidates[scheduler.leader])}")

    @property
    def result(self) -> Study:
        return self.final or Study(self._store)

    def close(self) -> None:
        if self.final is None:
            with self._store:
                if self._failures.has_worked:
                    self.table.commit()
                self.final = Study(self._store)
                if self._store.folder is not None:
                    write_exports(self.final)
