"""The worker pool. It tells a call that kills its worker from one that a worker or a machine has let down."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

from swarmtune.errors import MachineFaultError, SwarmtuneError, whole_number
from swarmtune.execution import shipping
from swarmtune.execution.cluster import Cluster, is_dask
from swarmtune.execution.executors import InThisThread, Processes, Threads, Workforce

Workers = int | Executor | None
_MOST_WORKERS, _MOST_OPENING_DEATHS, _MOST_DEATHS_EACH = 4096, 8, 5


class WorkerDiedError(SwarmtuneError):
    """A call that took its worker down, also when it ran by itself."""


class Finished(NamedTuple):
    key: Any
    value: Any
    error: BaseException | None


@dataclass(eq=False)
class _Task:
    key: Any
    arguments: tuple[Any, ...]
    is_whole: bool = False  # it carries the function
    is_suspect: bool = False  # it was under way when a worker died
    deaths: int = 0


class Pool:
    """One function and the workers that run it. Its length is the number of calls that have not finished."""

    def __init__(self, workforce: Workforce, function: Callable[..., Any]) -> None:
        self._workforce, self.shipment = workforce, shipping.Shipment(function)
        self.is_inline, self.is_remote = isinstance(workforce.executor, InThisThread), workforce.is_remote
        self._running: dict[Future[Any], _Task] = {}
        self._held: deque[_Task] = deque()
        self._deaths, self._has_worked = 0, False

    def __len__(self) -> int:
        return len(self._running) + len(self._held)

    def count_workers(self) -> int:
        return self._workforce.count()

    def submit(self, key: Any, *arguments: Any) -> None:
        self._held.append(_Task(key, arguments))
        self._start_held()

    def _start_held(self) -> None:
        """Where one death ends all calls, a suspect runs by itself."""
        while self._held:
            task, is_trying = self._held[0], any(task.is_suspect for task in self._running.values())
            if self._workforce.dies_as_one and (is_trying or (task.is_suspect and self._running)):
                return
            self._held.popleft()
            call = shipping.Call(self.shipment, task.arguments, task.is_whole)
            self._running[self._workforce.submit(call, task.is_suspect)] = task

    def finished(self) -> Iterator[Finished]:
        """Waits up to a second for some."""
        if not wait(self._running, timeout=1.0, return_when=FIRST_COMPLETED).done:
            self._workforce.check()
        errors = {future: _error_of(future) for future in self._running if future.done()}
        # Results first: what follows may end the run.
        for future in sorted(errors, key=lambda future: errors[future] is not None):
            if future in self._running:
                task, error = self._running.pop(future), errors[future]
                if error is None:
                    self._has_worked = True
                    yield Finished(task.key, future.result(), None)
                elif (error := self._unless_retried(task, error)) is not None:
                    yield Finished(task.key, None, error)
        self._start_held()

    def _unless_retried(self, task: _Task, error: BaseException) -> BaseException | None:
        if isinstance(error, shipping.NotThereError) and not task.is_whole:
            task.is_whole = True
        elif isinstance(error, MachineFaultError):
            self._workforce.avoid(error)
        elif not self._workforce.has_died(error):
            return error
        else:
            self._after_a_death()
            task.deaths += 1
            if task.is_suspect and (self._workforce.is_proof(error) or task.deaths == _MOST_DEATHS_EACH):
                self._deaths += 1
                if self._deaths >= _MOST_OPENING_DEATHS and not self._has_worked:
                    raise SwarmtuneError(f"a worker process died in every run so far. {error}") from error
                return WorkerDiedError("the run killed its worker, perhaps by running out of memory.")
            task.is_suspect = True
        self._held.appendleft(task)
        return None

    def _after_a_death(self) -> None:
        if self._workforce.dies_as_one:
            for task in self._running.values():
                task.is_suspect = True
            self._held.extendleft(self._running.values())
            self._running.clear()
        self._workforce.revive()

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        shipping.stop(self.shipment.function)
        self._workforce.close(self.shipment.key)


def _error_of(future: Future[Any]) -> BaseException | None:
    return CancelledError() if future.cancelled() else future.exception()


def worker_count(workers: Workers) -> int:
    """None and -1 mean every core that this process may use."""
    if workers is None or workers == -1:
        import loky

        return int(loky.cpu_count())
    return whole_number("workers", workers, 1, _MOST_WORKERS)


def _workforce(workers: Any, executor: Any, threads: bool) -> Workforce:
    if hasattr(workers, "submit"):
        workers, executor = None, workers
    if executor is None:
        count = worker_count(workers)
        if count == 1:
            return Workforce(InThisThread(), 1)
        return (
            Threads(ThreadPoolExecutor(count, thread_name_prefix="swarmtune"), count) if threads else Processes(count)
        )
    if not hasattr(executor, "submit"):
        raise SwarmtuneError(f"executor must be a concurrent.futures executor, got {executor!r:.80}.")
    if is_dask(executor):
        return Cluster(executor)
    # The Executor interface has no size; the standard ones, loky's and mpi4py's all keep it under this name.
    return Workforce(executor, worker_count(getattr(executor, "_max_workers", None) if workers is None else workers))


@contextlib.contextmanager
def open_pool(
    function: Callable[..., Any], workers: Workers, executor: Executor | None = None, *, threads: bool = False
) -> Iterator[Pool]:
    """`threads` says that the function spends its time outside the GIL."""
    workforce = _workforce(workers, executor, threads)
    with contextlib.closing(Pool(workforce, function)) as pool:
        if isinstance(workforce, Processes | Cluster):
            _ = pool.shipment.content  # fails here, with its reason, and not in the executor's own thread
        yield pool
