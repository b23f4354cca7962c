"""`unique=True`: a strategy that never asks for a point twice."""

import hashlib
from collections.abc import Iterator

import numpy as np

from swarmtune.arrays import Floats
from swarmtune.spaces.space import Params, Space
from swarmtune.spaces.variables import Choice
from swarmtune.strategies.protocol import UNASKED, BaseStrategy, Outcome, Proposal, Start, State, Wrapper

_PART = "untried neighbours"
# After this many known points in a row the search is stuck for now, and gets an untried point near its last one.
_MOST_REPEATS = 10
_RANDOM_TRIES = 32
# With a continuous variable there is no end of points, and a search repeats only recent ones.
_MOST_REMEMBERED = 10_000


class Unique(Wrapper):
    saved = ("inner", "_generator", "_next_ticket", "_out")

    def __init__(self, inner: BaseStrategy, space: Space, start: Start) -> None:
        self.inner, self._space = inner, space
        self._generator = np.random.default_rng([start.seed, 1])
        self._is_finite = all(variable.count is not None for variable in space.values())
        self._known: dict[int, tuple[float, float]] = {}  # value and violation, the least recently used first
        self._next_ticket = 0
        # By the key of each point that is out, the inner tickets that wait for its result.
        self._out: dict[str, list[tuple[int, list[float]]]] = {}
        self._in_turn = _all_points(space)
        self._spare = next(self._in_turn, None)
        for point, outcome in start.earlier:
            if self._is_on_the_steps(point):
                self._remember(self._key(point), outcome)
        for point in start.pending:
            self._out[str(self._key(point))] = [(UNASKED, point.tolist())]

    def _key(self, point: Floats) -> int:
        values = self._space.distinct(point[None]) + 0.0  # the sum turns -0.0 into 0.0
        return int.from_bytes(hashlib.blake2b(values.astype("<f8").tobytes(), digest_size=8).digest()) >> 1

    def _is_on_the_steps(self, point: Floats) -> bool:
        """A result from between two steps says nothing certain about either."""
        pairs = zip(self._space.values(), point.tolist(), strict=True)
        return all(isinstance(variable, Choice) or variable.log or variable.is_on_a_step(x) for variable, x in pairs)

    def _remember(self, key: int, outcome: Outcome) -> None:
        self._known.pop(key, None)
        self._known[key] = outcome.value, outcome.violation
        if not self._is_finite and len(self._known) > _MOST_REMEMBERED:
            del self._known[next(iter(self._known))]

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
                value, violation = self._known[key]
                outcome = Outcome(value, (violation,) if violation else (), is_free=True)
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
            yield np.where(changed, drawn, point)

    def absorb(self, ticket: int, point: Floats, outcome: Outcome) -> None:
        key = self._key(point)
        if ticket == UNASKED and outcome.is_free and not self._is_on_the_steps(point):
            self.inner.absorb(ticket, point, outcome)
            return
        self._remember(key, outcome)
        for number, (own, asked) in enumerate(self._out.get(str(key), [(UNASKED, point.tolist())])):
            self.inner.absorb(own, np.array(asked), outcome._replace(is_free=True) if number else outcome)
        self._out.pop(str(key), None)

    def state(self) -> State:
        keys, results = np.array(list(self._known), np.int64), np.array(list(self._known.values()))
        return super().state() | {"keys": keys, "results": results}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._known = dict(zip(state["keys"].tolist(), map(tuple, state["results"].tolist()), strict=True))


def _all_points(space: Space) -> Iterator[Floats]:
    """As an odometer turns, skipping variables that do not exist. A continuous one stays in its middle."""
    names, places = list(space), [0] * len(space)
    while True:
        params: Params = {}
        counts = []
        for name, place in zip(names, places, strict=True):
            variable = space.active(name, params)
            counts.append(1 if variable is None else variable.count or 1)
            if isinstance(variable, Choice):
                params[name] = variable.choices[place]
            elif variable is not None:
                step = (variable.high - variable.low) / 2 if variable.spacing is None else place * variable.spacing
                params[name] = variable.value(variable.snap(np.float64(variable.low + step)))
        yield space.inside(space.coordinates(params))
        turning = next((d for d in reversed(range(len(names))) if places[d] + 1 < counts[d]), None)
        if turning is None:
            return
        places[turning:] = [places[turning] + 1] + [0] * (len(names) - turning - 1)
