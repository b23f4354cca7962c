"""The worker pool: this thread, threads, processes, or any concurrent.futures executor."""

import contextlib
import functools
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import cloudpickle

from swarmtune.errors import SwarmtuneError, whole_number
from swarmtune.execution.cluster import dask_client_of, thread_count

Workers = int | Executor | None
_MOST_WORKERS = 4096


class _InThisThread(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*arguments, **options))
        except Exception as error:
            future.set_exception(error)
        return future


@functools.lru_cache(maxsize=1)
def unpack(content: bytes) -> Any:
    return cloudpickle.loads(content)


def packed(content: Any) -> bytes:
    try:
        return bytes(cloudpickle.dumps(content))
    except Exception as error:
        raise SwarmtuneError(
            f"the work cannot be sent to worker processes ({error}). Use one worker, or a ThreadPoolExecutor."
        ) from error


class _Call:
    """A call that any executor can send, lambdas and notebook functions included. Threads never pack it."""

    def __init__(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], pack_function: Callable[[], bytes]
    ) -> None:
        self._function, self._arguments, self._pack_function = function, arguments, pack_function

    def __call__(self) -> Any:
        return self._function(*self._arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (call_packed, self._pack_function(), packed(self._arguments))


def call_packed(function: bytes, arguments: bytes) -> Any:
    return unpack(function)(*cloudpickle.loads(arguments))


def _carry_out(call: Callable[[], Any]) -> Any:
    return call()


@dataclass(frozen=True)
class Pool:
    """One function and the workers that run it."""

    executor: Executor
    function: Callable[..., Any]
    count_workers: Callable[[], int]
    is_remote: bool = False

    def submit(self, *arguments: Any) -> Future[Any]:
        return self.executor.submit(_carry_out, _Call(self.function, arguments, lambda: self.packed_function))

    @functools.cached_property
    def packed_function(self) -> bytes:
        return packed(self.function)

    @property
    def is_inline(self) -> bool:
        return isinstance(self.executor, _InThisThread)


def worker_count(workers: Workers) -> int:
    """None and -1 mean every core that this process may use."""
    if workers is None or workers == -1:
        import loky

        return int(loky.cpu_count())
    return whole_number("workers", workers, 1, _MOST_WORKERS)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and is the coordinator's to handle

    # A coordinator killed with -9 cannot shut its workers down.
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def process_pool(count: int) -> Any:
    # Unlike the standard pool, loky's needs neither fork nor a __main__ guard in the caller's script.
    import loky

    return loky.ProcessPoolExecutor(count, initializer=_start_worker, initargs=(os.getpid(),))


@contextlib.contextmanager
def open_pool(
    function: Callable[..., Any], workers: Workers, executor: Executor | None = None, *, threads: bool = False
) -> Iterator[Pool]:
    """`threads` says that the function spends its time outside the GIL. A caller's executor is left running."""
    if hasattr(workers, "submit"):
        workers, executor = None, workers  # type: ignore[assignment]
    assert not isinstance(workers, Executor)
    if executor is not None:
        yield _borrowed_pool(function, executor, workers)
        return
    count = worker_count(workers)
    if count == 1:
        yield Pool(_InThisThread(), function, lambda: 1)
    elif threads:
        thread_pool = ThreadPoolExecutor(count, thread_name_prefix="swarmtune")
        try:
            yield Pool(thread_pool, function, lambda: count)
        finally:
            thread_pool.shutdown(wait=False, cancel_futures=True)
    else:
        packed(function)  # fails here, with its reason, and not in the pool's own thread
        processes = process_pool(count)
        try:
            yield Pool(processes, function, lambda: count)
        except BaseException as error:
            processes.shutdown(kill_workers=True)
            if isinstance(error, BrokenExecutor):
                raise SwarmtuneError(f"a worker process died; finished work is kept. {error}") from error
            raise
        processes.shutdown(kill_workers=True)


def _borrowed_pool(function: Callable[..., Any], executor: Any, workers: int | None) -> Pool:
    if not hasattr(executor, "submit"):
        raise SwarmtuneError(f"executor must be a concurrent.futures executor, got {executor!r:.80}.")
    client = dask_client_of(executor)
    if client is not None:
        # Not pure: Dask would otherwise hash every task, and merge those with equal arguments.
        remote = client.get_executor(pure=False) if client is executor else executor
        return Pool(remote, function, functools.partial(thread_count, client), is_remote=True)
    # The Executor interface has no size; the standard ones, loky's and mpi4py's all keep it under this name.
    count = worker_count(getattr(executor, "_max_workers", None) if workers is None else workers)
    return Pool(executor, function, lambda: count)
