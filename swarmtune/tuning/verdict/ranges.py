"""Ranges whose end the winner lies on, and how they could be widened."""

import dataclasses

from swarmtune.spaces.space import Params, Space, summary
from swarmtune.spaces.variables import Choice, Float, Int

_LOG_REACH = 10


def at_edge(space: Space, winner: Params) -> list[str]:
    ranges = {name: v for name, v in space.items() if not isinstance(v, Choice) and v.low < v.high}
    return [name for name, variable in ranges.items() if winner.get(name) in (variable.low, variable.last)]


def _beyond(variable: Float | Int, is_up: bool, share: float) -> float:
    """A new end, on the variable's steps. A range above 0 stays there, and so does one within 0 to 1."""
    end, width = variable.last if is_up else variable.low, variable.high - variable.low
    new = (
        end * _LOG_REACH ** (share if is_up else -share) if variable.log else end + (share if is_up else -share) * width
    )
    if not is_up and variable.low >= 0:
        new = max(new, variable.low / _LOG_REACH, min(variable.low, 1) if isinstance(variable, Int) else 0)
    if is_up and variable.low >= 0 and variable.high <= 1 and not isinstance(variable, Int):
        new = min(new, 1)
    if variable.spacing:
        return round(end + int((new - end) / variable.spacing) * variable.spacing, 12)
    return float(f"{new:.4g}")


def wider_ranges(space: Space, winner: Params) -> dict[str, str]:
    """As `--param` takes them, for the ranges that may go further."""
    wider = {}
    for name in at_edge(space, winner):
        variable = space[name]
        assert not isinstance(variable, Choice)
        is_up = winner[name] == variable.last
        for share in (1.0, 0.5, 0.1):
            end = _beyond(variable, is_up, share)
            end = int(end) if isinstance(variable, Int) else end
            if not variable.low <= end <= variable.high and space.allows(winner | {name: end}):
                wider[name] = summary(dataclasses.replace(variable, **{"high" if is_up else "low": end}))  # type: ignore[arg-type]
                break
    return wider
