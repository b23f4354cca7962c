"""The ask/tell tuner."""

import inspect
import itertools
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from swarmtune.core.told import as_ids, as_values, refuse_repeats
from swarmtune.errors import SwarmtuneError, unknown, whole_number
from swarmtune.files import PathLike
from swarmtune.space import Params, shown
from swarmtune.store import Store, stored_entry, study_seed
from swarmtune.tuning.plan import Plan, checked_search
from swarmtune.tuning.results.exports import write_exports
from swarmtune.tuning.results.study import Study
from swarmtune.tuning.run_table import COUNTED_PHASES, LAYOUT, PlannedRun, RunTable
from swarmtune.tuning.settings import DEFAULT_RUNS, MOST_RUNS, Settings, checked_settings
from swarmtune.variables import Variable

_SECONDS_PER_EXPORT = 30.0
_OPTIONS = set(inspect.signature(checked_settings).parameters)


class Run(NamedTuple):
    """One call of the target."""

    id: int
    params: Params
    instance: Any
    seed: int


class RunBatch(Sequence[Run]):
    """Runs to carry out: a sequence of `Run`, with their fields also as `ids`, `params`, `instances` and `seeds`."""

    def __init__(self, runs: list[Run]) -> None:
        self._runs = runs
        self.ids = np.array([run.id for run in runs], dtype=np.int64)
        self.params = [run.params for run in runs]
        self.instances = [run.instance for run in runs]
        self.seeds = [run.seed for run in runs]

    def __getitem__(self, position: Any) -> Any:
        return self._runs[position]

    def __iter__(self) -> Iterator[Run]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def __repr__(self) -> str:
        return f"<{len(self)} runs>"


