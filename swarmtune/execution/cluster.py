"""Dask as a pool of workers."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from swarmtune.errors import SwarmtuneError

_CONNECT_SECONDS = 10


def dask_client_of(executor: Any) -> Any:
    """The Dask client that this is, or whose executor this is; None for any other executor."""
    if not type(executor).__module__.startswith("distributed."):
        return None
    return getattr(executor, "_client", executor)


def thread_count(client: Any) -> int:
    """Asked anew for each batch, since a queue's workers come and go. With none, work waits for the first."""
    return max(1, sum(client.nthreads().values()))


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise SwarmtuneError('--scheduler needs Dask: install the extra, as in pip install ".[dask]".') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SwarmtuneError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client
