"""The three ways to feed an optimizer. Each is a generator that pauses whenever results have been told."""

import math
import time
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.core.batch import Batch
from swarmtune.core.optimizer import Optimizer, books_of
from swarmtune.core.told import as_constraints
from swarmtune.execution.pool import Pool
from swarmtune.problems.native import compiled_objective, raise_caught_exception
from swarmtune.problems.problem import Problem
from swarmtune.strategies.swarm.compiled import CompiledSwarm

Steps = Generator[None, None, None]

# The compiled loop comes back this often, which is when Ctrl-C is noticed.
_SECONDS_PER_STRETCH = 0.1
_FIRST_STRETCH_WORK = 2_000_000  # evaluations times variables
# Results wait no longer than this for the rest of their batch before they are told, and so saved.
_SECONDS_UNTOLD = 0.1


def can_run_compiled(opt: Optimizer) -> bool:
    return isinstance(books_of(opt), CompiledSwarm)


def compiled_steps(opt: Optimizer, f: Any, pause: int | None = None, threads: int = 1, tolerant: bool = False) -> Steps:
    """Run in the compiled loop, coming back every `pause` evaluations. Threads never change the result."""
    swarm = books_of(opt)
    assert isinstance(swarm, CompiledSwarm)
    # Noise is drawn in the order of the evaluations, which only one thread keeps.
    if threads > 1 and swarm.can_use_threads and not getattr(f, "is_noisy", False):
        objectives = [compiled_objective(f, opt.dim) for _ in range(threads)]
        with ThreadPoolExecutor(threads) as executor:
            while not opt.done:
                swarm.run_on_threads(objectives, executor)
                for objective in [] if tolerant else objectives:
                    raise_caught_exception(f, objective)
                yield
    objective = compiled_objective(f, opt.dim)
    # How long a user's function takes is unknown, so its first stretch is a single round.
    stretch = _FIRST_STRETCH_WORK // opt.dim + 1 if isinstance(f, Problem) else 1
    while not opt.done:
        started = time.monotonic()
        swarm.run(objective, pause or stretch)
        stretch = max(1, int(stretch * min(100.0, _SECONDS_PER_STRETCH / (time.monotonic() - started + 1e-6))))
        if not tolerant:
            raise_caught_exception(f, objective)
        yield


@dataclass(frozen=True)
class Evaluation:
    """Gives (value, constraints) of one point, or the arrays of both for a batch if it is vectorized."""

    f: Callable[[Any], Any]
    constraints: Callable[[Any], Any] | None = None
    vectorized: bool = False
    tolerant: bool = False

    def __call__(self, argument: Any) -> tuple[Any, Any]:
        try:
            # The constraints get a copy, in case either function edits its argument.
            violation = None if self.constraints is None else self.constraints(argument.copy())
            value = self.f(argument)
        except Exception:
            if not self.tolerant:
                raise
            return (np.full(len(argument), math.nan), None) if self.vectorized else (math.nan, None)
        if self.vectorized:
            return value, violation
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        return value, None if violation is None else np.ravel(violation)


def _table(constraints: list[Any]) -> Floats | None:
    """A row per point. One that failed, or has fewer constraints than another, is filled up with 0."""
    given = {row: numbers for row, numbers in enumerate(constraints) if numbers is not None}
    if not given:
        return None
    table = np.zeros((len(constraints), max(map(len, given.values()))))
    for row, numbers in given.items():
        table[row, : len(numbers)] = as_constraints(numbers, 1)[0]
    return table


def _arguments(opt: Optimizer, batch: Batch) -> Any:
    return batch.x if opt.space is None else batch.params


def inline_steps(opt: Optimizer, evaluation: Evaluation) -> Steps:
    left_over: Batch | None = opt.pending
    while not opt.done:
        batch, left_over = left_over or opt.ask(), None
        if not batch:  # it has only now found that there is no point left
            continue
        if evaluation.vectorized:
            opt.tell(batch.ids, *evaluation(_arguments(opt, batch)))
        else:
            values, violations = [], []
            deadline = time.monotonic() + _SECONDS_UNTOLD
            try:
                for point in _arguments(opt, batch):
                    value, violation = evaluation(point)
                    values.append(value)
                    violations.append(violation)
                    if time.monotonic() > deadline:
                        left_over = Batch(batch.ids[len(values) :], batch.x[len(values) :], opt.space)
                        break
            finally:
                opt.tell(batch.ids[: len(values)], values, _table(violations))
        yield


def pooled_steps(opt: Optimizer, pool: Pool, vectorized: bool) -> Steps:
    running: dict[Future[Any], Any] = {}
    workers = pool.count_workers()

    def submit(batch: Batch) -> None:
        points = _arguments(opt, batch)
        size = max(1, math.ceil(len(batch) / workers)) if vectorized else 1
        for first in range(0, len(batch), size):
            rows = slice(first, first + size)
            running[pool.submit(points[rows] if vectorized else points[first])] = batch.ids[rows]

    failure: BaseException | None = None
    try:
        if not opt.done:
            submit(opt.pending)
        # After a stop or an exception the evaluations under way are still waited for: they may have taken hours.
        while running or not (opt.done or failure):
            if not failure:
                submit(opt.ask(None if vectorized else max(0, workers - len(running))))
            for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
                ids = running.pop(future)
                if future.exception() is None:
                    opt.tell(ids, *future.result())
                    yield
                failure = failure or future.exception()
    finally:
        for future in running:
            future.cancel()
    if failure is not None:
        raise failure
