"""`unique=True`: a strategy that never asks for a point twice."""

import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.spaces.polytope import Polytope
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice
from swarmtune.strategies.protocol import UNASKED, BaseStrategy, Outcome, Proposal, Start, State, Wrapper
from swarmtune.strategies.region import Region

_PART = "untried neighbours"
# After this many known points in a row the search is stuck for now, and gets an untried point near its last one.
_MOST_REPEATS = 10
_RANDOM_TRIES = 32
# With a continuous variable there is no end of points, and a search repeats only recent ones.
_MOST_REMEMBERED = 10_000
_FINEST = 1e-8  # of a range


class Unique(Wrapper):
    saved = ("inner", "_generator", "_next_ticket", "_out")

    def __init__(self, inner: BaseStrategy, space: Space, start: Start, region: Region | None = None) -> None:
        """With a `region`, the points that it makes up itself keep to that."""
        self.inner, self._space, self._region = inner, space, region
        # Moving a point onto a limit leaves rounding errors, which must not make a repeat look new.
        widths = np.ptp(space.decode(space.box.T), axis=0)
        is_real = np.array(
            [variable.count is None and not getattr(variable, "log", False) for variable in space.values()]
        )
        self._grain = np.where(is_real, _FINEST * widths, 0.0) if region and region.can_project else None
        self._generator = np.random.default_rng([start.seed, 1])
        self._is_finite = all(variable.count is not None for variable in space.values())
        self._known: dict[
            int, tuple[float, ...]
        ] = {}  # value, violation and further objectives; the least recently used first
        self._next_ticket = 0
        # By the key of each point that is out, the inner tickets that wait for its result.
        self._out: dict[str, list[tuple[int, list[float]]]] = {}
        self._in_turn = _all_points(space, region.polytope if region and self._is_finite else None)
        self._spare = next(self._in_turn, None)
        for point, outcome in start.earlier:
            if self._is_on_the_steps(point):
                self._remember(self._key(point), outcome)
        for point in start.pending:
            self._out[str(self._key(point))] = [(UNASKED, point.tolist())]

    def _key(self, point: Floats) -> int:
        values = self._space.distinct(point[None])
        if self._grain is not None:
            values = np.where(self._grain > 0, np.rint(values / np.where(self._grain > 0, self._grain, 1.0)), values)
        values = values + 0.0  # the sum turns -0.0 into 0.0
        return int.from_bytes(hashlib.blake2b(values.astype("<f8").tobytes(), digest_size=8).digest()) >> 1

    def _is_on_the_steps(self, point: Floats) -> bool:
        """A result from between two steps says nothing certain about either."""
        pairs = zip(self._space.values(), point.tolist(), strict=True)
        return all(isinstance(variable, Choice) or variable.log or variable.is_on_a_step(x) for variable, x in pairs)

    def _remember(self, key: int, outcome: Outcome) -> None:
        self._known.pop(key, None)
        self._known[key] = outcome.value, outcome.violation, *outcome.others
        if not self._is_finite and len(self._known) > _MOST_REMEMBERED:
            del self._known[next(iter(self._known))]

    def _recalled(self, key: int) -> Outcome:
        value, violation, *others = self._known[key]
        return Outcome(value, (violation,) if violation else (), True, tuple(others))

    def propose(self, ticket: int) -> Proposal | None:
        if self.has_ended:
            return None
        for _ in range(_MOST_REPEATS):
            own, self._next_ticket = self._next_ticket, self._next_ticket + 1
            proposal = self.inner.propose(own)
            if proposal is None:
                return None
            key = self._key(proposal.point)
            if key in self._known:
                outcome = self._recalled(key)
                self._remember(key, outcome)
                self.inner.absorb(own, proposal.point, outcome)
                continue
            waiting = self._out.setdefault(str(key), [])
            waiting.append((own, proposal.point.tolist()))
            if len(waiting) == 1:
                return proposal
        assert proposal is not None
        point = next(filter(self._is_untried, self._neighbours(proposal.point)), None)
        if point is None and (point := self._first_untried()) is None:
            return None
        self._out[str(self._key(point))] = [(UNASKED, point.tolist())]
        return Proposal(point, _PART)

    def _is_untried(self, point: Floats) -> bool:
        key = self._key(point)
        return key not in self._known and str(key) not in self._out

    def _first_untried(self) -> Floats | None:
        while self._spare is not None and not self._is_untried(self._spare):
            self._spare = next(self._in_turn, None)
        return self._spare

    @property
    def has_ended(self) -> bool:
        return self._is_finite and self._first_untried() is None

    def _neighbours(self, point: Floats) -> Iterator[Floats]:
        """Ever more of the variables are drawn anew."""
        low, high = self._space.box.T
        for tries in range(_RANDOM_TRIES):
            drawn = np.minimum(low + self._generator.random(len(point)) * (high - low), high)
            changed = self._generator.permutation(len(point)) <= len(point) * (tries / _RANDOM_TRIES) ** 3
            neighbour = np.where(changed, drawn, point)
            yield self._region.project(neighbour) if self._region else neighbour

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        key = self._key(point)
        if ticket == UNASKED and outcome.is_free and not self._is_on_the_steps(point):
            self.inner.absorb(ticket, point, outcome)
            return
        self._remember(key, outcome)
        for number, (own, asked) in enumerate(self._out.get(str(key), [(UNASKED, point.tolist())])):
            self.inner.absorb(own, np.array(asked), outcome._replace(is_free=True) if number else outcome)
        self._out.pop(str(key), None)

    def relocate(self, asked: Floats, run: Floats) -> None:
        if self._key(asked) in self._known:
            self._remember(self._key(run), self._recalled(self._key(asked)))
        self.inner.relocate(asked, run)

    def state(self) -> State:
        width = max(map(len, self._known.values()), default=0)  # a failure has no further objectives
        keys = np.array(list(self._known), np.int64)
        results = np.array([(*row, *[math.nan] * (width - len(row))) for row in self._known.values()])
        return super().state() | {"keys": keys, "results": results}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._known = dict(zip(state["keys"].tolist(), map(tuple, state["results"].tolist()), strict=True))


