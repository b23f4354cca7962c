"""Running many independent jobs on a pool, with short ones travelling in chunks."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

from swarmtune.errors import SwarmtuneError
from swarmtune.execution.pool import Pool

_LOCAL_CHUNK_SECONDS, _REMOTE_CHUNK_SECONDS = 0.05, 0.25
_REMOTE_TASK_SECONDS = 0.004  # what each chunk costs the coordinator and Dask's scheduler
# Quick jobs are stored together at this interval; they cost little to redo.
_SECONDS_PER_COMMIT = 0.25
_SECONDS_PER_COUNT = 2.0

Job = tuple[Any, ...]


class Outcome(NamedTuple):
    value: Any  # None after an error
    seconds: float
    error: str | None


@dataclass(frozen=True)
class Chunked:
    """What a worker runs: `function(*job)` for each job of a chunk, an exception failing only its own job."""

    function: Callable[..., Any]

    def __call__(self, jobs: Sequence[Job]) -> list[Outcome]:
        outcomes = []
        for job in jobs:
            started = time.perf_counter()
            try:
                value, error = self.function(*job), None
            except Exception as failure:
                value, error = (
                    None,
                    str(failure) if isinstance(failure, SwarmtuneError) else f"{type(failure).__name__}: {failure}",
                )
            outcomes.append(Outcome(value, time.perf_counter() - started, error))
        return outcomes


class JobRunner:
    """Feeds a pool whose function is a `Chunked`, and learns how long a job takes."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._waiting: deque[tuple[int, Job]] = deque()
        self._job_seconds: float | None = None
        self._last_commit = time.monotonic()

    def commit_if_due(self, commit: Callable[[], None]) -> None:
        """Slow jobs are worth storing as soon as each is in."""
        are_slow = self._job_seconds is not None and self._job_seconds > _SECONDS_PER_COMMIT / 5
        if are_slow or time.monotonic() - self._last_commit > _SECONDS_PER_COMMIT:
            commit()
            self._last_commit = time.monotonic()

    def _chunk_size(self, waiting: int, workers: int) -> int:
        if self._job_seconds is None:
            return 1
        seconds = max(self._job_seconds, 1e-5)
        # Chunks shrink towards the end, so that the workers finish together.
        size, longest = waiting // (2 * workers), _LOCAL_CHUNK_SECONDS
        if self._pool.is_remote:
            # But not below the size at which sending all the chunks takes as long as running one.
            size, longest = max(size, int(math.sqrt(waiting * _REMOTE_TASK_SECONDS / seconds))), _REMOTE_CHUNK_SECONDS
        return max(1, min(size, int(longest / seconds), waiting))

    def add(self, jobs: Iterable[tuple[int, Job]]) -> None:
        """Jobs with their keys. More may be added while `finished` is being read."""
        self._waiting.extend(jobs)

    def finished(self) -> Generator[list[tuple[int, Outcome]], None, None]:
        """Yields finished chunks as (key, outcome) pairs, until no job is left."""
        waiting = self._waiting
        running: dict[Future[Any], list[int]] = {}
        workers, next_count = 1, 0.0
        try:
            while waiting or running:
                if time.monotonic() >= next_count:  # a cluster grows and shrinks
                    workers, next_count = self._pool.count_workers(), time.monotonic() + _SECONDS_PER_COUNT
                # A second chunk per worker keeps it busy while the coordinator stores the first.
                while waiting and len(running) < (1 if self._pool.is_inline else 2 * workers):
                    chunk = [waiting.popleft() for _ in range(self._chunk_size(len(waiting), workers))]
                    running[self._pool.submit([job for _, job in chunk])] = [key for key, _ in chunk]
                for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
                    outcomes = future.result()
                    seconds = sum(outcome.seconds for outcome in outcomes) / len(outcomes)
                    self._job_seconds = seconds if self._job_seconds is None else (self._job_seconds + seconds) / 2
                    yield list(zip(running.pop(future), outcomes, strict=True))
        finally:
            for future in running:
                future.cancel()

    def run(self, jobs: Sequence[Job]) -> Generator[list[tuple[int, Outcome]], None, None]:
        """`finished` for these jobs, whose keys are their positions."""
        self.add(enumerate(jobs))
        return self.finished()
