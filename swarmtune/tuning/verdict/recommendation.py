"""What to use, and why."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmtune.tuning.racing.elimination import fails_more_often
from swarmtune.tuning.verdict.instances import Pairs
from swarmtune.tuning.verdict.validation import side_of

FOR_THE_WINNER = {
    "no-defaults": "Use the winner. With no defaults to compare it with, no gain is claimed.",
    "exact": "Use the winner: it is exactly better than the defaults on the instances given.",
    "better": "Use the winner: it beats the defaults on fresh seeds.",
    "better-held-out": "Use the winner: it beats the defaults on fresh seeds and on held-out instances.",
}
FOR_THE_DEFAULTS = {
    "unfinished": "The study is unfinished, after {runs:,} runs. Repeat the command to go on.",
    "all-failed": "Every run failed, so there is no real winner.",
    "defaults-won": "Keep the defaults: no candidate beat them in the race.",
    "not-validated": "Keep the defaults for now: the winner has not been validated against them.",
    "fails": "Keep the defaults: the winner fails more often than they do.",
    "not-better": "Keep the defaults: the winner is no better on the instances given.",
    "unclear": "Keep the defaults: on fresh seeds the winner is not significantly better.",
    "worse-held-out": "Keep the defaults: the winner gains where it was tuned, but loses elsewhere.",
}
# A gain of 2.8 standard errors is found four times in five, and a 95% interval reaches 1.96 of them.
_DETECTABLE_MARGINS = 2.8 / 1.96


def _fails_more(pairs: Mapping[str, Pairs]) -> bool:
    defaults, winner = (np.concatenate([np.isnan(group[role]).ravel() for group in pairs.values()]) for role in (0, 1))
    is_exact = all(group.is_exact for group in pairs.values())
    if is_exact or not defaults.any():
        return bool(winner.sum() > defaults.sum())
    return any(fails_more_often(np.isnan(own.winner), np.isnan(own.defaults)) for own in pairs.values())


def reason_for(verdict: Mapping[str, Any], pairs: Mapping[str, Pairs], *, has_defaults: bool, has_worked: bool) -> str:
    """A key of one of the two tables above. The defaults, if there are any, are candidate 0."""
    if not verdict:
        return "unfinished"
    if not has_worked:
        return "all-failed"
    if not has_defaults:
        return "no-defaults"
    if verdict["winner"] == 0:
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
    if tuning.get("exact"):
        return "exact"
    return "better-held-out" if held_out is not None and side_of(held_out) > 0 else "better"


def repeats_to_settle(group: Mapping[str, Any]) -> int | None:
    """The validation runs per instance that would probably show a gain of the measured size, if that is a gain."""
    if group["gain"] <= 0:
        return None
    if group["low"] is None:
        return max(30, 4 * group["repeats"])
    needed = group["repeats"] * (_DETECTABLE_MARGINS * (group["gain"] - group["low"]) / group["gain"]) ** 2
    return int(float(f"{math.ceil(min(needed, 1e9)):.2g}"))
