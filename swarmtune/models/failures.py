"""Where evaluations fail, judged from those nearby."""

import numpy as np
from scipy.special import expit

from swarmtune.arrays import Bools, Floats

_RIDGE = 1e-2
_PENALTY_GAP = 1e5  # how many times further above the other values than they are spread


def chance_of_failure(z: Floats, known: Floats, failed: Bools) -> Floats:
    """A vote of the known points, in which the nearest count most."""
    squares = np.maximum((z * z).sum(axis=1)[:, None] + (known * known).sum(axis=1) - 2 * z @ known.T, 1e-30)
    votes = (squares.min(axis=1, keepdims=True) / squares) ** 3
    return votes @ failed / votes.sum(axis=1)


def dividing_plane(known: Floats, failed: Bools) -> tuple[float, Floats]:
    """A level and a slope that give the log-odds of failure near 0, by logistic regression."""
    rows = np.column_stack([np.ones(len(known)), known])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)  # or far points would decide
    plane, ridge = np.zeros(rows.shape[1]), _RIDGE * np.eye(rows.shape[1])
    for _ in range(8):
        chances = expit(rows @ plane)
        curvature = (rows.T * (chances * (1 - chances))) @ rows + ridge
        plane += np.linalg.solve(curvature, (failed - chances) @ rows - _RIDGE * plane)
    return float(plane[0]), plane[1:]


def are_penalties(values: Floats, units: Floats) -> Bools:
    """Values such as 1e30, which stand for "do not go here"."""
    quarters = np.sort(values) / 4  # so that differences stay finite
    above = quarters - quarters[:1]
    gaps = np.flatnonzero((above[1:] / _PENALTY_GAP > above[:-1]) & (above[:-1] > 0))
    if len(gaps):
        below = values / 4 <= quarters[gaps[-1]]
        # Results that are all close to a minimum also differ little, but they lie close together.
        if np.ptp(units[below], axis=0).max() > 0.05:
            return ~below
    return np.zeros(len(values), dtype=bool)
