"""An outside program as the target of a study."""

import dataclasses
import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarmtune.errors import SwarmtuneError, unknown
from swarmtune.execution.command import Command, build_command
from swarmtune.execution.oversight import Overseer, PrintedSteps, PrintedTimeCap, ProcessorCap
from swarmtune.execution.runner import Runner
from swarmtune.reading.space_file import read_space_file
from swarmtune.spaces.space import Space
from swarmtune.spaces.variables import Choice, Float
from swarmtune.storage.files import PathLike
from swarmtune.trials import Measurement
from swarmtune.tuning.targets.calls import Job
from swarmtune.tuning.targets.target import Target

_CAPS = ("cap", "whole_cap")


class ProgramTarget:
    runner: Runner
    starts_processes = True
    start_seconds = 0.5  # that a program which prints its own time may need besides

    def stop(self) -> None:
        self.runner.supervisor.stop()

    def invocation(self, job: Job) -> tuple[Sequence[str], Mapping[str, bytes], str | None]:
        """The arguments, the files and the standard input of one run."""
        raise NotImplementedError

    def caps_told(self, job: Job) -> dict[str, float]:
        """By placeholder."""
        return {}

    def _overseer(self, job: Job, log: Path) -> Overseer:
        rule = self.runner.rule
        if job.cap is None or job.timeout is None:
            return PrintedSteps(log, rule, job.step_log())
        is_printed = rule.allows_time or (rule.regex or rule.key or rule.file) is not None
        if is_printed:
            return PrintedTimeCap(job.cap, self.start_seconds)
        return ProcessorCap(job.cap, job.timeout, list(self.caps_told(job).values()))

    def __call__(self, job: Job, output: list[str] | None = None) -> Measurement:
        oversight = functools.partial(self._overseer, job) if job.cap or job.steps else None
        return self.runner.run(f"candidate-{job.candidate}", *self.invocation(job), output, oversight)


@dataclass(frozen=True)
class CommandTarget(ProgramTarget):
    """A command line with {name}, {instance}, {seed} and {cap} placeholders."""

    command: Command

    @property
    def runner(self) -> Runner:  # type: ignore[override]
        return self.command.runner

    def caps_told(self, job: Job) -> dict[str, float]:
        caps = {} if job.cap is None else dict(zip(_CAPS, (job.cap, math.ceil(job.cap)), strict=True))
        return {name: cap for name, cap in caps.items() if name in self.command.used}

    def invocation(self, job: Job) -> tuple[Sequence[str], Mapping[str, bytes], str | None]:
        instance = {} if job.instance is None else {"instance": job.instance}
        return self.command.filled(job.params | {"seed": job.seed} | instance | self.caps_told(job))


def _with_ranges(space: Space, ranges: Mapping[str, Any]) -> Space:
    """The space with ranges from the command line in place of its own."""
    variables: dict[str, Any] = {}
    for name, given in ranges.items():
        if name not in space:
            raise unknown("parameter", name, space)
        if isinstance(given, Float) and not isinstance(own := space[name], Choice):
            variables[name] = dataclasses.replace(own, low=given.low, high=given.high, log=given.log, step=given.step)
        else:
            variables[name] = dataclasses.replace(
                Choice(given) if isinstance(given, list) else given, when=space[name].when
            )
    return space | variables


def _copied_files(*digests: tuple[str, str]) -> None:
    """Stands for the files of a template folder among a target's code."""


def command_target(
    argv: Sequence[str],
    space_file: PathLike,
    instances: list[str] | None,
    held_out: list[str] | None,
    *,
    ranges: Mapping[str, Any],
    runtime: bool,
    **calling: Any,
) -> Target:
    space, defaults = read_space_file(space_file)
    space, extras = _with_ranges(space, ranges) if ranges else space, ["instance", "seed", *(_CAPS if runtime else ())]
    for name in set(extras) & set(space):
        raise SwarmtuneError(f"a parameter cannot be named {name!r}: the tuner fills in that placeholder.")
    if runtime and any(re.search(r"\{cap:[^{}]*[df]\}", word) for word in argv):
        raise SwarmtuneError(
            "a format could round {cap} down, and a run that gave up would then count as solved. "
            "For whole seconds, use {whole_cap}."
        )
    command = build_command(argv, space, extras, **calling)
    if bool(instances) != ("instance" in command.used) and not (instances and command.uses_stdin):
        raise SwarmtuneError("--instance and the placeholder {instance} go together.")
    options = {
        "instances": instances,
        "held_out": held_out or (),
        "defaults": defaults,
        "target": {"program": command.describe()},
    }
    # A study notices edits to its code, of which the arguments of a partial are a part.
    copied = command.fingerprints().items() if command.runner.layout.copies else ()
    code = [functools.partial(_copied_files, *sorted(copied))] if copied else []
    return Target(CommandTarget(command), space, options, releases_gil=True, code=code)
