"""What to use, and why."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from swarmtune.tuning.racing.elimination import fails_more_often
from swarmtune.tuning.verdict.instances import Pairs
from swarmtune.tuning.verdict.size import is_clearly_behind, size_of
from swarmtune.tuning.verdict.validation import ALPHA, side_of

# {use} and {defaults} are filled in, since the middle of the ranges may stand in for the defaults.
FOR_THE_WINNER = {
    "no-defaults": "Use the winner. With no defaults to compare it with, no gain is claimed.",
    "exact": "Use the winner: it is exactly better than {defaults} on the instances given.",
    "better": "Use the winner: it beats {defaults} on fresh seeds.",
    "better-held-out": "Use the winner: it beats {defaults} on fresh seeds and on held-out instances.",
}
FOR_THE_DEFAULTS = {
    "unfinished": "The study is unfinished, after {runs:,} runs. Repeat the command to go on.",
    "all-failed": "Every run failed, so there is no real winner.",
    "defaults-won": "{use}: no candidate did better in the race.",
    "not-validated": "{use} for now: the winner has not been validated.",
    "fails": "{use}: the winner fails more often.",
    "not-better": "{use}: the winner is no better on the instances given.",
    "unclear": "{use}: on fresh seeds the winner is not significantly better.",
    "worse-held-out": "{use}: the winner gains where it was tuned, but loses elsewhere.",
    "behind-in-total": "{use}: the winner wins most runs, but is clearly worse in total.",
}
_POWER = 0.8


def _fails_more(pairs: Mapping[str, Pairs]) -> bool:
    """One failure is evidence only where the target ignores its seed."""
    defaults, winner = (np.concatenate([np.isnan(group[role]).ravel() for group in pairs.values()]) for role in (0, 1))
    if all(group.is_exact for group in pairs.values()):
        return bool(winner.sum() > defaults.sum())
    in_a_group = any(fails_more_often(np.isnan(own.winner), np.isnan(own.defaults)) for own in pairs.values())
    return in_a_group or fails_more_often(winner[None], defaults[None])


def reason_for(
    verdict: Mapping[str, Any], pairs: Mapping[str, Pairs], settings: Mapping[str, Any], *, has_worked: bool
) -> str:
    """A key of one of the two tables above."""
    if not verdict:
        return "unfinished"
    if not has_worked:
        return "all-failed"
    if settings["defaults"] is None:
        return "no-defaults"
    if verdict["winner"] == verdict.get("baseline", 0):
        return "defaults-won"
    if verdict["improved"] is None:
        return "not-validated"
    if _fails_more(pairs):
        return "fails"
    tuning, held_out = (verdict["validation"].get(name) for name in ("tuning", "held_out"))
    if not verdict["improved"]:
        return "not-better" if tuning.get("exact") else "unclear"
    if held_out is not None and side_of(held_out) < 0:
        return "worse-held-out"
    sizes = (size_of(own, settings.get("direction", "minimize"), "mean") for own in pairs.values())
    if settings["score"] == "rank" and any(map(is_clearly_behind, sizes)):
        return "behind-in-total"
    if tuning.get("exact"):
        return "exact"
    return "better-held-out" if held_out is not None and side_of(held_out) > 0 else "better"


def repeats_to_settle(group: Mapping[str, Any], level: float) -> int | None:
    """The validation runs per instance that would probably show a gain of the measured size, if that is a gain."""
    if group["gain"] <= 0:
        return None
    if group["low"] is None:
        return max(30, 4 * group["repeats"])
    margins = (special.ndtri(1 - level / 2) + special.ndtri(_POWER)) / special.ndtri(1 - ALPHA / 2)
    needed = group["repeats"] * (margins * (group["gain"] - group["low"]) / group["gain"]) ** 2
    return int(float(f"{math.ceil(min(max(needed, 2 * group['repeats']), 1e9)):.2g}"))
