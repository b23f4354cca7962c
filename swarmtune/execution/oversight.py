"""Watching a program while it runs, to end it at a cap on its time or by the steps that it prints."""

import contextlib
import json
import math
import os
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

from swarmtune.errors import SwarmtuneError
from swarmtune.execution.output import ResultRule, number_at_key
from swarmtune.reading.numbers import plain_number
from swarmtune.trials import Measurement

NEARLY = 0.95  # a program that is told its cap may give up just before it
_POLL_SECONDS, _SECONDS_TO_END = 0.01, 0.1


class Overseer(Protocol):
    """For one attempt."""

    pause: float  # until it wants to look again
    processor_seconds: float | None  # of the program and the children that it waited for, once it has ended

    def must_stop(self, group: int) -> bool: ...

    def result(self, problem: str | None, read: Callable[[], Measurement]) -> Measurement:
        """`problem` is what went wrong, such as an exit code. `read` gives the result that the program printed."""


def _processor_seconds(group: int) -> float | None:
    """Of a running process group, where the system tells."""
    if not Path("/proc/self/stat").exists():
        return None
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            fields = path.read_bytes().rpartition(b")")[2].split()
            ticks += sum(map(int, fields[11:15])) if int(fields[2]) == group else 0
    return ticks / os.sysconf("SC_CLK_TCK")


class ProcessorCap:
    """The cost is the processor time. A program that hangs without using any ends by the clock, as timed out.

    `told` has the limits that the program was given. It may take them as times by the clock, and give up there.
    """

    def __init__(self, cap: float, timeout: float, told: Sequence[float] = ()) -> None:
        self._cap, self._timeout, self._told, self._started = cap, timeout, told, time.monotonic()
        self._reached: float | None = None
        self.pause = min(cap, 0.25)
        self.processor_seconds: float | None = None

    def must_stop(self, group: int) -> bool:
        elapsed, used = time.monotonic() - self._started, _processor_seconds(group)
        used = elapsed if used is None else used
        self.pause = max(_POLL_SECONDS, (self._cap - used) / (os.cpu_count() or 1))
        if used >= self._cap or elapsed >= 1.5 * self._timeout + 0.5:
            self._reached = self._cap if used >= self._cap else self._timeout
        return self._reached is not None

    def result(self, problem: str | None, read: Callable[[], Measurement]) -> Measurement:
        elapsed = time.monotonic() - self._started
        used = elapsed if self.processor_seconds is None else self.processor_seconds
        has_given_up = any(NEARLY * limit <= elapsed <= limit / NEARLY + _SECONDS_TO_END for limit in self._told)
        if self._reached is not None or used >= NEARLY * self._cap or has_given_up:
            return Measurement(self._reached or self._cap, is_cut_short=True)
        if problem is not None:
            raise SwarmtuneError(problem)
        return Measurement(used)


class PrintedTimeCap:
    """The cost is the time that the program prints. It has twice its cap by the clock, and `grace` to start."""

    processor_seconds: float | None = None

    def __init__(self, cap: float, grace: float) -> None:
        self._cap, self.pause, self._was_stopped = cap, 2 * cap + grace, False
        self._started = time.monotonic()
        self._deadline = self._started + self.pause

    def must_stop(self, group: int) -> bool:
        self.pause = self._deadline - time.monotonic()
        self._was_stopped = self.pause <= 0
        return self._was_stopped

    def result(self, problem: str | None, read: Callable[[], Measurement]) -> Measurement:
        if not self._was_stopped:
            try:
                if problem is not None:
                    raise SwarmtuneError(problem)
                reading = read()
                return reading._replace(seconds=reading.value if reading.seconds is None else reading.seconds)
            except SwarmtuneError:  # at its cap, that is how some programs give up
                if time.monotonic() - self._started < NEARLY * self._cap:
                    raise
        return Measurement(self._cap, is_cut_short=True)


class Steps:
    """The costs that a run has reported, up to where `stops` ends it."""

    def __init__(self, most: int | None, stops: Callable[[Sequence[float]], bool] | None) -> None:
        self._most, self._stops = most, stops
        self.values: list[float] = []
        self.is_cut_short = False

    def add(self, value: float) -> bool:
        """Gives whether the run is to stop."""
        if not math.isfinite(value):
            raise SwarmtuneError(f"step {len(self.values) + 1} gave {value}")
        if len(self.values) == self._most:
            raise SwarmtuneError(f"it reported more than the {self._most} steps that steps (--steps) allows")
        self.values.append(value)
        self.is_cut_short = self._stops is not None and self._stops(self.values)
        return self.is_cut_short

    def measurement(self) -> Measurement:
        if not self.values:
            raise SwarmtuneError("it reported no step")
        return Measurement(self.values[-1], steps=tuple(self.values), is_cut_short=self.is_cut_short)


class PrintedSteps:
    """What follows the step that ends a run is ignored, so it does not matter how soon that step is noticed."""

    pause = 2 * _POLL_SECONDS
    processor_seconds: float | None = None

    def __init__(self, log: Path, rule: ResultRule, steps: Steps) -> None:
        self._log, self._rule, self._steps, self._offset = log, rule, steps, 0
        self._error: SwarmtuneError | None = None

    def _value(self, line: str) -> float | None:
        if self._rule.key is not None:
            with contextlib.suppress(json.JSONDecodeError, SwarmtuneError, RecursionError):
                return number_at_key(json.loads(line), self._rule.key) if line.lstrip().startswith("{") else None
            return None
        if self._rule.regex is None:
            return plain_number(line)
        *_, found = None, *re.finditer(self._rule.regex, line)
        return None if found is None else plain_number(found[1 if found.re.groups else 0] or "")

    def _follow(self, has_ended: bool) -> bool:
        with contextlib.suppress(OSError), self._log.open("rb") as log:
            log.seek(self._offset)
            lines = (line for piece in log for line in piece.splitlines(keepends=True))  # also at a carriage return
            for line in lines:
                if self._steps.is_cut_short or self._error or not (has_ended or line.endswith((b"\n", b"\r"))):
                    break
                self._offset += len(line)
                try:
                    if (value := self._value(line.decode(errors="replace").strip())) is not None:
                        self._steps.add(value)
                except SwarmtuneError as error:
                    self._error = error
        return self._steps.is_cut_short or self._error is not None

    def must_stop(self, group: int) -> bool:
        return self._follow(has_ended=False)

    def result(self, problem: str | None, read: Callable[[], Measurement]) -> Measurement:
        self._follow(has_ended=problem is None)
        if self._error is None and problem is not None and not self._steps.is_cut_short:
            raise SwarmtuneError(problem)
        if self._error is not None or not self._steps.values:
            raise SwarmtuneError(f"failed: {self._error or 'no line of its output has a cost'}")
        return self._steps.measurement()
