"""What a study needs to know about the thing that it tunes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from swarmtune.spaces.space import as_space
from swarmtune.spaces.variables import Variable
from swarmtune.tuning.settings import instance_names


@dataclass(frozen=True)
class Target:
    function: Callable[..., Any]  # (params, instance, seed) -> cost
    space: Mapping[str, Variable]
    options: dict[str, Any] = field(default_factory=dict)  # for the Tuner, unless the caller says otherwise
    releases_gil: bool = False
    workers: int | None = None  # the command line's default, if that is not all cores
    code: Sequence[Any] = ()  # the caller's functions, whose editing makes stored results stale
    notices: tuple[str, ...] = ()  # for the user, before the first run
    timing: dict[str, Any] = field(default_factory=dict)  # options for a new study; one begun without them goes on so

    def fingerprint(self) -> Any:
        """Equal for equal targets, as JSON data."""
        named = {key: instance_names(self.options.get(key) or ()) for key in ("instances", "held_out")}
        space = as_space(self.space)
        return [space.describe(), self.options | named, *(rule.text for rule in space.rules)]
