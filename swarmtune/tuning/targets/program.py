"""An outside program as the target of a study."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from swarmtune.errors import SwarmtuneError
from swarmtune.execution.command import Command, build_command
from swarmtune.execution.runner import Runner
from swarmtune.reading.space_file import read_space_file
from swarmtune.spaces.space import Params
from swarmtune.storage.files import PathLike
from swarmtune.trials import Measurement
from swarmtune.tuning.targets.target import Target


class ProgramTarget:
    """Called like any target, and also with the candidate's number and the instance's position."""

    runner: Runner
    starts_processes = True

    def stop(self) -> None:
        self.runner.supervisor.stop()

    def invocation(
        self, params: Params, instance: Any, seed: int, candidate: int, position: int
    ) -> tuple[Sequence[str], Mapping[str, bytes], str | None]:
        """The arguments, the files and the standard input of one run."""
        raise NotImplementedError

    def __call__(self, params: Params, instance: Any, seed: int, candidate: int, position: int) -> Measurement:
        invocation = self.invocation(params, instance, seed, candidate, position)
        return self.runner.run(f"candidate-{candidate}", *invocation)


@dataclass(frozen=True)
class CommandTarget(ProgramTarget):
    """A command line with {name}, {instance} and {seed} placeholders."""

    command: Command

    @property
    def runner(self) -> Runner:  # type: ignore[override]
        return self.command.runner

    def invocation(
        self, params: Params, instance: Any, seed: int, candidate: int, position: int
    ) -> tuple[Sequence[str], Mapping[str, bytes], str | None]:
        return self.command.filled(params | {"seed": seed} | ({} if instance is None else {"instance": instance}))


def _copied_files(*digests: tuple[str, str]) -> None:
    """Stands for the files of a template folder among a target's code."""


def command_target(
    argv: Sequence[str], space_file: PathLike, instances: list[str] | None, held_out: list[str] | None, **calling: Any
) -> Target:
    space, defaults = read_space_file(space_file)
    for name in {"instance", "seed"} & set(space):
        raise SwarmtuneError(f"a parameter cannot be named {name!r}: the tuner fills in that placeholder.")
    command = build_command(argv, space, ["instance", "seed"], **calling)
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
