"""From the costs of runs to the scores that candidates are compared on. Lower is better."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats

from swarmtune.arrays import Floats, Ints
from swarmtune.space import Params

SCORES = ("log-error", "mean", "rank")
ERROR_FLOOR = 1e-8
_LARGEST_SCORE = 1e300  # sums of scores must stay finite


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
    if score == "log-error":
        return np.log10(np.maximum(costs, ERROR_FLOOR))
    return np.clip(costs, -_LARGEST_SCORE, _LARGEST_SCORE)


def column_scores(table: Floats, score: str) -> Floats:
    """Each candidate's score on the rows that all of them share: the mean, or the mean rank within a row."""
    return (stats.rankdata(table, axis=1) if score == "rank" else table).mean(axis=0)


def pooled_scores(costs: Floats, instances: Ints, score: str) -> Floats:
    """Scores for runs that need not share rows, with each instance's own level taken out.

    For "rank" they are normal scores among all the runs on the same instance, which no scaling changes.
    """
    values = scored(costs, score)
    order = np.argsort(instances, kind="stable")
    for runs in np.split(order, np.flatnonzero(np.diff(instances[order])) + 1):
        if score == "rank":
            values[runs] = special.ndtri((stats.rankdata(values[runs]) - 0.5) / len(runs))
        else:
            values[runs] -= np.median(values[runs])
    return values


class Evidence(NamedTuple):
    params: Params
    runs: Sequence[Sequence[float]]  # (instance, round, cost) each


def mean_scores(evidence: Sequence[Evidence], score: str) -> tuple[Floats, Floats, sparse.csr_array]:
    """Each candidate's mean score, its number of runs, and its share in each round."""
    runs = np.array([run for entry in evidence for run in entry.runs], dtype=float)
    counts = np.array([len(entry.runs) for entry in evidence])
    owner = np.repeat(np.arange(len(evidence)), counts)
    scores = pooled_scores(runs[:, 2], runs[:, 0].astype(np.int64), score)
    rounds = np.unique(runs[:, 1], return_inverse=True)[1]
    shares = sparse.csr_array((1 / counts[owner], (owner, rounds)))
    return np.bincount(owner, scores / counts[owner]).astype(float), counts.astype(float), shares
