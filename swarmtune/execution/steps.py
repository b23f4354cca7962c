"""The three ways to feed an optimizer. Each is a generator that pauses whenever results have been told."""

import logging
import math
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from swarmtune.arrays import Ints
from swarmtune.core.batch import Batch, part_of
from swarmtune.core.notices import given_up
from swarmtune.core.optimizer import Optimizer, campaign_of, tell_measured
from swarmtune.execution.evaluation import Evaluation, Measured
from swarmtune.execution.pool import Pool, WorkerDiedError
from swarmtune.problems.native import compiled_objective, raise_caught_exception
from swarmtune.problems.objective import CompiledObjective
from swarmtune.problems.problem import Problem
from swarmtune.trials import Measurement

Steps = Generator[str | None, None, None]  # an exception that counted as a failure, in words

# The compiled loop comes back this often, which is when Ctrl-C is noticed.
_SECONDS_PER_STRETCH = 0.1
_FIRST_STRETCH_WORK = 2_000_000  # evaluations times variables
# Results wait no longer than this for the rest of their batch before they are told, and so saved.
_SECONDS_UNTOLD = 0.1


def can_run_compiled(opt: Optimizer) -> bool:
    campaign = campaign_of(opt)
    return campaign.swarm is not None and not (campaign.carried or campaign.is_spent or campaign.goal.others)


def compiled_steps(opt: Optimizer, f: Any, pause: int | None = None, threads: int = 1, tolerant: bool = False) -> Steps:
    """Run in the compiled loop, coming back every `pause` evaluations. Threads never change the result."""
    swarm = campaign_of(opt).swarm
    campaign_of(opt).log = None  # the results never leave the loop
    # Noise is drawn in the order of the evaluations, which only one thread keeps.
    if threads > 1 and swarm.can_use_threads and not getattr(f, "is_noisy", False):
        objectives = [compiled_objective(f, opt.dim) for _ in range(threads)]
        with ThreadPoolExecutor(threads) as executor:
            while not opt.done:
                swarm.run_on_threads(objectives, executor)
                yield next(filter(None, (_caught(f, objective, tolerant) for objective in objectives)), None)
    objective = compiled_objective(f, opt.dim)
    # How long a user's function takes is unknown, so its first stretch is a single round.
    stretch = _FIRST_STRETCH_WORK // opt.dim + 1 if isinstance(f, Problem) else 1
    while not opt.done:
        started = time.monotonic()
        swarm.run(objective, pause or stretch)
        stretch = max(1, int(stretch * min(100.0, _SECONDS_PER_STRETCH / (time.monotonic() - started + 1e-6))))
        yield _caught(f, objective, tolerant)


def _caught(f: Any, objective: CompiledObjective, tolerant: bool) -> str | None:
    try:
        raise_caught_exception(f, objective)
    except Exception as error:
        if not tolerant:
            raise
        objective.record["has_raised"] = 0
        return f"{type(error).__name__}: {error}"
    return None


def _arguments(opt: Optimizer, batch: Batch) -> Any:
    return batch.x if opt.space is None else batch.params


def _tell(opt: Optimizer, ids: Ints, measured: Measured) -> str | None:
    """Gives the first exception that counted as a failure."""
    if isinstance(measured, np.ndarray):
        opt.tell(ids, measured)
        return None
    values, violations, outputs, _, errors, *_ = zip(*measured, strict=True) if measured else [()] * 5
    widths = {len(row) for row in violations if row is not None}
    if any(outputs) or any(errors) or None in values or len(widths) > 1 or (widths and None in violations):
        tell_measured(opt, ids, measured)
    else:  # as arrays, which a plain swarm takes much faster
        opt.tell(ids, np.array(values, dtype=float), np.array(violations) if widths else None)
    return next(filter(None, errors), None)


def _left_over(opt: Optimizer) -> Batch:
    """The pending points. Those that the goal no longer allows are not run."""
    campaign = campaign_of(opt)
    refused = given_up(campaign.goal, campaign.carried.values())
    if refused:
        tell_measured(opt, np.array([trial.id for trial in refused]), [trial.mean for trial in refused])
    return opt.pending


def inline_steps(opt: Optimizer, evaluation: Evaluation, is_paused: Callable[[], Any] = bool) -> Steps:
    left_over: Batch | None = _left_over(opt)
    while not (opt.done or is_paused()):
        batch, left_over = left_over or opt.ask(), None
        if not batch:  # it has only now found that there is no point left
            continue
        if evaluation.vectorized:
            yield _tell(opt, batch.ids, evaluation(_arguments(opt, batch)))
            continue
        measured, deadline = list[Measurement](), time.monotonic() + _SECONDS_UNTOLD
        try:
            for point in _arguments(opt, batch):
                measured += evaluation(point)
                if time.monotonic() > deadline:
                    left_over = part_of(batch, slice(len(measured), None))
                    break
        finally:
            error = _tell(opt, batch.ids[: len(measured)], measured)
        yield error


def pooled_steps(opt: Optimizer, pool: Pool, vectorized: bool, is_paused: Callable[[], Any] = bool) -> Steps:
    workers = pool.count_workers()

    def submit(batch: Batch) -> None:
        points = _arguments(opt, batch)
        size = max(1, math.ceil(len(batch) / workers)) if vectorized else 1
        for first in range(0, len(batch), size):
            rows = slice(first, first + size)
            pool.submit(batch.ids[rows], points[rows] if vectorized else points[first])

    failure: BaseException | None = None
    if not opt.done:
        submit(_left_over(opt))
    # After a stop or an exception the evaluations under way are still waited for: they may have taken hours.
    while len(pool) or not (opt.done or failure or is_paused()):
        if not (failure or is_paused()):
            workers = pool.count_workers()
            submit(opt.ask(None if vectorized else max(0, workers - len(pool))))
        for ids, answer, error in pool.finished():
            if error is None:
                yield _tell(opt, ids, answer)
            elif isinstance(error, WorkerDiedError):
                logging.getLogger("swarmtune").warning("Evaluation %s counts as failed: %s", ids[0], error)
                yield _tell(opt, ids, np.full(len(ids), math.nan))
            else:
                failure = failure or error
    if failure is not None:
        raise failure
