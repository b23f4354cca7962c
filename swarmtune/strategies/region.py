"""The part of a space that `requires` allows: testing points, moving them into it, and drawing from it."""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np

from swarmtune.arrays import Bools, Floats
from swarmtune.spaces.linear import FewNonzero, LinearLimit
from swarmtune.spaces.polytope import Polytope
from swarmtune.spaces.space import Space
from swarmtune.spaces.variables import Choice

_NEWTON_STEPS, _NUDGE, _SETTLED = 30, 1e-6, 1e-14  # the last two as shares of a range
_POOL = 1024
_TIGHT = 0.002  # of the box


class Rules(Protocol):
    """On rows of values."""

    @property
    def equalities(self) -> int: ...

    def hold(self, row: Floats) -> bool: ...

    def gaps(self, row: Floats) -> Floats: ...

    def linear_parts(self) -> list[LinearLimit | FewNonzero]: ...


class Projection:
    """Moves a point to the nearest one where the equalities hold, by Newton's method. Only real variables move."""

    def __init__(self, space: Space, gaps: Callable[[Floats], Floats]) -> None:
        self._space, self._gaps = space, gaps
        self._low, self._high = space.box.T
        self._movable = np.flatnonzero([variable.count is None for variable in space.values()])

    def _gaps_at(self, points: Floats) -> Floats:
        return np.array([self._gaps(row) for row in self._space.decode(points)])

    def __call__(self, point: Floats) -> Floats:
        point, width = np.clip(point, self._low, self._high), self._high - self._low
        for _ in range(_NEWTON_STEPS if len(self._movable) else 0):
            (gaps,) = self._gaps_at(point[None])
            if not gaps.any():
                break
            nudges = np.where(point > self._low + width / 2, -_NUDGE, _NUDGE)[self._movable]
            nudged = point + np.eye(len(point))[self._movable] * width * nudges[:, None]
            slopes = (self._gaps_at(nudged) - gaps).T / nudges
            if not np.isfinite(slopes).all():
                break
            step = self._step(point, slopes, gaps)
            point[self._movable] += step * width[self._movable]
            np.clip(point, self._low, self._high, out=point)
            if np.abs(step).max() < _SETTLED:
                break
        return point

    def _step(self, point: Floats, slopes: Floats, gaps: Floats) -> Floats:
        """The shortest one that pushes no variable further past a bound."""
        at_low, at_high = (point <= self._low)[self._movable], (point >= self._high)[self._movable]
        sizes, is_free = np.linalg.norm(slopes, axis=1) + 1e-300, np.ones(len(self._movable), dtype=bool)
        while True:
            step = np.linalg.lstsq(slopes * is_free / sizes[:, None], -gaps / sizes, rcond=1e-7)[0] * is_free
            is_blocked = (at_low & (step < 0)) | (at_high & (step > 0))
            if not is_blocked.any():
                return step
            is_free &= ~is_blocked


class Region:
    """It works in search coordinates, and has no state that changes. Without rules it is the whole box."""

    def __init__(self, space: Space, rules: Rules | None, seed: int) -> None:
        self.space, self._rules, self._seed = space, rules, seed
        self.polytope = Polytope(space, rules.linear_parts() if rules else [])
        self.has_rules = rules is not None
        self.newton = Projection(space, rules.gaps) if rules and rules.equalities else None
        self.is_curved = rules is not None and rules.equalities > self.polytope.equalities
        self.can_project = self.is_curved or self.polytope.has_limits
        self._is_log = np.array([getattr(variable, "log", False) for variable in space.values()])
        self._can_vanish = np.array(
            [not (isinstance(v, Choice) or v.log) and v.low <= 0 <= v.high for v in space.values()]
        )

    def allows(self, point: Floats) -> bool:
        return self._rules is None or self._rules.hold(self.space.decode(point[None])[0])

    def may_allow(self, points: Floats) -> Bools:
        """By the linear rules alone, which is quick."""
        return (
            self.polytope.holds(self.space.decode(points)) if self.polytope.has_limits else np.ones(len(points), bool)
        )

    @functools.cached_property
    def is_tight(self) -> bool:
        """Whether chance, with Newton's method for equalities, would hardly ever find an allowed point."""
        if not self.polytope.has_limits:
            return False
        values = self.space.decode(self._uniform(np.random.default_rng(0), 8 * _POOL))
        return bool(self.polytope.holds(values, with_solvable=False).mean() < _TIGHT)

    def _uniform(self, generator: np.random.Generator, count: int) -> Floats:
        low, high = self.space.box.T
        return generator.uniform(low, high, (count, len(self.space)))

    def _encoded(self, values: Floats) -> Floats:
        points = values.copy()
        points[:, self._is_log] = np.log(values[:, self._is_log])
        return self.space.inside(points)

    def mended(self, points: Floats, keeps_zeros: bool = False) -> Floats:
        """Moved to meet the linear rules, as far as that succeeds."""
        if not self.polytope.has_limits:
            return points
        values = self.space.decode(points)
        nearest = self.polytope.nearest(values, keeps_zeros)
        return np.where(nearest == values, points, self._encoded(nearest))

    def project(self, point: Floats) -> Floats:
        """Onto curved equalities too, which takes much longer."""
        point = self.mended(point[None])[0]
        return self.newton(point) if self.newton and self.is_curved else point

    @functools.cached_property
    def _pool(self) -> Floats:
        generator = np.random.default_rng([self._seed, 3])
        return self._encoded(self.polytope.spread(self.space.decode(self._uniform(generator, _POOL)), generator))

    def draw(self, generator: np.random.Generator, count: int, is_sparse: bool = False) -> Floats:
        """Random points, spread evenly within the linear rules. Other rules have yet to be checked.

        Sparse ones have some variables at zero, which chance never gives, and which a rule may ask for.
        """
        points = self._uniform(generator, count)
        if self.polytope.is_involved.any():
            # A step towards a second point makes each one new.
            first, second = self._pool[generator.integers(_POOL, size=(2, count))]
            points = np.where(
                self.polytope.is_involved, first + 0.05 * generator.random((count, 1)) * (second - first), points
            )
        if is_sparse:
            points = np.where(
                self._can_vanish & (generator.random(points.shape) < generator.random((count, 1))), 0.0, points
            )
        return self.mended(points, keeps_zeros=is_sparse)

    def some_allowed(self, generator: np.random.Generator, count: int, tries: int) -> list[Floats]:
        """At most `count`, out of about so many tries of each kind."""
        found: list[Floats] = []
        for is_sparse in (False, True):
            points = self.draw(generator, tries, is_sparse)
            for point in points[self.may_allow(points)]:
                if self.allows(point := self.project(point) if self.is_curved else point):
                    found.append(point)
                    if len(found) == count:
                        return found
        return found

    def solved(self, generator: np.random.Generator) -> Floats | None:
        """A point within the linear limits; None if there is none."""
        row = self.polytope.solved(self.space.decode(self._uniform(generator, 1))[0], generator)
        return None if row is None else self._encoded(row[None])[0]
