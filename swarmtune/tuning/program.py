"""An outside program as the target of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from swarmtune.execution.command import Command, Runner
from swarmtune.space import Params


class ProgramTarget:
    """Called like any target, and also with the candidate's number and the instance's position."""

    runner: Runner

    def invocation(
        self, params: Params, instance: Any, seed: int, candidate: int, position: int
    ) -> tuple[Sequence[str], Mapping[str, bytes], str | None]:
        """The arguments, the files and the standard input of one run."""
        raise NotImplementedError

    def __call__(self, params: Params, instance: Any, seed: int, candidate: int, position: int) -> float:
        invocation = self.invocation(params, instance, seed, candidate, position)
        return self.runner.run(f"candidate-{candidate}", *invocation)[0]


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
