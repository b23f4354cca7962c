"""Where a pool's calls go: this thread, threads, processes, or a caller's own executor."""

import operator
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from swarmtune.errors import MachineFaultError, SwarmtuneError


class InThisThread(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*arguments, **options))
        except Exception as error:
            future.set_exception(error)
        return future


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


class Workforce:
    """Any executor. Subclasses know more of how theirs fails."""

    is_remote = False
    dies_as_one = True  # whether one worker's death ends the calls of all

    def __init__(self, executor: Any, count: int) -> None:
        self.executor, self._count = executor, count

    def count(self) -> int:
        return self._count

    def submit(self, call: Callable[[], Any], is_suspect: bool) -> Future[Any]:
        return self._submit(operator.call, call)

    def _submit(self, *call: Any) -> Future[Any]:
        try:
            return self.executor.submit(*call)
        except BrokenExecutor as error:
            broken: Future[Any] = Future()
            broken.set_exception(error)
            return broken

    def check(self) -> None:
        """Raises if no result can come any more."""

    def has_died(self, error: BaseException) -> bool:
        """Whether this is how a call ends when its worker dies."""
        return isinstance(error, BrokenExecutor)

    def is_proof(self, error: BaseException) -> bool:
        """Whether a suspect that ends so has killed the worker itself."""
        return True

    def revive(self) -> None:
        raise SwarmtuneError("a worker of the executor died, and it takes no more work. Finished work is kept.")

    def avoid(self, fault: MachineFaultError) -> None:
        """Send nothing more to the machine that has this fault, or raise if there is no other."""
        raise SwarmtuneError(f"{fault}\nThat is a fault of the machine, so nothing was counted as failed.")

    def close(self, key: str) -> None:
        """A caller's executor is left running."""


class Threads(Workforce):
    def close(self, key: str) -> None:
        self.executor.shutdown(wait=False, cancel_futures=True)


class Processes(Workforce):
    def __init__(self, count: int) -> None:
        super().__init__(process_pool(count), count)

    def revive(self) -> None:
        self.executor.shutdown(kill_workers=True)
        self.executor = process_pool(self._count)

    def close(self, key: str) -> None:
        self.executor.shutdown(kill_workers=True)
