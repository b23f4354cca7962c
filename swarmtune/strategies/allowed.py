"""`requires`: strategies that hand out only the points that cheap conditions allow."""

import math
from collections.abc import Callable

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.errors import SwarmtuneError
from swarmtune.strategies.protocol import UNASKED, BaseStrategy, Outcome, Proposal, Start, State, Wrapper
from swarmtune.strategies.region import Region

_PART = "allowed points"
_MOST_REFUSALS, _RANDOM_TRIES, _NEAR_TRIES, _MOST_TRIES = 20, 10, 200, 100_000
_RULED_OUT = Outcome(math.nan, is_free=True)


class Projected(Wrapper):
    """The search is told the result for the point that it proposed, and never learns that another was evaluated."""

    saved = ("inner", "_proposed")

    def __init__(self, inner: BaseStrategy, project: Callable[[Floats], Floats]) -> None:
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

    def restore(self, state: State) -> None:
        super().restore(
            state if "proposed" in state else {"inner": state, "proposed": {}}
        )  # format 2 had fewer of these


class Allowed(Wrapper):
    """A point that is ruled out counts for the search as a failure that cost nothing."""

    saved = ("inner", "_generator", "_tickets", "_next_ticket", "_anchor", "_anchor_cost")

    def __init__(
        self,
        inner: BaseStrategy,
        start: Start,
        region: Region,
        project: Callable[[Floats], Floats],
        is_exhaustive: bool,
    ) -> None:
        """`is_exhaustive` says that the search goes through every point by itself, and then ends."""
        self.inner, self._region, self._project, self._box = inner, region, project, start.box
        self._allows = region.allows
        self._is_exhaustive, self._generator = is_exhaustive, np.random.default_rng([start.seed, 2])
        self._tickets: dict[str, int] = {}  # the search's own, by the caller's
        self._next_ticket, self._anchor, self._anchor_cost = 0, list[float](), math.inf
        for point, outcome in start.earlier:
            self._note(point, outcome.cost)
        for point in start.pending:
            self._note(point, math.inf)

    @property
    def has_ended(self) -> bool:
        """If no point is allowed, the next ask must come, to say so."""
        return self.inner.has_ended and bool(self._anchor)

    def _note(self, point: Floats, cost: float) -> None:
        if not self._anchor or cost < self._anchor_cost:
            self._anchor, self._anchor_cost = point.tolist(), cost

    def propose(self, ticket: int) -> Proposal | None:
        for _ in range(_MOST_TRIES if self._is_exhaustive else _MOST_REFUSALS):
            own, self._next_ticket = self._next_ticket, self._next_ticket + 1
            proposal = self.inner.propose(own)
            if proposal is None:
                if self.inner.has_ended and not self._anchor:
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
            if tries == (0 if self._region.is_tight else _NEAR_TRIES if self._anchor else 5 * _NEAR_TRIES):
                for point in self._region.some_allowed(self._generator, 1, 5 * _NEAR_TRIES):
                    return point
                if self._region.polytope.is_involved.any() and not (self._anchor or self._region.space.is_conditional):
                    if (solved := self._region.solved(self._generator)) is None:
                        raise SwarmtuneError(
                            "`requires` allows no point: its linear rules cannot all be met within the bounds."
                        )
                    if self._allows(solved):
                        return solved
            point = self._generator.uniform(low, high)
            if self._anchor and tries >= _RANDOM_TRIES:
                point = self._anchor + (point - self._anchor) * 0.7 ** (tries - _RANDOM_TRIES)
            if self._allows(point := self._project(point)):
                return point
        raise _nothing_allowed(f"{_MOST_TRIES:,} random points")

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        self._note(point, outcome.cost)
        self.inner.absorb(self._tickets.pop(str(ticket), UNASKED), point, outcome)

    def favourites(self) -> list[Proposal]:
        return [believed for believed in self.inner.favourites() if self._allows(believed.point)]


def _nothing_allowed(among: str) -> SwarmtuneError:
    return SwarmtuneError(
        f"`requires` allows none of {among}. Check that its rules can be met within the bounds. If they can, give an "
        "allowed point as a guess, or write them as text, such as 'a + b == 1', so that they can be solved."
    )
