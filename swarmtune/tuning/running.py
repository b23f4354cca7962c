"""A study under way: its store, its plan, and the runs that the plan is waiting for."""

import dataclasses
import itertools
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from swarmtune.core.failures import FailureWatch
from swarmtune.core.fingerprint import note_edits
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import Params
from swarmtune.storage.changes import differences
from swarmtune.storage.files import PathLike
from swarmtune.storage.store import Store, stored_entry, study_seed
from swarmtune.trials import Measurement
from swarmtune.tuning import caps as capping
from swarmtune.tuning.extension import check_changes, extend_study
from swarmtune.tuning.inheritance import migrate
from swarmtune.tuning.plan import Plan, checked_search
from swarmtune.tuning.racing.budget import Cap
from swarmtune.tuning.results.exports import write_exports
from swarmtune.tuning.results.study import Study
from swarmtune.tuning.run_table import COUNTED_PHASES, LAYOUT, Inherited, PlannedRun, RunTable, stored_inheritance
from swarmtune.tuning.scores import oriented
from swarmtune.tuning.settings import checked_settings, default_parallel, plain_params
from swarmtune.tuning.stopping.stopper import Detail
from swarmtune.tuning.tuples import with_tuples

_SECONDS_PER_EXPORT = 30.0
_OPENING_ROUNDS = 6  # of nothing but failures, after which a target counts as broken


class Progress(NamedTuple):
    """How far a study is."""

    done: int  # runs
    total: int  # as far as is known
    best: Params  # the leader's parameters, once there is one


class RunningStudy:
    """With `needs_success`, nothing is stored until a run succeeds, so that a mended target starts afresh."""

    def __init__(
        self,
        space: Mapping[str, Any],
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
        stored = stored_entry(out, "settings") if stored_entry(out, "kind") == LAYOUT.kind else None
        if options.get("parallel") is None:
            options["parallel"] = (stored or {}).get("parallel") or default_parallel(runs)
        settings = checked_settings(space, seed=study_seed(seed, out), **options)
        described, earlier_caps, has_changes = settings.describe(), capping.stored_caps(out), False
        if stored is not None:
            known = {"parallel": settings.parallel} | stored  # format 1 had none
            check_changes(out, known, described, extend)
            has_changes = bool(differences(known, described))
        cap = capping.checked_cap(settings, runs, max_time)
        self.caps = capping.with_cap(settings, earlier_caps, cap, extend, out, has_changes)
        self.settings = dataclasses.replace(settings, runs=self.caps[-1].runs or math.inf)
        if stored is None:
            checked_search(self.settings, cap, Inherited())  # before a folder is made
        meta = {**capping.as_entries(self.caps), "command": _command, "stand_in": settings.has_stand_in}
        self._store = Store.start(out, LAYOUT, stored or described, **meta)
        self.final: Study | None = None
        self.asked: dict[int, PlannedRun] = {}
        self._waiting: dict[int, PlannedRun] = {}
        self._taken = self._finished = self._needed = 0
        self._next_export = 0.0
        try:
            note_edits(self._store, code, has_results=bool(self._store.rows("SELECT 1 FROM runs LIMIT 1")))
            is_extended = has_changes or (bool(earlier_caps) and self.caps != earlier_caps)
            has_work = is_extended or self._store.get("verdict") is None
            with self._store.transaction(write=has_work):
                if has_work:
                    self._take_over(earlier_caps[-1] if is_extended else None, meta)
                self._open_plan(needs_success)
            if has_work:
                self.advance()
                self.commit()
            else:
                self.close()
        except BaseException:
            self._store.close()
            raise

    def _take_over(self, earlier: Cap | None, meta: dict[str, Any]) -> None:
        """`earlier` is the cap before an extension."""
        if self._store.version < LAYOUT.version:
            migrate(self._store, self.settings.parallel)
            self._store.put(stand_in=meta["stand_in"])
        if earlier is not None:
            extend_study(self._store, self.settings, earlier, self.caps[-1])
            self._store.put(**meta)

    def _open_plan(self, needs_success: bool) -> None:
        inherited, settings = stored_inheritance(self._store), self.settings
        if inherited.is_as_released:
            settings = self.settings = dataclasses.replace(settings, runs=math.inf)
        self.search = checked_search(settings, self.caps[0], inherited)
        self.table = RunTable(self._store, lambda value: float(oriented(value, settings.direction, settings.score)))
        has_worked = not needs_success or any(map(math.isfinite, self.table.costs.values()))
        self._failures = FailureWatch(_OPENING_ROUNDS * settings.round_size, has_worked)
        self._plan = Plan(settings, self.search, self.table, self.caps[-1])
        self._stages = self._plan.run()

    def params_of(self, run: PlannedRun) -> Params:
        return with_tuples(self.table.candidates[run.candidate], self.settings.tuples)

    def cap_of(self, run: PlannedRun) -> float | None:
        return (run.limit or self.settings.timeout) if self.settings.runtime else None

    def ask(self, most: int | None = None) -> list[PlannedRun]:
        ids = [] if self.final else list(itertools.islice(self._waiting, most))
        self.asked |= {id_: self._waiting.pop(id_) for id_ in ids}
        return [self.asked[id_] for id_ in ids]

    def check_cost(self, cost: float) -> None:
        if self.settings.runtime and -math.inf < cost < 0:
            raise SwarmtuneError(f"a run gave {cost:g}, but with runtime the cost is a time, which is never negative.")
        if self.settings.score == "log-error" and -math.inf < cost < -1e-8:
            raise SwarmtuneError(
                f"a run gave {cost:g}, but the score log-error takes logarithms, so results are never negative. "
                "Use the score rank or mean."
            )

    def take(self, id_: int, result: Measurement) -> None:
        run, settings, cost, error = self.asked.pop(id_), self.settings, result.value, result.error
        assert cost is not None
        is_cut_short, has_timed_out, cap = result.is_cut_short and math.isfinite(cost), False, self.cap_of(run)
        if cap is not None and math.isfinite(cost) and (is_cut_short or cost >= cap):
            assert settings.timeout and settings.penalty
            has_timed_out = max(cap, cost) >= settings.timeout
            is_cut_short, cost = not has_timed_out, settings.penalty * settings.timeout if has_timed_out else cap
        outputs = {name: value for name, value in result.outputs.items() if math.isfinite(value)}
        steps = tuple(step for step in result.steps if math.isfinite(step))
        self.table.add_run(run, cost, result.seconds, error, Detail(is_cut_short, has_timed_out, steps, outputs))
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
        if self.final is None and scheduler.issued and scheduler.issued[-1].phase in COUNTED_PHASES:
            left = scheduler.left("final", self.caps[-1].runs or math.inf)
            total += self.settings.validation_total + (max(0, int(left)) if left < math.inf else 0)
        leader = {} if scheduler.leader is None else self.table.candidates[scheduler.leader]
        return Progress(done, total, plain_params(with_tuples(leader, self.settings.tuples)))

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
