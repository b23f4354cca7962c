"""Dask as a pool of workers."""

import contextlib
import itertools
import logging
import math
import secrets
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

from swarmtune.errors import MachineFaultError, SwarmtuneError, from_extra
from swarmtune.execution import worker_deaths
from swarmtune.execution.executors import Workforce
from swarmtune.execution.shipping import release

_CONNECT_SECONDS, _SECONDS_PER_COUNT, _SECONDS_BEFORE_NOTICE = 10, 2.0, 30.0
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
        named = self._options.get("workers")
        self._only = None if self._options.get("allow_other_workers") else [named] if isinstance(named, str) else named
        self._faulty: set[str] = set()
        self._threads: dict[str, int] = {}
        self._counted_at = -_SECONDS_PER_COUNT
        self._manned_at = time.monotonic()
        self._marks: str | None = None  # their place in the scheduler's metadata, from the first death on
        self._numbers = itertools.count()
        super().__init__(self._client.get_executor(**self._options), 1)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        self._check_connection()
        try:
            yield
        except (OSError, CancelledError) as error:
            raise SwarmtuneError(_LOST) from error
        except Exception:
            self._check_connection()
            raise

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise SwarmtuneError(_LOST)

    def check(self) -> None:
        self._check_connection()
        self.count()
        local = self._client.cluster
        # A LocalCluster gives up a worker that is still away, or away again, some seconds after it died.
        if type(local).__name__ == "LocalCluster" and len(local.workers) < len(local.worker_spec):
            local.scale(len(local.worker_spec))
        if time.monotonic() - self._manned_at > _SECONDS_BEFORE_NOTICE:
            self._manned_at = math.inf
            logging.getLogger("swarmtune").warning("The Dask cluster has no workers. The runs wait for one.")

    def count(self) -> int:
        """Asked anew now and then, since a queue's workers come and go. With none, work waits for the first."""
        if time.monotonic() - self._counted_at >= _SECONDS_PER_COUNT:
            with self._connected():
                known = self._client.nthreads(self._only, callback_timeout=_CONNECT_SECONDS)
            self._threads = {worker: count for worker, count in known.items() if worker not in self._faulty}
            self._counted_at = time.monotonic()
            if self._threads:
                self._manned_at = self._counted_at
            if self._faulty and self._threads:
                # As a wish only, or a run would wait for ever once these have left. A user's own limit stays strict.
                only = {"workers": list(self._threads), "allow_other_workers": self._only is None}
                self.executor = self._client.get_executor(**self._options | only)
        return max(1, sum(self._threads.values()))

    def submit(self, call: Callable[[], Any], is_suspect: bool) -> Future[Any]:
        mark = None if self._marks is None else [self._marks, str(next(self._numbers))]
        with self._connected():
            return self._submit(worker_deaths.carry_out, call, mark, is_suspect)

    def has_died(self, error: BaseException) -> bool:
        if isinstance(error, CancelledError) or type(error).__name__ in ("FutureCancelledError", "CommClosedError"):
            raise SwarmtuneError(_LOST) from error
        return type(error).__name__ == "KilledWorker" or self.is_proof(error)

    def is_proof(self, error: BaseException) -> bool:
        return isinstance(error, worker_deaths.CutShortError)

    def revive(self) -> None:
        """Dask restarts its own workers."""
        self._marks = self._marks or f"swarmtune-{secrets.token_hex(8)}"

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
            self._check_connection()
            self._client.run(release, key, on_error="ignore", callback_timeout=_CONNECT_SECONDS)
            if self._marks is not None:
                self._client.set_metadata(self._marks, {})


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
