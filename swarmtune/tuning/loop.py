"""`tune`: a loop around the tuner's ask and tell."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from swarmtune.core.told import as_values
from swarmtune.errors import SwarmtuneError
from swarmtune.execution.jobs import Chunked, JobRunner, Outcome
from swarmtune.execution.pool import Workers, open_pool
from swarmtune.execution.progress import progress_bar
from swarmtune.problems.selection import select
from swarmtune.tuning.results.study import Study
from swarmtune.tuning.targets.algorithms import algorithm_target
from swarmtune.tuning.targets.program import ProgramTarget
from swarmtune.tuning.targets.target import Target
from swarmtune.tuning.tuner import Tuner

_MOST_OPENING_FAILURES = 30
_PROBLEM_OPTIONS = ("suite", "problems", "held_out", "dim", "bounds", "budget")


def algorithm_or_function(target: Any, space: Any, options: dict[str, Any]) -> Target:
    """Takes the options that describe the target out of `options`."""
    if callable(target):
        if space is None:
            raise SwarmtuneError("tuning a function needs a space: tune(target, space, instances=[...]).")
        return Target(target, space, {"target": {"function": getattr(target, "__name__", type(target).__name__)}})
    if not isinstance(target, str | Sequence):
        raise SwarmtuneError(f"the target is an algorithm's name or a function, got {target!r:.80}.")
    if "instances" in options:
        options["problems"] = options.pop("instances")
    selection = select(hold_out_half=True, **{key: options.pop(key) for key in _PROBLEM_OPTIONS if key in options})
    return algorithm_target(target, {} if space is None else space, selection, bool(options.pop("shift", True)))


def run_study(
    target: Any,
    space: Mapping[str, Any] | None = None,
    *,
    workers: Workers = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    if not isinstance(target, Target):
        target = algorithm_or_function(target, space, options)
    if workers is None and executor is None and not target.releases_gil:
        workers = 1  # other processes would not see the function's side effects; the caller must ask for that
    given = {key: value for key, value in options.items() if value is not None}
    is_program = isinstance(target.function, ProgramTarget)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_pool(Chunked(target.function), workers, executor, threads=target.releases_gil))
        tuner = stack.enter_context(Tuner(target.space, **target.options | given))
        if is_program:
            stack.callback(target.function.runner.supervisor.stop)
        try:
            if not tuner.done:
                done, total, _ = tuner._progress()
                bar = stack.enter_context(progress_bar(total, "runs", progress, done))
                _Feeder(tuner, JobRunner(pool), bar, takes_ids=is_program).finish()
        except KeyboardInterrupt as interrupt:
            tuner.close()
            interrupt.study = tuner.result  # type: ignore[attr-defined]
            raise
    return tuner.result


class _Feeder:
    def __init__(self, tuner: Tuner, runner: JobRunner, bar: Any, takes_ids: bool) -> None:
        self._tuner, self._runner, self._bar, self._takes_ids = tuner, runner, bar, takes_ids
        # Until some run succeeds, failures are not stored: the target is probably broken, and once it is mended
        # the same command should start afresh.
        self._has_worked = any(not math.isnan(cost) for cost in tuner._table.costs.values())
        self._held: list[tuple[int, float, Outcome]] = []

    def finish(self) -> None:
        while not self._tuner.done:
            self._run_batch()
            self._tuner._settle()
        self._bar.total = self._bar.n
        self._bar.refresh()

    def _run_batch(self) -> None:
        tuner = self._tuner
        batch = tuner.ask()
        jobs: list[tuple[Any, ...]] = [run[1:] for run in batch]
        if self._takes_ids:
            planned = [tuner._asked[run.id] for run in batch]
            jobs = [(*job, run.candidate, run.row.instance) for job, run in zip(jobs, planned, strict=True)]
        _, self._bar.total, leader = tuner._progress()
        self._bar.set_postfix_str(leader, refresh=False)
        with contextlib.closing(self._runner.run(jobs)) as chunks:
            for finished in chunks:
                for position, outcome in finished:
                    self._take(batch[position].id, outcome, len(batch))
                self._bar.update(len(finished))
                self._runner.commit_if_due(tuner._table.commit)

    def _take(self, id_: int, outcome: Outcome, batch_size: int) -> None:
        cost = outcome.value if type(outcome.value) is float else _as_cost(outcome.value)
        self._tuner._check_cost(cost)
        self._held.append((id_, cost, outcome))
        self._has_worked = self._has_worked or math.isfinite(cost)
        if self._has_worked:
            for held_id, held_cost, held in self._held:
                self._tuner._take(held_id, held_cost, held.seconds, held.error)
            self._held.clear()
        elif len(self._held) >= min(batch_size, _MOST_OPENING_FAILURES * self._tuner._settings.round_size // 5):
            reason = next((held.error for *_, held in self._held if held.error), f"The target gave {outcome.value}.")
            raise SwarmtuneError(f"the first {len(self._held)} runs all failed, so the study stopped. {reason}")


def _as_cost(value: Any) -> float:
    try:
        return float(as_values(value, 1)[0])
    except SwarmtuneError:
        raise SwarmtuneError(f"the target must give one number, its cost; it gave {value!r:.80}.") from None
