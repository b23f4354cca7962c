"""From the costs of runs to the scores that candidates are compared on. Lower is better."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from swarmtune.arrays import Bools, Floats, Ints

SCORES = ("log-error", "mean", "rank")
DIRECTIONS = ("minimize", "maximize")
ERROR_FLOOR = 1e-8
ROUNDING = 1e-12  # relative differences up to this are ties
_LARGEST_SCORE = 1e300  # sums of scores must stay finite


def oriented(values: Any, direction: str, score: str) -> Any:
    """A target's values as costs. Under "log-error" only those that were to be maximised are below 0."""
    if score == "log-error":
        values = np.where(np.isfinite(values), np.maximum(values, ERROR_FLOOR), np.nan)
    return -values if direction == "maximize" else values


def are_tied(a: float, b: float) -> bool:
    """Two failures are tied too."""
    return math.isclose(a, b, rel_tol=ROUNDING) or (math.isnan(a) and math.isnan(b))


def _without_rounding(costs: Floats) -> Floats:
    """Costs that differ only by rounding become the least of them."""
    distinct, places = np.unique(costs, return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > ROUNDING * np.abs(distinct[1:]))[: len(distinct)]
    return distinct[is_new][np.cumsum(is_new) - 1][places].reshape(costs.shape)


def scored(costs: Floats, score: str, span: tuple[float, float] | None = None) -> Floats:
    """Finite scores, a failure (NaN) being worse than any success.

    `span` is the best and the worst successful cost of the whole study, so that a failure still weighs
    heavily in a race between candidates that are nearly equal.
    """
    succeeded = np.isfinite(costs)
    values = _transformed(np.where(succeeded, costs, 1.0), score)
    if succeeded.all() or not succeeded.any():
        return values
    known = np.append(values[succeeded], _transformed(np.array(span or ()), score))
    penalty = known.max() + (np.ptp(known) or abs(known.max()) or 1.0)
    return np.where(succeeded, values, max(penalty, np.nextafter(known.max(), np.inf)))


def _transformed(costs: Floats, score: str) -> Floats:
    costs = _without_rounding(np.clip(costs, -_LARGEST_SCORE, _LARGEST_SCORE))
    if score == "log-error":
        return np.where(costs <= -ERROR_FLOOR, -1, 1) * np.log10(np.maximum(np.abs(costs), ERROR_FLOOR))
    return costs


def column_scores(table: Floats, score: str) -> Floats:
    """Each candidate's score on the rows that all of them share: the mean, or the mean rank within a row."""
    return (stats.rankdata(table, axis=1) if score == "rank" else table).mean(axis=0)


def pooled_scores(costs: Floats, instances: Ints, score: str) -> Floats:
    """Scores for runs that need not share rows, with each instance's own level taken out.

    For "rank" they are normal scores among all the runs on the same instance, which no scaling changes.
    """
    values = scored(costs, score)
    for runs in by_instance(instances):
        if score == "rank":
            values[runs] = normal_scores(values[runs])
        else:
            values[runs] -= np.median(values[runs])
    return values


class Runs(NamedTuple):
    """Finished runs, as columns. Runs with the same row had the same instance and seed."""

    candidate: Ints
    instance: Ints
    row: Ints
    cost: Floats

    def where(self, chosen: Bools | Ints | slice) -> "Runs":
        return Runs._make(column[chosen] for column in self)


def as_runs(entries: Sequence[tuple[int, int, int, float]]) -> Runs:
    table = np.array(entries, dtype=float).reshape(-1, 4)
    return Runs._make([*table[:, :3].T.astype(np.int64), table[:, 3]])


def by_instance(instances: Ints) -> list[Ints]:
    """The positions of each instance's runs."""
    order = np.argsort(instances, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(instances[order])) + 1)


def normal_scores(values: Floats) -> Floats:
    """What the values' ranks would be in a normal sample."""
    ordered = np.sort(values)
    return special.ndtri(
        (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / (2 * len(values))
    )
