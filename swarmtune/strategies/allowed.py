"""`requires`: strategies that hand out only the points that cheap conditions allow."""

import math
from collections.abc import Callable

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import Space
from swarmtune.strategies.protocol import UNASKED, BaseStrategy, Outcome, Proposal, Start, Wrapper

_PART = "allowed points"
_MOST_REFUSALS, _RANDOM_TRIES, _MOST_TRIES = 20, 10, 100_000
_NEWTON_STEPS, _NUDGE, _SETTLED = 30, 1e-6, 1e-14  # the last two as shares of a range
_RULED_OUT = Outcome(math.nan, is_free=True)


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


class Projected(Wrapper):
    """The search is told the result for the point that it proposed, and never learns that another was evaluated."""

    saved = ("inner", "_proposed")

    def __init__(self, inner: BaseStrategy, project: Projection) -> None:
        self.inner, self._project = inner, project
        self._proposed: dict[str, list[float]] = {}  # by ticket

    def propose(self, ticket: int) -> Proposal | None:
        proposal = self.inner.propose(ticket)
        if proposal is None:
            return None
        self._proposed[str(ticket)] = proposal.point.tolist()
        return proposal._replace(point=self._project(proposal.point))

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        self.inner.absorb(ticket, np.array(self._proposed.pop(str(ticket), point)), outcome)

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        return []  # the search knows other points than those that were evaluated

    def favourite(self) -> Proposal | None:
        believed = self.inner.favourite()
        return believed and believed._replace(point=self._project(believed.point))


class Allowed(Wrapper):
    """A point that is ruled out counts for the search as a failure that cost nothing."""

    saved = ("inner", "_generator", "_tickets", "_next_ticket", "_anchor", "_anchor_cost")

    def __init__(
        self,
        inner: BaseStrategy,
        start: Start,
        allows: Callable[[Floats], bool],
        project: Callable[[Floats], Floats],
        is_exhaustive: bool,
    ) -> None:
        """`is_exhaustive` says that the search goes through every point by itself, and then ends."""
        self.inner, self._allows, self._project, self._box = inner, allows, project, start.box
        self._is_exhaustive, self._generator = is_exhaustive, np.random.default_rng([start.seed, 2])
        self._tickets: dict[str, int] = {}  # the search's own, by the caller's
        self._next_ticket, self._anchor, self._anchor_cost = 0, list[float](), math.inf
        for point, outcome in start.earlier:
            self._note(point, outcome.cost)

    def _note(self, point: Floats, cost: float) -> None:
        if not self._anchor or cost < self._anchor_cost:
            self._anchor, self._anchor_cost = point.tolist(), cost

    def propose(self, ticket: int) -> Proposal | None:
        for _ in range(_MOST_TRIES if self._is_exhaustive else _MOST_REFUSALS):
            own, self._next_ticket = self._next_ticket, self._next_ticket + 1
            proposal = self.inner.propose(own)
            if proposal is None:
                if self.has_ended and not self._anchor:
                    raise _nothing_allowed("the points")
                return None
            if self._allows(proposal.point):
                self._tickets[str(ticket)] = own
                break
            self.inner.absorb(own, proposal.point, _RULED_OUT)
        else:
            proposal = Proposal(self._any_allowed(), _PART)
        self._note(proposal.point, math.inf)
        return proposal

    def _any_allowed(self) -> Floats:
        """A random point, or in a small region one on the way from there to the best."""
        low, high = self._box.T
        for tries in range(_MOST_TRIES):
            point = self._generator.uniform(low, high)
            if self._anchor and tries >= _RANDOM_TRIES:
                point = self._anchor + (point - self._anchor) * 0.7 ** (tries - _RANDOM_TRIES)
            if self._allows(point := self._project(point)):
                return point
        raise _nothing_allowed(f"{_MOST_TRIES:,} random points")

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        self._note(point, outcome.cost)
        self.inner.absorb(self._tickets.pop(str(ticket), UNASKED), point, outcome)

    def favourite(self) -> Proposal | None:
        believed = self.inner.favourite()
        return believed if believed and self._allows(believed.point) else None


def _nothing_allowed(among: str) -> SwarmtuneError:
    return SwarmtuneError(
        f"`requires` allows none of {among}. Give an allowed one as a guess, or "
        "write an equality as text, such as 'a + b == 1', so that it can be solved."
    )
