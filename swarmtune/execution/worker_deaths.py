"""On a Dask worker: finding the call that kills it.

Dask blames every call that a dead worker held, and repeats each several times. So once a worker has died, a call
leaves a mark with the scheduler while it runs, and a suspect has its worker to itself.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any


class CutShortError(Exception):
    """The call's worker died while it ran."""


class _Turns:
    """Calls share a worker, unless one needs it alone."""

    def __init__(self) -> None:
        self._door, self._room, self._inside = threading.Lock(), threading.Condition(), 0

    @contextlib.contextmanager
    def taken(self, alone: bool) -> Iterator[None]:
        with self._door, self._room:
            if alone:
                self._room.wait_for(lambda: not self._inside)
                yield
                return
            self._inside += 1
        try:
            yield
        finally:
            with self._room:
                self._inside -= 1
                self._room.notify_all()


_turns = _Turns()


def carry_out(call: Callable[[], Any], mark: list[str] | None, alone: bool) -> Any:
    """`mark` is a place in the scheduler's metadata that is this call's own."""
    with _turns.taken(alone):
        if mark is None:
            return call()
        from distributed import get_worker
        from distributed.utils import sync

        worker = get_worker()
        leave = functools.partial(sync, worker.loop, worker.scheduler.set_metadata, keys=mark)
        if sync(worker.loop, worker.scheduler.get_metadata, keys=mark, default=False):
            raise CutShortError
        leave(value=True)
        try:
            return call()
        finally:
            leave(value=False)
