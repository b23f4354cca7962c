"""Merging neighbouring observations, so that a model's cost stays flat while every result still counts."""

import numpy as np

from swarmtune.arrays import Floats, Ints

_WORST_WEIGHT = 0.1  # bad regions are kept at a coarser grain


def _clusters(x: Floats, y: Floats, count: int) -> Ints:
    """Each new centre is the point farthest from all earlier ones, and a point belongs to the nearest."""
    weights = np.empty(len(y))
    weights[np.argsort(y, kind="stable")] = np.geomspace(1, _WORST_WEIGHT, len(y))
    norms, nearest, labels = (x * x).sum(axis=1), np.full(len(y), np.inf), np.zeros(len(y), dtype=np.int64)
    centre = int(y.argmin())
    for label in range(count):
        distances = norms - 2 * (x @ x[centre]) + norms[centre]
        labels[distances < nearest] = label
        np.minimum(nearest, distances, out=nearest)
        centre = int((nearest * weights).argmax())
    return labels


def merged(x: Floats, y: Floats, group: Ints, most: int) -> Ints:
    """A label for each point, from 0 and about `most` in all. Points with one label are close, and of one group."""
    if len(y) <= most:
        return np.arange(len(y))
    labels, first = np.empty(len(y), dtype=np.int64), 0
    for name in np.unique(group):
        own = np.flatnonzero(group == name)
        count = max(1, most * len(own) // len(y))
        labels[own] = first + _clusters(x[own], y[own], count)
        first += count
    return np.unique(labels, return_inverse=True)[1]
