"""The seam between an optimizer and what searches."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.strategies.progress import cost_of

# Nested dicts and lists of arrays and of what JSON holds.
State = dict[str, Any]

# The ticket of a result that the strategy did not ask for.
UNASKED = -1
# What a result calls the source of its best point, if that came from a warm start.
EARLIER = "earlier results"


class Proposal(NamedTuple):
    """A point that a `Strategy` wants evaluated."""

    point: Floats  # in search coordinates, inside the box
    part: str = ""  # what proposed it, for the result's account of the budget


class Outcome(NamedTuple):
    """The result of a point. Its `value` and its `cost` are lower when it is better."""

    value: float  # lower is better, whatever the direction; NaN or infinite after a failure
    constraints: tuple[float, ...] = ()  # each is broken if above 0
    is_free: bool = False  # it cost none of the budget
    others: tuple[float, ...] = ()  # the further objectives, if there are several; lower is better

    @property
    def violation(self) -> float:
        """The sum of the constraints above 0."""
        return sum((max(constraint, 0.0) for constraint in self.constraints), 0.0)

    @property
    def cost(self) -> float:
        """Orders feasible results by value, then infeasible ones by violation, then failures."""
        return cost_of(self.value, self.violation)


class Start(NamedTuple):
    """Where a search starts, in search coordinates."""

    box: Floats
    seed: int
    start_box: Floats  # the part of the box that its first points lie in
    guesses: Sequence[Floats] = ()
    earlier: Sequence[tuple[Floats, Outcome]] = ()
    pending: Sequence[Floats] = ()  # an earlier search asked for them, so their results will come unasked


class Strategy(Protocol):
    """A search that knows nothing of ids, stops, directions or files.

    A class of your own needs only `propose` and `absorb` to be a `CustomAlgorithm`, and may propose bare points.
    """

    def propose(self, ticket: int) -> Proposal | None:
        """The next point, whose result will come with this ticket. None if it needs results first, or has ended."""

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        """Take a result. They come in any order, and one with an unknown ticket was found by other means."""

    def state(self) -> State:
        """All that `restore` needs, in a strategy built with the same arguments."""

    def restore(self, state: State) -> None:
        """Go back to a state."""


class Saved:
    """Gives `state` and `restore` to a class that lists the attributes that change."""

    saved: tuple[str, ...] = ()
    newer: tuple[str, ...] = ()  # those of them that an older format lacks, and that then stay as they start

    def state(self) -> State:
        return {name.lstrip("_"): _state_of(getattr(self, name)) for name in self.saved}

    def restore(self, state: State) -> None:
        for name in self.saved:
            if name in self.newer and name.lstrip("_") not in state:
                continue
            present, stored = getattr(self, name), state[name.lstrip("_")]
            if isinstance(present, np.random.Generator):
                present.bit_generator.state = stored
            elif hasattr(present, "restore"):
                present.restore(stored)
            else:
                setattr(self, name, stored)


class BaseStrategy(Saved):
    """A `Strategy` of this package, with the further questions that an optimizer puts to it."""

    def propose(self, ticket: int) -> Proposal | None:
        raise NotImplementedError

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        raise NotImplementedError

    @property
    def has_ended(self) -> bool:
        """Whether it will never propose another point."""
        return False

    @property
    def confirming(self) -> str | None:
        """While it measures its winner afresh, the part that found that point."""
        return None

    def end_search(self) -> None:
        """A stop has been reached, so only a confirmation may follow."""

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        """The good results that it still has."""
        return []

    def favourites(self) -> list[Proposal]:
        """The points that it believes best, by models that average noise out. The first is the safest."""
        return []

    def relocate(self, asked: Floats, run: Floats) -> None:
        """A point whose result it has absorbed was run a little off."""


class Wrapper(BaseStrategy):
    """A strategy around another."""

    inner: BaseStrategy

    @property
    def has_ended(self) -> bool:
        return self.inner.has_ended

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        return self.inner.remembered()

    def favourites(self) -> list[Proposal]:
        return self.inner.favourites()

    def relocate(self, asked: Floats, run: Floats) -> None:
        self.inner.relocate(asked, run)


def _state_of(value: Any) -> Any:
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    return value.state() if hasattr(value, "restore") else value