def _all_points(space: Space, polytope: Polytope | None) -> Iterator[Floats]:
    """As an odometer turns, skipping variables that do not exist and values that the polytope rules out."""
    names, params = list(space), dict[str, Any]()
    wheels = [_values(space, polytope, params, names[0])]
    while wheels:
        name = names[len(wheels) - 1]
        params.pop(name, None)
        if (value := next(wheels[-1], None)) is None:
            wheels.pop()
            continue
        params |= value
        if len(wheels) < len(names):
            wheels.append(_values(space, polytope, params, names[len(wheels)]))
        else:
            yield space.inside(space.coordinates(params))


def _values(space: Space, polytope: Polytope | None, earlier: Params, name: str) -> Iterator[Params]:
    """A continuous variable stays in its middle."""
    variable = space.active(name, earlier)
    if variable is None:
        return iter([{}])
    if isinstance(variable, Choice):
        return ({name: choice} for choice in variable.choices)
    if variable.spacing is None:
        return iter([{name: variable.low + (variable.high - variable.low) / 2}])
    low, high, spacing = variable.low, variable.last, variable.spacing
    if polytope is not None:
        ends = polytope.range_after(
            np.array([0 if isinstance(space[k], Choice) else v for k, v in earlier.items()], float)
        )
        low, high = max(low, ends[0]), min(high, ends[1])
    places = range(
        math.ceil((low - variable.low) / spacing - 1e-9), math.floor((high - variable.low) / spacing + 1e-9) + 1
    )
    return ({name: variable.value(variable.snap(np.float64(variable.low + place * spacing)))} for place in places)
