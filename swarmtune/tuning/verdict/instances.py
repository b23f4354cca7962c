"""The validation instance by instance, in the target's own units."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.models.multiple_tests import holm
from swarmtune.tuning.scores import ERROR_FLOOR, oriented, scored
from swarmtune.tuning.verdict.validation import ALPHA, gains_of, group_gain, tempered

COLUMNS = ("instance", "group", "defaults", "winner", "factor", "verdict", "defaults_failed", "winner_failed", "runs")
KINDS = {1: "better", -1: "worse", 0: "unclear"}
SOLVED = "solved"  # by both, in most runs
_CARRYING_SHARE = 0.75


class Pairs(NamedTuple):
    """One group's validation, as (rounds, instances) values of the target. NaN is a failure."""

    defaults: Floats
    winner: Floats
    is_exact: bool


def _typical(values: Floats, sign: float) -> float | None:
    """The median, a failure being the worst outcome. None if most runs failed."""
    median = float(np.median(np.where(np.isnan(values), math.inf, sign * values) / 2)) * 2
    return sign * median if math.isfinite(median) else None


def _factor(defaults: float | None, winner: float | None, sign: float, score: str) -> float | None:
    """Above 1 where the winner is better. Only values on one side of 0 have a ratio."""
    if defaults is None or winner is None:
        return None
    if score == "log-error":
        defaults, winner = max(defaults, ERROR_FLOOR), max(winner, ERROR_FLOOR)
    if not (min(defaults, winner) > 0 or max(defaults, winner) < 0):
        return 1.0 if defaults == winner else None
    ratio = defaults / winner if sign * defaults > 0 else winner / defaults
    return ratio if math.isfinite(ratio) else None


def _scores(pairs: Pairs, direction: str, score: str) -> Floats:
    costs = oriented(np.array(pairs[:2]), direction, score)
    return tempered(scored(costs, score), np.isnan(costs))


def instance_rows(
    names: Mapping[str, Sequence[Any]], groups: Mapping[str, Pairs], direction: str, score: str
) -> list[dict[str, Any]]:
    """The tests share one level (Holm's method), so that a long table has no chance findings."""
    rows: list[dict[str, Any]] = []
    estimates, sign = [], -1.0 if direction == "maximize" else 1.0
    for group, instances in names.items():
        no_runs = np.empty((0, len(instances)))
        pairs = groups.get(group, Pairs(no_runs, no_runs, False))
        baseline, challenger = _scores(pairs, direction, score)
        for k, name in enumerate(instances):
            own, runs = (pairs.defaults[:, k], pairs.winner[:, k]), len(baseline)
            defaults, winner = (_typical(values, sign) if runs else None for values in own)
            failed = [int(np.isnan(values).sum()) for values in own]
            entries = (name, group, defaults, winner, _factor(defaults, winner, sign, score), KINDS[0], *failed, runs)
            rows.append(dict(zip(COLUMNS, entries, strict=True)))
            if runs:
                column = baseline[:, [k]], challenger[:, [k]]
                estimates.append((rows[-1], group_gain(*column, score, is_blind=pairs.is_exact, is_held_out=False)))
    p_values = holm(np.array([estimate["p_value"] or 0.0 for _, estimate in estimates]))
    for (row, estimate), p_value in zip(estimates, p_values, strict=True):
        side = int(np.sign(estimate["gain"])) if p_value < ALPHA else 0
        contradicts = (
            None not in (row["defaults"], row["winner"]) and side * sign * (row["defaults"] - row["winner"]) < 0
        )
        row["verdict"] = KINDS[0 if contradicts else side]
        typical = (row["defaults"], row["winner"])
        is_at_the_floor = (
            None not in typical and min(typical) >= 0 and max(typical) <= ERROR_FLOOR * (score == "log-error")
        )
        if row["verdict"] == KINDS[0] and direction == "minimize" and is_at_the_floor:
            row["verdict"] = SOLVED
    return rows


def carrier(pairs: Pairs, direction: str, score: str) -> int | None:
    """The position of the instance that most of a gain comes from, if there is one."""
    baseline, challenger = _scores(pairs, direction, score)
    gains = (gains_of(baseline, challenger, score) / baseline.size).sum(axis=0)
    is_carried = len(gains) > 1 and gains.sum() > 0 and gains.max() >= _CARRYING_SHARE * gains[gains > 0].sum()
    return int(gains.argmax()) if is_carried else None
