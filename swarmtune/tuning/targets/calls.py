"""One run of a Python function in a worker: whole, step by step, or against the clock."""

import contextlib
import inspect
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from swarmtune.core.arguments import as_number
from swarmtune.errors import SwarmtuneError, is_number
from swarmtune.execution.guarded import Guarded
from swarmtune.execution.oversight import NEARLY, Steps
from swarmtune.spaces.space import Params
from swarmtune.trials import Measurement
from swarmtune.tuning.stopping.curves import StopRule

_COST_KEYS = ("cost", "value")
_GRACE_SECONDS = 0.25  # for the alarm to end a function, before its process is ended


class Job(NamedTuple):
    params: Params
    instance: Any
    seed: int
    candidate: int = 0
    position: int = 0  # the instance's
    cap: float | None = None
    timeout: float | None = None
    steps: int | None = None
    rule: StopRule | None = None

    def step_log(self) -> Steps:
        return Steps(self.steps, None if self.rule is None else self.rule.stops)


def as_measurement(result: Any) -> Measurement:
    """From a cost, a pair of a cost and a dict of further outputs, or one dict with the key "cost"."""
    if isinstance(result, Measurement):
        return result
    outputs: Any = {}
    if isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping):
        result, outputs = result
    elif isinstance(result, Mapping):
        key = next((key for key in _COST_KEYS if key in result), None)
        if key is None:
            raise SwarmtuneError(f'a dict from the target needs the key "cost"; it has {list(result)!r:.80}.')
        result, outputs = result[key], {name: value for name, value in result.items() if name != key}
    numbers = {str(name): as_number(value, f"the output {name!r}") for name, value in outputs.items()}
    return Measurement(result if type(result) is float else as_number(result, "the target"), outputs=numbers)


@dataclass(frozen=True)
class FunctionCall:
    function: Callable[..., Any]

    def __call__(self, job: Job) -> Any:
        result = self.function(job.params, job.instance, job.seed)
        if not isinstance(result, Generator):
            return result
        steps, last = job.step_log(), Measurement(None)
        with contextlib.closing(result):
            while True:
                try:
                    step = next(result)
                except StopIteration as end:
                    returned = end.value
                    break
                last = as_measurement(step)
                if steps.add(last.value or 0.0):
                    returned = None
                    break
        measured = steps.measurement()._replace(outputs=last.outputs)
        if is_number(returned) and returned != measured.value:
            raise SwarmtuneError("a generator's cost is the last that it yields, but this one returned another")
        return measured if job.steps else measured._replace(steps=())


class _CapReached(BaseException):
    """Not an Exception, which the function might catch."""


@contextlib.contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """It ends Python code without ending the process, which is slow to start again."""

    def ring(*_: object) -> None:
        raise _CapReached

    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _takes_cap(function: Callable[..., Any]) -> bool:
    with contextlib.suppress(TypeError, ValueError):
        return "cap" in inspect.signature(function).parameters
    return False


@dataclass(frozen=True)
class TimedCall:
    """The cost is the time by the clock. Only a dict that the function returns is kept, as further outputs."""

    function: Callable[..., Any]

    def __call__(self, job: Job) -> Measurement:
        assert job.cap is not None
        cap, result, started = {"cap": job.cap} if _takes_cap(self.function) else {}, None, time.perf_counter()
        try:
            with _alarm(job.cap):
                result = self.function(job.params, job.instance, job.seed, **cap)
                for _ in result if isinstance(result, Generator) else ():
                    pass
        except (_CapReached, Exception):
            if time.perf_counter() - started < NEARLY * job.cap:
                raise
        seconds = time.perf_counter() - started
        given = result if isinstance(result, Mapping) else {}
        outputs = {str(name): float(value) for name, value in given.items() if is_number(value)}
        return Measurement(seconds, outputs=outputs, seconds=seconds, is_cut_short=seconds >= NEARLY * job.cap)


class Capped(Guarded):
    """Ends the process of a `TimedCall` that its alarm cannot reach, as in compiled code."""

    def _seconds_for(self, arguments: tuple[Any, ...]) -> float:
        return float(arguments[0].cap) + _GRACE_SECONDS

    def _after_timeout(self, arguments: tuple[Any, ...]) -> Measurement:
        return Measurement(arguments[0].cap, seconds=self._seconds_for(arguments), is_cut_short=True)
