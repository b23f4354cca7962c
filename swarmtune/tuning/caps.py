"""A study's caps on runs and time: the first, and the new totals after each extension."""

import math
from collections.abc import Sequence
from typing import Any

from swarmtune.errors import SwarmtuneError, positive_number, whole_number
from swarmtune.storage.files import PathLike
from swarmtune.storage.store import stored_entry
from swarmtune.tuning.racing.budget import Cap
from swarmtune.tuning.settings import DEFAULT_RUNS, MOST_RUNS, Settings

_RUNS_UNDER_A_TIME_CAP = 100_000  # the tuner's own time is not counted, so very quick runs need a bound too
_FEWEST_FURTHER_ROUNDS = 8


def as_entries(caps: Sequence[Cap]) -> dict[str, Any]:
    """For the store's table `meta`."""
    return {"caps": [cap.runs for cap in caps], "time_caps": [cap.seconds for cap in caps]}


def stored_caps(out: PathLike | None) -> list[Cap]:
    runs = stored_entry(out, "caps") or []
    return [Cap(*pair) for pair in zip(runs, stored_entry(out, "time_caps") or [None] * len(runs), strict=True)]


def checked_cap(settings: Settings, runs: int | None, max_time: float | None) -> Cap:
    seconds = None if max_time is None else float(positive_number("max_time", max_time))
    if runs is not None:
        return Cap(whole_number("runs", runs, 1, MOST_RUNS), seconds)
    if settings.method == "grid":
        return Cap(None, seconds)
    return Cap(DEFAULT_RUNS if seconds is None else _RUNS_UNDER_A_TIME_CAP, seconds)


def with_cap(
    settings: Settings, stored: list[Cap], cap: Cap, extend: bool, out: PathLike | None, has_changes: bool
) -> list[Cap]:
    """The caps of a study that is started, resumed or extended with this one."""
    if not stored:
        if extend:
            raise SwarmtuneError("there is no study to extend: give the folder of an earlier study as out (--out).")
        return [cap]
    if cap == stored[-1] or (cap in stored and not has_changes):
        return stored
    last = stored[-1]
    if not extend:
        name, field = ("runs", 0) if last.seconds == cap.seconds else ("max_time", 1)
        raise SwarmtuneError(
            f"{out} was started with other settings: {name} was {last[field] or 'not set'} and is now "
            f"{cap[field] or 'not set'}. Repeat that to resume it, or add --extend (extend=True) to give it more."
        )
    if last == Cap(None) or not (settings.race or (has_changes and cap.runs == last.runs)):
        raise SwarmtuneError("only a raced study with a cap on runs or time can be extended by more of them.")
    more_time = (cap.seconds or math.inf) - (last.seconds or math.inf)
    if last.seconds is not None and more_time < 0:
        raise SwarmtuneError(f"to extend this study, max_time is the new total and must be above {last.seconds:g}.")
    least = (last.runs or 0) + (
        0 if more_time > 0 else min(_FEWEST_FURTHER_ROUNDS * settings.round_size, last.runs or 0)
    )
    if (cap.runs or 0) < least:
        raise SwarmtuneError(f"to extend this study, runs is the new total and must be at least {least}.")
    return [*stored, cap]