class Tuner:
    """A tuning study that owns no loop: it asks for runs and is told their costs.

        tuner = swarmtune.Tuner(space, instances=instances, runs=2000, seed=1)
        while not tuner.done:
            batch = tuner.ask()
            tuner.tell(batch.ids, [target(run.params, run.instance, run.seed) for run in batch])
        tuner.result.best

    runs: the cap on runs in the search and the final race: 2,000, or for a grid what it needs.
    out: a folder to keep the study in; the same call resumes it. extend: raise a stored study's cap to `runs`.
    instances, held_out: what to tune on, and what only to validate on.
    defaults: always a candidate, and what the winner is validated against, on `validation_runs` fresh seeds per
        instance outside `runs`. With `held_out` and no defaults, the middle of the ranges stands in.
    initial: more configurations to start with.
    method: "bayes", "tpe", "random", "grid", or any Optuna sampler. stages: 1 leaves out a grid's second stage.
    score: "rank" (which no instance's scale affects), "mean" or "log-error".
    race, test, alpha: whether candidates are dropped, and by "friedman", "t" or "wilcoxon" at what level.
    repeats: the most rounds per candidate in the search. round_size: the runs in a round.
    shuffle: whether instances that do not all fit one round are taken in a random order.
    deterministic: the cost does not depend on the seed, so no instance counts twice in a test.
    ablation: also run the configurations between the defaults and the winner, outside `runs`.
    """

    def __init__(
        self,
        space: Mapping[str, Variable],
        *,
        runs: int | None = None,
        seed: int | None = None,
        out: PathLike | None = None,
        extend: bool = False,
        **options: Any,
    ) -> None:
        command = options.pop("_command", None)
        for name in options.keys() - _OPTIONS:
            raise unknown("option", name, sorted({"runs", "out", "extend", "workers", *_OPTIONS} - {"space", "target"}))
        self._settings = checked_settings(space, seed=study_seed(seed, out), **options)
        caps = _caps(self._settings, runs, stored_entry(out, "caps"), extend, out)
        search = checked_search(self._settings, caps[0])
        self._store = Store.start(out, LAYOUT, self._settings.describe(), caps=caps, command=command)
        self._store.coordinate()
        self._final: Study | None = None
        try:
            self._table = RunTable(self._store)
            if caps != self._store.get("caps"):
                self._table.commit(caps=caps, verdict=None, command=command)
            self._cap = caps[-1]
            self._plan = Plan(self._settings, search, self._table, caps)
            self._stages = self._plan.run()
            self._waiting: dict[int, PlannedRun] = {}
            self._asked: dict[int, PlannedRun] = {}
            self._next_export = 0.0
            if self._store.get("verdict") is None:
                self._advance()
            else:
                self.close()
        except BaseException:
            self._store.close()
            raise

    def _advance(self) -> None:
        """Go on to the first runs that are not in the table yet."""
        try:
            while not self._waiting:
                planned = next(self._stages)
                self._waiting = {r.id: r for r in planned if (r.candidate, r.row.number) not in self._table.costs}
        except StopIteration as finished:
            self._table.commit(verdict=finished.value)
            self.close()
            return
        self._table.commit()
        if self._store.folder is not None and time.monotonic() >= self._next_export:
            started = time.monotonic()
            write_exports(Study(self._store))
            self._next_export = time.monotonic() + max(_SECONDS_PER_EXPORT, 50 * (time.monotonic() - started))

    @property
    def done(self) -> bool:
        """Whether the study has finished or been closed."""
        return self._final is not None

    def _batch(self, planned: Sequence[PlannedRun]) -> RunBatch:
        candidates, instances = self._table.candidates, self._settings.instances
        return RunBatch(
            [Run(r.id, dict(candidates[r.candidate]), instances[r.row.instance], r.row.seed) for r in planned]
        )

    def ask(self, n: int | None = None) -> RunBatch:
        """Every run that can be done now, or at most `n`. Empty when results are needed first, or when done."""
        count = 0 if self.done else len(self._waiting) if n is None else whole_number("n", n, 0)
        planned = [self._waiting.pop(id_) for id_ in list(itertools.islice(self._waiting, count))]
        self._asked |= {run.id: run for run in planned}
        return self._batch(planned)

    @property
    def pending(self) -> RunBatch:
        """The runs that were asked and not yet told."""
        return self._batch(list(self._asked.values()))

    def tell(self, ids: Any, costs: Any) -> None:
        """Give the costs of any pending runs, in any order. NaN, None or an infinite cost marks a failure.

        With a folder they are on disk when this returns. On an error nothing is taken.
        """
        ids = as_ids(ids)
        costs = as_values(costs, len(ids))
        refuse_repeats(ids)
        for id_, cost in zip(ids.tolist(), costs.tolist(), strict=True):
            if id_ not in self._asked or self.done:
                raise SwarmtuneError(f"id {id_} is not pending: it was never asked, or has already been told.")
            self._check_cost(cost)
        for id_, cost in zip(ids.tolist(), costs.tolist(), strict=True):
            self._take(id_, cost)
        if len(ids):
            self._settle()

    def _check_cost(self, cost: float) -> None:
        if self._settings.score == "log-error" and -np.inf < cost < -1e-8:
            raise SwarmtuneError(
                f"a run cost {cost:g}, but the score log-error takes costs as errors, which are never negative. "
                "Use the score rank or mean."
            )

    def _take(self, id_: int, cost: float, seconds: float | None = None, error: str | None = None) -> None:
        self._table.add_run(self._asked.pop(id_), cost, seconds, error)

    def _settle(self) -> None:
        if self._waiting or self._asked:
            self._table.commit()
        else:
            self._advance()

    def _progress(self) -> tuple[int, int, str]:
        """Runs done, runs in all as far as is known, and a few words on the leader."""
        settings, track = self._settings, self._plan.track
        validation = sum(2 * len(g) * settings.validation_repeats(len(g)) for g in settings.groups.values())
        outstanding = self._waiting | self._asked
        done = len(self._table.costs)
        total = done + len(outstanding)
        if any(run.phase in COUNTED_PHASES for run in outstanding.values()):
            total += validation + (0 if self._cap is None else self._cap - track.used)
        if track.leader is None:
            return done, total, ""
        leader, score = track.leader
        return done, total, f"best {score:.3g}: {shown(self._table.candidates[leader])}"

    @property
    def result(self) -> Study:
        """The study so far."""
        return self._final or Study(self._store)

    def close(self) -> None:
        """Store everything and free the folder. A finished tuner has done this itself."""
        if self._final is None:
            with self._store:
                self._table.commit()
                self._final = Study(self._store)
                if self._store.folder is not None:
                    write_exports(self._final)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _caps(
    settings: Settings, runs: int | None, stored: list[int | None] | None, extend: bool, out: PathLike | None
) -> list[int | None]:
    if runs is not None:
        runs = whole_number("runs", runs, 1, MOST_RUNS)
    elif settings.method != "grid":
        runs = DEFAULT_RUNS
    if stored is None:
        if extend:
            raise SwarmtuneError("there is no study to extend: give the folder of an earlier study as out (--out).")
        return [runs]
    if runs in stored:
        return stored
    if not extend:
        raise SwarmtuneError(
            f"{out} was started with other settings: runs was {stored[-1]} and is now {runs}. Repeat that to resume "
            "it, or add --extend (extend=True) to give it more runs."
        )
    if stored[-1] is None or not settings.race:
        raise SwarmtuneError("only a raced study with a cap on runs can be extended.")
    least = stored[-1] + 8 * settings.round_size
    if runs is None or runs < least:
        raise SwarmtuneError(f"to extend this study, runs is the new total and must be at least {least}.")
    return [*stored, runs]
