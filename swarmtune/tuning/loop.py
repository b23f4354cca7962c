"""`tune`: a loop that hands a study's runs to workers."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from swarmtune.errors import SwarmtuneError, positive_number
from swarmtune.execution.custom import CustomAlgorithm
from swarmtune.execution.guarded import Guarded
from swarmtune.execution.jobs import Chunked, Finished, JobRunner
from swarmtune.execution.pool import Workers, open_pool
from swarmtune.execution.progress import progress_bar
from swarmtune.execution.runs import names_a_front_swarm
from swarmtune.execution.shipping import stop
from swarmtune.problems.selection import select
from swarmtune.spaces.space import shown
from swarmtune.storage.store import stored_entry
from swarmtune.tuning.notices import notices_for
from swarmtune.tuning.results.study import Study
from swarmtune.tuning.running import Progress, RunningStudy
from swarmtune.tuning.targets.algorithms import algorithm_target
from swarmtune.tuning.targets.calls import Capped, FunctionCall, Job, TimedCall, as_measurement
from swarmtune.tuning.targets.program import ProgramTarget
from swarmtune.tuning.targets.target import Target

_PROBLEM_OPTIONS = ("suite", "problems", "held_out", "dim", "bounds", "budget")


def algorithm_or_function(target: Any, space: Any, options: dict[str, Any]) -> Target:
    """Takes the options that describe the target out of `options`."""
    if callable(target):  # which a CustomAlgorithm is not
        for name in sorted(options.keys() & {*_PROBLEM_OPTIONS, "shift"} - {"held_out"}):
            raise SwarmtuneError(f"{name} goes with an algorithm. For a function that optimizes, see CustomAlgorithm.")
        if space is None:
            raise SwarmtuneError("tuning a function needs a space: tune(target, space, instances=[...]).")
        return Target(
            target, space, {"target": {"function": getattr(target, "__name__", type(target).__name__)}}, code=[target]
        )
    if not isinstance(target, str | Sequence | CustomAlgorithm):
        raise SwarmtuneError(f"the target is an algorithm's name or a function, got {target!r:.80}.")
    if options.get("runtime"):
        raise SwarmtuneError("runtime (--runtime) is for a program or a function. An algorithm's cost is its error.")
    if "instances" in options:
        options["problems"] = options.pop("instances")
    selection = select(
        hold_out_half=True,
        for_fronts=names_a_front_swarm(target),
        **{key: options.pop(key) for key in _PROBLEM_OPTIONS if key in options},
    )
    shift, direction = bool(options.pop("shift", True)), options.get("direction") or "minimize"
    return algorithm_target(target, {} if space is None else space, selection, shift, direction, options.get("steps"))


def run_study(
    target: Any,
    space: Mapping[str, Any] | None = None,
    *,
    workers: Workers = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    timeout: float | None = None,
    retries: int | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    **options: Any,
) -> Study:
    deadline = time.monotonic() + (math.inf if max_seconds is None else positive_number("max_seconds", max_seconds))
    if callback is not None and not callable(callback):
        raise SwarmtuneError(f"callback must be a function, got {callback!r:.80}.")
    if not isinstance(target, Target):
        target = algorithm_or_function(target, space, options)
    if workers is None and executor is None and not target.releases_gil:
        workers = 1  # other processes would not see the function's side effects; the caller must ask for that
    given = {key: value for key, value in options.items() if value is not None}
    if "runtime" in (stored_entry(given.get("out"), "settings") or {"runtime": True}):
        given = target.timing | given
    if given.get("runtime"):
        given.setdefault("timeout", timeout)
    function = _call_of(target, timeout, retries, bool(given.get("runtime")))
    threads = target.releases_gil or timeout is not None
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_pool(Chunked(function), workers, executor, threads=threads))
        study = RunningStudy(target.space, needs_success=True, code=target.code, **target.options | given)
        stack.callback(study.close)
        stack.callback(stop, function)  # before the study's files are written, which takes a while
        if study.final is not None:
            logging.getLogger("swarmtune").warning(
                "Nothing was run: this is the finished study in %s.", study.final.folder
            )

        def is_to_stop() -> bool:
            is_called_off = callback is not None and callback(study.progress()) in (True, np.True_)
            return is_called_off or time.monotonic() >= deadline

        try:
            if study.final is None:
                for notice in notices_for(study, target.notices, pool.count_workers()):
                    logging.getLogger("swarmtune").warning(notice)
                done, total, _ = study.progress()
                bar = stack.enter_context(progress_bar(total, "runs", progress, done))
                _feed(study, JobRunner(pool), bar, is_to_stop)
        except KeyboardInterrupt as interrupt:
            study.close()
            interrupt.study = study.result  # type: ignore[attr-defined]
            raise
    return study.result


def _call_of(target: Target, timeout: float | None, retries: int | None, is_timed: bool) -> Callable[[Job], Any]:
    if isinstance(target.function, ProgramTarget):
        return target.function
    if is_timed and timeout is not None:
        return Capped(TimedCall(target.function), timeout, retries)
    call = FunctionCall(target.function)
    return Guarded(call, timeout, retries) if timeout is not None or retries else call


def _feed(study: RunningStudy, runner: JobRunner, bar: Any, is_to_stop: Callable[[], bool]) -> None:
    """Every run goes to the workers as soon as the plan has issued it. After a stop, those under way are kept."""
    settings, is_stopping = study.settings, False

    def hand_out() -> None:
        for run in study.ask():
            call = study.params_of(run), settings.instances[run.row.instance], run.row.seed
            rule = run.limit if settings.steps else None
            job = Job(*call, run.candidate, run.row.instance, study.cap_of(run), settings.timeout, settings.steps, rule)
            runner.add([(run.id, (job,))])

    hand_out()
    with contextlib.closing(runner.finished()) as chunks:
        for finished in chunks:
            for id_, outcome in finished:
                _take(study, id_, outcome)
            runner.commit_if_due(study.commit)
            if not is_stopping:
                study.advance()
                is_stopping = is_to_stop()
                runner.drop_waiting() if is_stopping else hand_out()
            if not bar.disable:
                _, bar.total, leader = study.progress()
                bar.set_postfix_str(f"best so far: {shown(leader)}" if leader else "", refresh=False)
                bar.update(len(finished))
    bar.total = bar.n
    bar.refresh()


def _take(study: RunningStudy, id_: int, outcome: Finished) -> None:
    result = as_measurement(outcome.value)
    assert result.value is not None
    if study.settings.steps and math.isfinite(result.value) and not result.steps:
        raise SwarmtuneError("steps is for a target that yields its cost after each step, but this one returned it.")
    study.check_cost(result.value)
    seconds = outcome.seconds if result.seconds is None else result.seconds
    study.take(id_, result._replace(seconds=seconds, error=outcome.error))
