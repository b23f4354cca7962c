"""`tune`: a loop that hands a study's runs to workers."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from swarmtune.core.arguments import as_number
from swarmtune.errors import SwarmtuneError
from swarmtune.execution.custom import CustomAlgorithm
from swarmtune.execution.guarded import Guarded
from swarmtune.execution.jobs import Chunked, Finished, JobRunner
from swarmtune.execution.pool import Workers, open_pool
from swarmtune.execution.progress import progress_bar
from swarmtune.execution.runs import names_a_front_swarm
from swarmtune.execution.shipping import stop
from swarmtune.problems.selection import select
from swarmtune.trials import Measurement
from swarmtune.tuning.racing.budget import Cap
from swarmtune.tuning.results.study import Study
from swarmtune.tuning.run_table import PlannedRun
from swarmtune.tuning.running import RunningStudy
from swarmtune.tuning.settings import RUNS_PER_WORKER, SERVED_WORKERS, Settings
from swarmtune.tuning.targets.algorithms import algorithm_target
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
    if "instances" in options:
        options["problems"] = options.pop("instances")
    selection = select(
        hold_out_half=True,
        for_fronts=names_a_front_swarm(target),
        **{key: options.pop(key) for key in _PROBLEM_OPTIONS if key in options},
    )
    shift, direction = bool(options.pop("shift", True)), options.get("direction") or "minimize"
    return algorithm_target(target, {} if space is None else space, selection, shift, direction)


def run_study(
    target: Any,
    space: Mapping[str, Any] | None = None,
    *,
    workers: Workers = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    timeout: float | None = None,
    retries: int | None = None,
    **options: Any,
) -> Study:
    if not isinstance(target, Target):
        target = algorithm_or_function(target, space, options)
    if workers is None and executor is None and not target.releases_gil:
        workers = 1  # other processes would not see the function's side effects; the caller must ask for that
    function, threads = target.function, target.releases_gil
    if timeout is not None or retries:
        function, threads = Guarded(function, timeout, retries), threads or timeout is not None
    given = {key: value for key, value in options.items() if value is not None}
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_pool(Chunked(function), workers, executor, threads=threads))
        study = RunningStudy(target.space, needs_success=True, code=target.code, **target.options | given)
        stack.callback(study.close)
        stack.callback(stop, function)  # before the study's files are written, which takes a while
        if study.final is not None:
            logging.getLogger("swarmtune").warning(
                "Nothing was run: this is the finished study in %s.", study.final.folder
            )
        try:
            if study.final is None:
                _announce(study, target, pool.count_workers())
                done, total, _ = study.progress()
                bar = stack.enter_context(progress_bar(total, "runs", progress, done))
                _feed(study, JobRunner(pool), bar, takes_ids=isinstance(target.function, ProgramTarget))
        except KeyboardInterrupt as interrupt:
            study.close()
            interrupt.study = study.result  # type: ignore[attr-defined]
            raise
    return study.result


def _validation_notice(settings: Settings, cap: Cap) -> str:
    runs = settings.validation_total
    if cap.seconds is not None:
        return f"Up to {runs:,} runs within the time will validate the winner (--validation-runs changes that)."
    total = "" if cap.runs is None else f"Up to {cap.runs + runs:,} runs: {cap.runs:,} to tune, and "
    notice = f"{total}{runs:,}{' further runs' * (not total)} to validate (--validation-runs)."
    steps = sum(variable.count != 1 for variable in settings.space.values()) - 1
    ablation = steps * settings.tuning_count * settings.validation_repeats(settings.tuning_count)
    return notice + f"\nUp to {ablation:,} more will measure each change (--no-ablation)." * bool(
        settings.ablation and steps
    )


def _announce(study: RunningStudy, target: Target, workers: int) -> None:
    settings, notices = study.settings, list(target.notices)
    if settings.validation_total:
        notices.append(_validation_notice(settings, study.caps[-1]))
    fed = min(settings.parallel, max(SERVED_WORKERS, int(settings.parallel / RUNS_PER_WORKER)))
    if settings.method != "grid" and workers > fed:
        notices.append(
            f"This study has up to {settings.parallel} runs under way, which feeds {fed} of your {workers} workers.\n"
            f"To use them all, start it with --parallel {int(RUNS_PER_WORKER * workers)}."
        )
    for notice in notices:
        logging.getLogger("swarmtune").warning(notice)


def _feed(study: RunningStudy, runner: JobRunner, bar: Any, takes_ids: bool) -> None:
    """Every run goes to the workers as soon as the plan has issued it."""

    def job(run: PlannedRun) -> tuple[Any, ...]:
        params, instance = study.table.candidates[run.candidate], study.settings.instances[run.row.instance]
        return dict(params), instance, run.row.seed, *((run.candidate, run.row.instance) if takes_ids else ())

    runner.add((run.id, job(run)) for run in study.ask())
    with contextlib.closing(runner.finished()) as chunks:
        for finished in chunks:
            for id_, outcome in finished:
                _take(study, id_, outcome)
            runner.commit_if_due(study.commit)
            study.advance()
            runner.add((run.id, job(run)) for run in study.ask())
            if not bar.disable:
                _, bar.total, leader = study.progress()
                bar.set_postfix_str(leader, refresh=False)
                bar.update(len(finished))
    bar.total = bar.n
    bar.refresh()


def _take(study: RunningStudy, id_: int, outcome: Finished) -> None:
    value, seconds = outcome.value, outcome.seconds
    if isinstance(value, Measurement):
        seconds = seconds if value.seconds is None else value.seconds
        value = value.value
    cost = value if type(value) is float else as_number(value, "the target")
    study.check_cost(cost)
    study.take(id_, cost, seconds, outcome.error)
