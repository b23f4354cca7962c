"""Dask as a pool of workers."""

import contextlib
import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

from swarmtune.errors import MachineFaultError, SwarmtuneError, from_extra
from swarmtune.execution.executors import Workforce
from swarmtune.execution.shipping import release

_CONNECT_SECONDS, _SECONDS_PER_COUNT = 10, 2.0
_LOST = "the connection to the Dask scheduler was lost. Finished work is stored: the same command resumes it."


def is_dask(executor: Any) -> bool:
    """A client, or a client's executor."""
    return type(executor).__module__.startswith("distributed.")


class Cluster(Workforce):
    is_remote, dies_as_one = True, False

    def __init__(self, given: Any) -> None:
        self._client = getattr(given, "_client", given)
        # Not pure: Dask would otherwise hash every task, and merge those with equal arguments.
        self._options = getattr(given, "_kwargs", {}) | {"pure": False}
        self._faulty: set[str] = set()
        self._threads: dict[str, int] = {}
        self._counted_at = -_SECONDS_PER_COUNT
        super().__init__(self._client.get_executor(**self._options), 1)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        self.check()
        try:
            yield
        except (OSError, CancelledError) as error:
            raise SwarmtuneError(_LOST) from error
        except Exception:
            self.check()
            raise

    def check(self) -> None:
        if self._client.status != "running":
            raise SwarmtuneError(_LOST)

    def count(self) -> int:
        """Asked anew now and then, since a queue's workers come and go. With none, work waits for the first."""
        if time.monotonic() - self._counted_at >= _SECONDS_PER_COUNT:
            with self._connected():
                known = self._client.nthreads(callback_timeout=_CONNECT_SECONDS)
            self._threads = {worker: count for worker, count in known.items() if worker not in self._faulty}
            self._counted_at = time.monotonic()
            if self._faulty and self._threads:
                only = {"workers": list(self._threads), "allow_other_workers": False}
                self.executor = self._client.get_executor(**self._options | only)
        return max(1, sum(self._threads.values()))

    def submit(self, *call: Any) -> Future[Any]:
        with self._connected():
            return super().submit(*call)

    def has_died(self, error: BaseException) -> bool:
        if isinstance(error, CancelledError) or type(error).__name__ in ("FutureCancelledError", "CommClosedError"):
            raise SwarmtuneError(_LOST) from error
        return type(error).__name__ == "KilledWorker"

    def revive(self) -> None:
        """Dask restarts its own workers."""

    def avoid(self, fault: MachineFaultError) -> None:
        if fault.worker in self._faulty:
            return
        self._faulty.add(fault.worker or "")
        self._counted_at = -_SECONDS_PER_COUNT
        self.count()
        if fault.worker is None or not self._threads:
            super().avoid(fault)
        logging.getLogger("swarmtune").warning("The worker %s gets no more runs: %s", fault.worker, fault)

    def close(self, key: str) -> None:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self.check()
            self._client.run(release, key, on_error="ignore", callback_timeout=_CONNECT_SECONDS)


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    distributed = from_extra("distributed", "dask", "--scheduler")
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SwarmtuneError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
