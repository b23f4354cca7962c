"""A Python function with a time limit and retries, as an outside program has."""

import concurrent.futures
import math
import operator
import threading
from collections.abc import Callable
from typing import Any

from swarmtune.errors import SwarmtuneError, is_number, positive_number, whole_number
from swarmtune.execution.executors import process_pool
from swarmtune.execution.shipping import Call, Shipment, load

MOST_RETRIES = 100


class Guarded:
    """Only a process can be stopped, so with a timeout each calling thread runs the function in one of its own."""

    starts_processes = True

    def __init__(self, function: Callable[..., Any], timeout: float | None, retries: int | None) -> None:
        self._function = function
        self._timeout = None if timeout is None else positive_number("timeout", timeout)
        self._retries = whole_number("retries", retries or 0, 0, MOST_RETRIES)
        self._shipment = Shipment(function)
        self._content = None if timeout is None else self._shipment.content
        self._processes: dict[int, Any] = {}  # by thread
        self._is_stopped = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._function, self._timeout, self._retries)

    def __call__(self, *arguments: Any) -> Any:
        for _ in range(self._retries):
            try:
                value = self._attempt(arguments)
            except Exception:
                continue
            if value is not None and not (is_number(value) and not math.isfinite(value)):
                return value
        return self._attempt(arguments)

    def _attempt(self, arguments: tuple[Any, ...]) -> Any:
        if self._timeout is None:
            return self._function(*arguments)
        thread = threading.get_ident()
        try:
            if self._is_stopped:
                raise SwarmtuneError("the function was not started, because swarmtune is stopping.")
            if thread not in self._processes:
                self._processes[thread] = process_pool(1)
                self._processes[thread].submit(
                    load, self._shipment.key, self._content
                ).result()  # imports are not on the clock
            call = self._processes[thread].submit(operator.call, Call(self._shipment, arguments))
            if concurrent.futures.wait([call], self._seconds_for(arguments)).done:
                return call.result()
        except concurrent.futures.BrokenExecutor:
            self._end(thread)
            raise SwarmtuneError("the function ended its process.") from None
        self._end(thread)
        return self._after_timeout(arguments)

    def _seconds_for(self, arguments: tuple[Any, ...]) -> float | None:
        return self._timeout

    def _after_timeout(self, arguments: tuple[Any, ...]) -> Any:
        raise SwarmtuneError(f"the function timed out after {self._timeout:g} s.")

    def _end(self, thread: int) -> None:
        if (process := self._processes.pop(thread, None)) is not None:
            process.shutdown(kill_workers=True)

    def stop(self) -> None:
        self._is_stopped = True
        for thread in list(self._processes):
            self._end(thread)
