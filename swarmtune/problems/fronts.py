"""Test functions with several objectives: Zitzler, Deb and Thiele's, and three of Deb, Thiele, Laumanns and Zitzler's.

The first variables of each say where on the front a point lies. The others are best at 0, unless they are shifted.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarmtune.arrays import Floats, derived_seed
from swarmtune.errors import SwarmtuneError

_REFERENCE = 1.1


def _zdt(first: Floats, g: Floats, shape: Callable[[Floats], Floats]) -> Floats:
    return np.column_stack([first, g * (1 - shape(first / g))])


def zdt1(x: Floats, rest: Floats) -> Floats:
    return _zdt(x[:, 0], 1 + 9 * rest.mean(axis=1), np.sqrt)


def zdt2(x: Floats, rest: Floats) -> Floats:
    return _zdt(x[:, 0], 1 + 9 * rest.mean(axis=1), np.square)


def zdt3(x: Floats, rest: Floats) -> Floats:
    return _zdt(x[:, 0], 1 + 9 * rest.mean(axis=1), lambda share: np.sqrt(share) + share * np.sin(10 * np.pi * x[:, 0]))


def zdt4(x: Floats, rest: Floats) -> Floats:
    return _zdt(x[:, 0], 1 + (10 + rest**2 - 10 * np.cos(4 * np.pi * rest)).sum(axis=1), np.sqrt)


def zdt6(x: Floats, rest: Floats) -> Floats:
    first = 1 - np.exp(-4 * x[:, 0]) * np.sin(6 * np.pi * x[:, 0]) ** 6
    return _zdt(first, 1 + 9 * rest.mean(axis=1) ** 0.25, np.square)


def dtlz1(x: Floats, rest: Floats) -> Floats:
    g, (a, b) = 100 * (1 + rest**2 - np.cos(20 * np.pi * rest)).sum(axis=1), x.T
    return 0.5 * (1 + g[:, None]) * np.column_stack([a * b, a * (1 - b), 1 - a])


def dtlz2(x: Floats, rest: Floats) -> Floats:
    a, b = np.pi / 2 * x.T
    return (1 + (rest**2).sum(axis=1))[:, None] * np.column_stack(
        [np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)]
    )


def dtlz7(x: Floats, rest: Floats) -> Floats:
    return np.column_stack([x, 3 * (2 + 9 * rest.mean(axis=1)) - (x * (1 + np.sin(3 * np.pi * x))).sum(axis=1)])


class Definition(NamedTuple):
    formula: Callable[[Floats, Floats], Floats]
    objectives: int
    dim: int  # the usual one
    box: tuple[float, float] = (0.0, 1.0)  # of the other variables
    solution: float = 0.0


FRONTS = {
    "zdt1": Definition(zdt1, 2, 30),
    "zdt2": Definition(zdt2, 2, 30),
    "zdt3": Definition(zdt3, 2, 30),
    "zdt4": Definition(zdt4, 2, 10, (-5.0, 5.0)),
    "zdt6": Definition(zdt6, 2, 10),
    "dtlz1": Definition(dtlz1, 3, 7, solution=0.5),
    "dtlz2": Definition(dtlz2, 3, 12, solution=0.5),
    "dtlz7": Definition(dtlz7, 3, 22),
}


@functools.cache
def true_front(name: str) -> Floats:
    from swarmtune.models.fronts import unbeaten

    definition = FRONTS[name]
    axes = [np.linspace(0, 1, 100_001 if definition.objectives == 2 else 401)] * (definition.objectives - 1)
    places = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    costs = definition.formula(places, np.zeros((len(places), 1)))
    return costs[unbeaten(costs)]


@functools.cache
def _yardstick(name: str) -> tuple[Floats, Floats, float]:
    from swarmtune.models.fronts import hypervolume, scaled

    front = true_front(name)
    best, worst = front.min(axis=0), front.max(axis=0)
    return best, worst, hypervolume(scaled(front, best, worst), _REFERENCE)


@dataclass(frozen=True)
class FrontFunction:
    """Call it on one point (D,) or on many (n, D). `minimize` takes its bounds and directions from it."""

    name: str
    dim: int
    shift: bool = False
    seed: int = 0

    vectorized = True
    optimum = 0.0  # of `error`

    @property
    def direction(self) -> list[str]:
        return ["minimize"] * FRONTS[self.name].objectives

    @property
    def bounds(self) -> Floats:
        places = len(self.direction) - 1
        return np.array([(0.0, 1.0)] * places + [FRONTS[self.name].box] * (self.dim - places))

    @functools.cached_property
    def _solution(self) -> Floats:
        definition, count = FRONTS[self.name], self.dim - len(self.direction) + 1
        if not self.shift:
            return np.full(count, definition.solution)
        low, high = definition.box
        return low + (high - low) * np.random.default_rng(derived_seed("shift", self.name, self.seed)).uniform(
            0.2, 0.8, count
        )

    def for_seed(self, seed: int, shift: bool) -> "FrontFunction":
        return dataclasses.replace(self, seed=seed + self.seed, shift=shift or self.shift)

    def __call__(self, x: Any) -> Floats:
        points, places = np.atleast_2d(np.asarray(x, dtype=float)), self.dim - len(self._solution)
        if points.ndim != 2 or points.shape[1] != self.dim:
            raise SwarmtuneError(f"{self.name} takes shape ({self.dim},) or (n, {self.dim}), got {np.shape(x)}.")
        costs = FRONTS[self.name].formula(points[:, :places], np.abs(points[:, places:] - self._solution))
        return costs if np.ndim(x) == 2 else costs[0]

    def error(self, costs: Floats) -> float:
        """The share of the true front's hypervolume that these miss. With none of it, 1 and how far off they are."""
        from swarmtune.models.fronts import hypervolume, scaled

        best, worst, volume = _yardstick(self.name)
        unit = scaled(costs, best, worst)
        distance = np.linalg.norm(np.maximum(unit - _REFERENCE, 0.0), axis=1).min(initial=np.inf)
        return float(max(0.0, 1 - hypervolume(unit, _REFERENCE) / volume) + distance)
