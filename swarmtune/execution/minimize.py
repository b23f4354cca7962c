"""`minimize`: a loop around ask and tell."""

import contextlib
import dataclasses
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from swarmtune.algorithms.default import UNNAMED, advise_on_budget, default_for, default_to_extend
from swarmtune.core.extension import go_on, is_misjudged
from swarmtune.core.fingerprint import fingerprint, has_changed
from swarmtune.core.goal import has_several
from swarmtune.core.optimizer import Optimizer, campaign_of, limit_time, load_checkpoint, settings_of
from swarmtune.core.requirements import as_list
from swarmtune.core.result import Result
from swarmtune.core.summary import spelt
from swarmtune.errors import SwarmtuneError, one_of
from swarmtune.execution.evaluation import Evaluation, sorted_constraints
from swarmtune.execution.pool import Workers, open_pool, worker_count
from swarmtune.execution.progress import progress_bar
from swarmtune.execution.reassessing import follow_constraint_functions
from swarmtune.execution.steps import Steps, can_run_compiled, compiled_steps
from swarmtune.execution.watching import RunStoppedError, python_steps, watched
from swarmtune.problems.fronts import FrontFunction
from swarmtune.problems.ioh_problems import as_objective, is_ioh_problem, solution_of
from swarmtune.problems.native import is_c_function, is_compiled, python_callable
from swarmtune.problems.problem import Problem
from swarmtune.storage.files import PathLike

_SECONDS_PER_UPDATE = 0.1
# Checkpoints follow every result unless that would take more than this share of the time.
_CHECKPOINT_SHARE = 0.1
_log = logging.getLogger("swarmtune")


def minimize(
    f: Any,
    bounds: Any = None,
    *,
    algo: str = UNNAMED,
    budget: int | None = None,
    seed: int | None = None,
    vectorized: bool = False,
    constraints: Any = None,
    args: Any = (),
    x0: Any = None,
    workers: Workers = 1,
    executor: Executor | None = None,
    on_error: str = "raise",
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = False,
    checkpoint: PathLike | None = None,
    extend: bool = False,
    fill: Mapping[str, Any] | None = None,
    direction: Any = "minimize",
    asynchronous: bool | None = None,
    parallel: int | None = None,
    unique: bool | None = None,
    noisy: bool = False,
    guesses: Any = None,
    evaluated: Any = None,
    start_bounds: Any = None,
    target: float | None = None,
    stall: int | None = None,
    max_seconds: float | None = None,
    requires: Any = None,
    keep_evaluations: bool | None = None,
    **params: Any,
) -> Result:
    """Minimise `f` with `budget` evaluations.

    f: takes a vector, or a dict if `bounds` is a Space, and gives a number, or one for each objective.
        With `vectorized` it takes all the
        rows (or a list of dicts) at once. Built-in problems, Numba functions and C functions run compiled.
    algo: a swarm's name, or "auto", which is the one for an expensive `f`.
    constraints: one or a list of these: a function that takes what `f` takes and gives numbers that must not
        exceed 0; one of SciPy's constraints; or a text such as "mass <= 3", if `f` gives a dict with "value" and
        further outputs.
    args: further arguments for `f`. x0: a point to evaluate first.
    workers: a number of processes (-1 for all cores) or a concurrent.futures executor. A compiled run stays in
        this process, where pclpso spreads its swarms over that many threads.
    on_error: "raise" lets an exception in `f` through, with the progress so far as its attribute `optimizer`;
        "fail" counts it as a failed evaluation, shows the first, and stops if nothing ever works or in an outage.
    callback: gets the result so far after each group of results; returning True stops the run.
    checkpoint: a file that is kept up to date, and that the same call resumes from.
    extend: let the checkpoint's run go on with another budget or goal, as `Optimizer.extend` does, with its `fill`.
    `Optimizer` describes the options from `direction` on, and `params` are the algorithm's own.
    For auto, `parallel` is the number of workers unless given.
    """
    if not (callable(f) or is_compiled(f)):
        raise SwarmtuneError(f"f must be a function or a problem from swarmtune.problem, got {f!r:.80}.")
    if is_ioh_problem(f):
        f, bounds, direction = as_objective(f, bounds)  # it knows its own direction
        vectorized = True
    if isinstance(f, FrontFunction):
        direction, vectorized = direction if has_several(direction) else f.direction, True
    if bounds is None:
        bounds = getattr(f, "bounds", None)
        if bounds is None:
            raise SwarmtuneError("bounds are needed: a list of (low, high) pairs, or a Space.")
        start_bounds = getattr(f, "start_bounds", None) if start_bounds is None else start_bounds
    tolerant = one_of("on_error", on_error, ("raise", "fail")) == "fail"
    args = args if isinstance(args, tuple) else (args,)
    functions, rules, required = sorted_constraints(constraints, isinstance(bounds, Mapping))
    requires = as_list(requires) + required
    if x0 is not None:
        if guesses is not None:
            raise SwarmtuneError("give x0 or guesses, not both.")
        guesses = [x0]
    stored = load_checkpoint(checkpoint, requires) if checkpoint is not None and Path(checkpoint).exists() else None
    if extend and stored is not None:
        algo = default_to_extend(algo, settings_of(stored).algorithm.name)
    algo = default_for(algo, has_several(direction))
    opt = Optimizer(
        algo,
        bounds,
        budget=budget,  # type: ignore[arg-type]
        seed=seed,
        direction=direction,
        asynchronous=asynchronous,
        parallel=parallel,
        unique=unique,
        noisy=noisy,
        guesses=guesses,
        evaluated=evaluated,
        start_bounds=start_bounds,
        target=target,
        stall=stall,
        max_seconds=max_seconds,
        requires=requires,
        constraints=rules,
        keep_evaluations=keep_evaluations,
        **params,
    )
    if extend and checkpoint is None:
        raise SwarmtuneError("there is no run to extend: give the checkpoint of an earlier one.")
    if stored is not None:
        wanted, opt = settings_of(opt), stored
        go_on(
            campaign_of(opt),
            dataclasses.replace(wanted, seed=opt.seed) if seed is None else wanted,
            checkpoint,
            extend=extend,
            fill=fill,
            has_new_functions=extend and is_misjudged(campaign_of(opt)),
        )
        if extend:
            follow_constraint_functions(campaign_of(opt), Evaluation(f, functions, vectorized))
        limit_time(opt, max_seconds, time.monotonic())
        opt.parallel = parallel  # the workers may have changed
        if keep_evaluations:
            campaign_of(opt).kept_log()
    if checkpoint is not None:
        _say_what_is_stored(opt, checkpoint, fingerprint(f))
    advise_on_budget(algo, opt.budget, opt.dim)
    if isinstance(f, Problem) and f.dim != opt.dim:
        raise SwarmtuneError(f"{f.name} has {f.dim} variables, but the bounds have {opt.dim}.")
    if opt.space is not None and (isinstance(f, Problem) or is_c_function(f)):
        raise SwarmtuneError("a built-in problem or a C function takes vectors, so give it plain bounds, not a Space.")
    with contextlib.ExitStack() as stack:
        is_local = executor is None and not hasattr(workers, "submit")
        if (
            is_compiled(f)
            and can_run_compiled(opt)
            and (isinstance(f, Problem) or not vectorized)
            and not (functions or args or keep_evaluations)
            and opt.space is None
            and is_local
        ):
            steps = compiled_steps(opt, f, 1 if callback else None, worker_count(workers), tolerant)
        else:
            objectives = settings_of(opt).goal.objectives
            evaluation = Evaluation(python_callable(f, opt.dim), functions, vectorized, tolerant, args, objectives)
            pool = stack.enter_context(open_pool(evaluation, None if executor and workers == 1 else workers, executor))
            if not settings_of(opt).algorithm.is_swarm and opt.parallel is None:
                opt.parallel = pool.count_workers()
            steps = python_steps(opt, evaluation, pool)
        stack.enter_context(contextlib.closing(steps))
        result = _follow(opt, watched(opt, steps) if tolerant else steps, callback, progress, checkpoint)
    result = Result(result, x=solution_of(f, result.x)) if "x" in result else result
    result = Result(result, evaluations=opt.evaluations) if keep_evaluations else result
    return result._from(opt if campaign_of(opt).log is not None else None)


