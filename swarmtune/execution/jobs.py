"""Running many independent jobs on a pool, with short ones travelling in chunks."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from swarmtune.errors import MachineFaultError, SwarmtuneError
from swarmtune.execution.pool import Pool, WorkerDiedError
from swarmtune.execution.shipping import stop

_LOCAL_CHUNK_SECONDS, _REMOTE_CHUNK_SECONDS = 0.05, 0.25
_REMOTE_TASK_SECONDS = 0.004  # what each chunk costs the coordinator and Dask's scheduler
# Quick jobs are stored together at this interval; they cost little to redo.
_SECONDS_PER_COMMIT = 0.25

Job = tuple[Any, ...]


class Finished(NamedTuple):
    """What a job returned, which may be anything: a measurement, a cost, or a whole run's history."""

    value: Any  # None after an error
    seconds: float
    error: str | None


@dataclass(frozen=True)
class Chunked:
    """What a worker runs: `function(*job)` for each job of a chunk, an exception failing only its own job."""

    function: Callable[..., Any]
    starts_processes = True

    def stop(self) -> None:
        stop(self.function)

    def __call__(self, jobs: Sequence[Job]) -> list[Finished]:
        outcomes = []
        for job in jobs:
            started = time.perf_counter()
            try:
                value, error = self.function(*job), None
            except MachineFaultError:
                raise
            except Exception as failure:
                value, error = (
                    None,
                    str(failure) if isinstance(failure, SwarmtuneError) else f"{type(failure).__name__}: {failure}",
                )
            outcomes.append(Finished(value, time.perf_counter() - started, error))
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

    def drop_waiting(self) -> None:
        """Jobs that no worker has been given yet are not run."""
        self._waiting.clear()

    def finished(self) -> Generator[list[tuple[int, Finished]], None, None]:
        """Yields finished chunks as (key, outcome) pairs, until no job is left."""
        pool, waiting = self._pool, self._waiting
        while waiting or len(pool):
            workers = pool.count_workers()
            # A second chunk per worker keeps it busy while the coordinator stores the first.
            while waiting and len(pool) < (1 if pool.is_inline else 2 * workers):
                self._submit([waiting.popleft() for _ in range(self._chunk_size(len(waiting), workers))])
            for chunk, outcomes, error in pool.finished():
                if error is None:
                    seconds = sum(outcome.seconds for outcome in outcomes) / len(outcomes)
                    self._job_seconds = seconds if self._job_seconds is None else (self._job_seconds + seconds) / 2
                    yield [(key, outcome) for (key, _), outcome in zip(chunk, outcomes, strict=True)]
                elif not isinstance(error, WorkerDiedError):
                    raise error
                elif len(chunk) == 1:
                    yield [(chunk[0][0], Finished(None, 0.0, str(error)))]
                else:  # one of them did it
                    for entry in chunk:
                        self._submit([entry])

    def _submit(self, chunk: list[tuple[int, Job]]) -> None:
        self._pool.submit(chunk, [job for _, job in chunk])

    def run(self, jobs: Sequence[Job]) -> Generator[list[tuple[int, Finished]], None, None]:
        """`finished` for these jobs, whose keys are their positions."""
        self.add(enumerate(jobs))
        return self.finished()
