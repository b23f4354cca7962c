"""Constraints' values in a form that a smooth model can fit."""

import numpy as np

from swarmtune.arrays import Floats

_LARGEST = 1e4  # times a typical value
_RIDGE = 1e-3


def signed(points: Floats, constraints: Floats) -> Floats:
    """A column of about unit size per constraint, without those that say nothing here.

    A violation that is 0 wherever the constraint holds has a kink just where the optimum tends to lie. Its zeros
    are replaced by the plane through its other values, which goes on below 0.
    """
    columns = []
    for column in constraints.T:
        sizes = np.abs(column[column != 0])
        if len(sizes) and np.isfinite(typical := np.median(sizes)):
            column = np.clip(column / typical, -_LARGEST, _LARGEST)
            columns.append(_continued(points, column) if column.min() == 0 else column)
    return np.array(columns).reshape(len(columns), len(points)).T


def _continued(points: Floats, violations: Floats) -> Floats:
    rows = np.column_stack([np.ones(len(points)), points])
    nearness = 1 / (0.1 + (points * points).sum(axis=1)) ** 2
    binding = violations > 0
    for _ in range(5):
        weighted = rows[binding].T * nearness[binding]
        normal = weighted @ rows[binding]
        plane = rows @ np.linalg.solve(
            normal + _RIDGE * nearness[binding].min() * np.eye(len(normal)), weighted @ violations[binding]
        )
        binding = (violations > 0) | (plane > 0)  # a zero only says that the plane is not above it
    return np.where(violations > 0, violations, np.minimum(plane, 0.0))