def _say_what_is_stored(opt: Optimizer, checkpoint: PathLike, objective: list[str] | None) -> None:
    campaign = campaign_of(opt)
    if opt.done and opt.result.nfev:
        _log.warning("Nothing was evaluated: this is the finished run stored in %s.", checkpoint)
    if has_changed(campaign.fingerprint, objective) and opt.result.nfev:
        _log.warning("The objective has been edited since the results in %s were stored.", checkpoint)
    else:
        campaign.fingerprint = objective


def _follow(
    opt: Optimizer,
    steps: Steps,
    callback: Callable[[Result], Any] | None,
    progress: bool | None,
    checkpoint: PathLike | None,
) -> Result:
    next_update = next_save = 0.0
    if checkpoint is not None:
        opt.save(checkpoint)  # a path that cannot be written should fail before any work is done
    with progress_bar(opt.budget, "evaluations", progress) as bar:
        try:
            for _ in steps:
                now = time.monotonic()
                if checkpoint is not None and now >= next_save:
                    opt.save(checkpoint)
                    next_save = now + (time.monotonic() - now) / _CHECKPOINT_SHARE
                if not bar.disable and (now >= next_update or opt.done):
                    so_far, next_update = opt.result, now + _SECONDS_PER_UPDATE
                    bar.set_postfix_str(f"best {spelt(so_far.fun)}", refresh=False)
                    bar.update(so_far.nfev - bar.n)
                if callback is not None and callback(opt.result) in (True, np.True_):
                    return Result(opt.result, message="stopped by the callback", success=opt.result.feasible)
        except RunStoppedError as stop:
            return Result(opt.result, message=str(stop), success=False)
        except BaseException as error:
            error.optimizer = opt  # type: ignore[attr-defined]
            error.add_note("swarmtune: the progress so far is in this exception's attribute `optimizer`.")
            raise
        finally:
            if checkpoint is not None:
                opt.save(checkpoint)
    return opt.result
