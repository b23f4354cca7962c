"""Ending a run of `minimize` whose failures come from the set-up, and not from the points."""

import logging
import warnings
from typing import Any

from swarmtune.core.failures import FailureWatch, OutageWatch, Suspicion
from swarmtune.core.optimizer import Optimizer, campaign_of
from swarmtune.execution.evaluation import Evaluation
from swarmtune.execution.pool import Pool
from swarmtune.execution.steps import Steps, inline_steps, pooled_steps

# A run in which nothing has worked stops after a tenth of its budget, within these limits.
_FEWEST_FAILURES, _MOST_FAILURES = 40, 1000
_SUSPECT_SERIES = 20  # exceptions in a row


class RunStoppedError(Exception):
    """Ends the run, with the reason in words."""


def python_steps(opt: Optimizer, evaluation: Evaluation, pool: Pool) -> Steps:
    """They pause after a long series of exceptions, to check for an outage."""
    watch, campaign = OutageWatch(_SUSPECT_SERIES), campaign_of(opt)
    suspicions: list[Suspicion] = []
    while True:
        steps = (
            inline_steps(opt, evaluation, suspicions.__len__)
            if pool.is_inline
            else pooled_steps(opt, pool, evaluation.vectorized, suspicions.__len__)
        )
        for error in steps:
            if (error or suspicions) and campaign.log is not None:
                suspicions[:] = filter(None, [watch.suspicion(campaign)])
            yield error
        if not suspicions:
            return
        suspicion = suspicions.pop()
        if reason := _why_it_fails(opt, evaluation, pool, suspicion):
            opt.retry_failed(suspicion.failed)
            logging.getLogger("swarmtune").warning("The run has stopped in %s", suspicion.outage_text(reason))
            raise RunStoppedError(f"stopped in {suspicion.outage_text(reason)}")
        watch.clear(suspicion)


def _why_it_fails(opt: Optimizer, evaluation: Evaluation, pool: Pool, suspicion: Suspicion) -> str | None:
    goal = campaign_of(opt).goal
    params = goal.present(suspicion.worked.params)
    points: Any = goal.row(params)[None] if opt.space is None else [params]
    pool.submit(None, points if evaluation.vectorized else points[0])
    while not (finished := list(pool.finished())):
        pass
    ((_, measured, error),) = finished
    return str(error) if error else getattr(measured[0], "error", None)


def watched(opt: Optimizer, steps: Steps) -> Steps:
    """For a run whose exceptions count as failures."""
    limit = min(_MOST_FAILURES, max(_FEWEST_FAILURES, opt.budget // 10))
    watch, has_warned = FailureWatch(limit), False
    for error in steps:
        if error and not has_warned:
            has_warned = True
            warnings.warn(f"an evaluation raised {error}; it and any others count as failed.", stacklevel=4)
        if not watch.has_worked:
            so_far = opt.result
            for id_ in range(len(watch.series), so_far.nfail):
                watch.note_failure(id_, error)
            if so_far.x is not None:
                watch.note_success()
            if watch.nothing_works and not opt.done:
                cause = f"; the first raised {watch.first_reason}" if watch.first_reason else ""
                raise RunStoppedError(f"stopped early: the first {so_far.nfev} evaluations all failed{cause}")
        yield error
