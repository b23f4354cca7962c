"""The ask/tell tuner."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from optuna.samplers import BaseSampler

from swarmtune.core.arguments import as_ids, as_number, as_outputs, as_values, refuse_repeats
from swarmtune.errors import SwarmtuneError, real_number, whole_number, with_known_keywords
from swarmtune.execution.oversight import Steps
from swarmtune.spaces.space import Params
from swarmtune.storage.files import PathLike
from swarmtune.trials import Measurement
from swarmtune.tuning.results.study import Study
from swarmtune.tuning.run_table import PlannedRun
from swarmtune.tuning.running import RunningStudy


class _Call(NamedTuple):
    id: int
    params: Params
    instance: Any
    seed: int


class Run(_Call):
    """One call of the target: its id, params, instance and seed.

    With `runtime`, `cap` is the seconds after which to end it. That is no part of the tuple, which has four entries.
    """

    cap: float | None = None


class RunBatch(Sequence[Run]):
    """Runs to carry out: a sequence of `Run`, and also the lists `ids`, `params`, `instances`, `seeds` and `caps`."""

    def __init__(self, runs: list[Run]) -> None:
        self._runs = runs
        self.ids = np.array([run.id for run in runs], dtype=np.int64)
        self.params = [run.params for run in runs]
        self.instances = [run.instance for run in runs]
        self.seeds = [run.seed for run in runs]
        self.caps = [run.cap for run in runs]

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
    max_time: a cap on the summed seconds of all runs, the validation's too. With it `runs` defaults to 100,000.
    out: a folder to keep the study in; the same call resumes it.
    extend: go on with a stored study under higher caps, more validation or instances, or another space.
    parallel: how many runs may be under way in the search: 40 for 16 workers, and fewer in a small study.
    instances, held_out: what to tune on, and what only to validate on.
    defaults: always a candidate, and what the winner is validated against, on `validation_runs` fresh seeds per
        instance outside `runs`. With `held_out` and no defaults, the middle of the ranges stands in.
    initial: more configurations to start with.
    method: "bayes", "tpe", "random", "grid", or any Optuna sampler. stages: 1 leaves out a grid's second stage.
    score: "rank" (which no instance's scale affects), "mean" or "log-error".
    race, test, alpha: whether candidates are dropped, and by "friedman", "t" or "wilcoxon" at what level.
    repeats: the most rounds' worth of runs per candidate in the search. round_size: the runs in a round.
    shuffle: whether instances that do not all fit one round are taken in a random order.
    direction: "maximize" if higher results are better.
    deterministic: the cost does not depend on the seed, so nothing is repeated. A study also notices that itself.
    ablation: also run the configurations between the defaults and the winner, outside `runs`.
    runtime: the cost is a run's time. Each run has a `cap`, of `timeout` seconds at the most; one that reaches the
        timeout counts as `penalty` (10) times that. capping=False gives every run the whole timeout.
    steps: how many costs a whole run reports as it goes. `runs` then buys the steps of so many whole runs.
    """

    @with_known_keywords
    def __init__(
        self,
        space: Mapping[str, Any],
        *,
        instances: Iterable[Any] | None = None,
        held_out: Iterable[Any] | None = None,
        defaults: Mapping[str, Any] | None = None,
        initial: Iterable[Mapping[str, Any]] | None = None,
        runs: int | None = None,
        max_time: float | None = None,
        seed: int | None = None,
        direction: str = "minimize",
        method: "str | BaseSampler" = "bayes",
        score: str | None = None,
        race: bool = True,
        test: str | None = None,
        alpha: float | None = None,
        repeats: int | None = None,
        stages: int = 2,
        round_size: int | None = None,
        shuffle: bool | None = None,
        deterministic: bool | None = None,
        validation_runs: int | None = None,
        ablation: bool | None = None,
        parallel: int | None = None,
        out: PathLike | None = None,
        extend: bool = False,
        runtime: bool | None = None,
        timeout: float | None = None,
        penalty: float | None = None,
        capping: bool | None = None,
        steps: int | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if value is not None and name not in ("self", "space")}
        if timeout is not None and not runtime:
            raise SwarmtuneError("a Tuner runs nothing itself, so its timeout goes with runtime=True.")
        self._study = RunningStudy(space, **given)
        self._steps: dict[int, Steps] = {}
        self._since = time.monotonic()  # when the work that is yet to be told began

    @property
    def done(self) -> bool:
        """Whether the study has finished or been closed."""
        return self._study.final is not None

    def _batch(self, planned: Sequence[PlannedRun]) -> RunBatch:
        study = self._study
        runs = [Run(r.id, study.params_of(r), study.settings.instances[r.row.instance], r.row.seed) for r in planned]
        for run, own in zip(runs, planned, strict=True):
            run.cap = study.cap_of(own)
        return RunBatch(runs)

    def ask(self, n: int | None = None) -> RunBatch:
        """Every run that can be done now, or at most `n`. Empty when results are needed first, or when done."""
        if not self._study.asked:
            self._since = time.monotonic()
        return self._batch(self._study.ask(None if n is None else whole_number("n", n, 0)))

    @property
    def pending(self) -> RunBatch:
        """The runs that were asked and not yet told."""
        return self._batch(list(self._study.asked.values()))

    def _check_pending(self, id_: int) -> None:
        if id_ not in self._study.asked or self.done:
            raise SwarmtuneError(f"id {id_} is not pending: it was never asked, or has already been told.")

    def report(self, id: int, cost: float) -> bool:
        """Give a pending run's cost after its next step. True means: stop it now, and `tell` that last cost."""
        id_, value, most = int(whole_number("id", id)), as_number(cost, "a step"), self._study.settings.steps
        if most is None:
            raise SwarmtuneError("to report steps, make the Tuner with steps=, the number in a whole run.")
        self._check_pending(id_)
        rule = self._study.asked[id_].limit
        steps = self._steps.setdefault(id_, Steps(most, None if rule is None else rule.stops))
        return not math.isfinite(value) or steps.add(value)

    def tell(self, ids: Any, costs: Any, seconds: Any = None, *, outputs: Any = None) -> None:
        """Give the costs of any pending runs, in any order. NaN, None or an infinite cost marks a failure.

        `seconds` is how long each took, for `max_time`. Without it they share the time since the last `tell`,
        which is right only if runs are done one after another. With `runtime` the cost is the time, and a run
        that you ended at its cap is told as that cap. `outputs` has further numbers to keep: a dict for each run.
        With a folder the results are on disk when this returns. On an error nothing is taken.
        """
        ids = as_ids(ids).tolist()
        costs = as_values(costs, len(ids)).tolist()
        refuse_repeats(np.array(ids))
        for id_, cost in zip(ids, costs, strict=True):
            self._check_pending(id_)
            self._study.check_cost(cost)
        if seconds is None and self._study.settings.runtime:
            seconds = np.nan_to_num(costs, posinf=0, neginf=0)
        for id_, cost, taken, own in zip(
            ids, costs, self._times(ids, seconds), as_outputs(outputs, len(ids)), strict=True
        ):
            steps = self._steps.pop(id_, Steps(None, None))
            values = [*steps.values[:-1], cost] if steps.values and math.isfinite(cost) else steps.values
            self._study.take(id_, Measurement(cost, None, own, taken, None, values, steps.is_cut_short))
        if ids:
            try:
                self._study.advance()
            finally:
                self._study.commit()
                self._since = time.monotonic()

    def _times(self, ids: list[int], seconds: Any) -> list[float | None]:
        if seconds is not None:
            return [real_number("seconds", taken, 0) for taken in as_values(seconds, len(ids)).tolist()]
        if self._study.caps[-1].seconds is None:
            return [None] * len(ids)
        return [(time.monotonic() - self._since) / len(ids) for _ in ids]

    @property
    def result(self) -> Study:
        """The study so far."""
        return self._study.result

    def close(self) -> None:
        """Store everything and free the folder. A finished tuner has done this itself."""
        self._study.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
