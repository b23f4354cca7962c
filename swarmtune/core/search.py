"""One search from its start to its end: ids, the budget, the points that are out, and stops."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from swarmtune.arrays import Floats, Ints
from swarmtune.core.interrupts import uninterrupted
from swarmtune.strategies.progress import (
    Progress,
    Standing,
    Stops,
    copied,
    empty_progress,
    has_stopped,
    record,
    start_from,
)
from swarmtune.strategies.protocol import UNASKED, BaseStrategy, Outcome, Saved, Start, State


class Search(Protocol):
    """What a campaign needs of `StrategySearch` and of `CompiledSwarm`. Ids start at 0, and points are coordinates."""

    next_id: int
    stopped: bool  # by a target or a stall
    progress: Progress

    @property
    def has_ended(self) -> bool: ...

    @property
    def waiting(self) -> int:
        """How many points have been handed out and not told."""

    def hand_out(self, count: int | None) -> tuple[Ints, Floats]: ...

    def pending(self) -> tuple[Ints, Floats]: ...

    def origin(self, id_: int) -> tuple[str, str | None]:
        """A pending point's `Trial.part` and `Trial.confirms`."""

    def take(self, ids: Ints, values: Floats, constraints: Floats) -> None:
        """With several objectives, `values` has a row per id."""

    def retell(self, id_: int, value: Any, constraints: Sequence[float]) -> bool:
        """Changes a result that has not yet been acted on. False for any other."""

    def move(self, id_: int, point: Floats) -> None:
        """A pending point was run a little off."""

    def add(self, point: Floats, outcome: Outcome) -> None:
        """A result that was not asked for."""

    def remembered(self) -> list[tuple[Floats, Outcome]]: ...

    def standing(self) -> Standing: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class StrategySearch(Saved):
    """Results are held until points are next asked for, and then passed on in the order of their ids.

    So telling needs no strategy, and one that was stored is built only for an ask. With `round_size`, results are held
    until that many points are all told, so that their order changes nothing.
    """

    saved = ("next_id", "stopped", "_is_exhausted", "_out", "_unasked", "_spent", "_rounds")

    def __init__(
        self, build: Callable[[], BaseStrategy], start: Start, stops: Stops, confirms: bool, signs: Floats
    ) -> None:
        """`confirms` says that the strategy goes on after a stop: a lucky value is no reason to skip that."""
        self._build, self._stops, self._confirms, self._dim = build, stops, confirms, len(start.box)
        self._signs = signs
        self._strategy: BaseStrategy | None = None
        self._stored: State | None = None  # the strategy's state, until it is built
        self.round_size: int | None = None
        self.progress = empty_progress(stops, self._dim)
        for point, outcome in start.earlier:
            start_from(self.progress, point, stops.sign * outcome.value, outcome.violation)
        # By id: the point, its part and what it confirms; once it is told, also its value and constraints.
        self._out: dict[str, dict[str, Any]] = {}
        self._unasked: list[list[Any]] = []  # points with their outcomes
        self._spent: dict[str, int] = {}
        self.next_id = self._rounds = 0
        self.stopped, self._is_exhausted = bool(has_stopped(self.progress)), False

    def built(self) -> BaseStrategy:
        """The strategy, told of everything but the results that are held."""
        if self._strategy is None:
            strategy = self._build()
            if self._stored is not None:
                strategy.restore(self._stored)
            self._strategy, self._stored = strategy, None
        while self._unasked:
            point, value, constraints, *others = self._unasked.pop(0)
            self._strategy.absorb(UNASKED, np.array(point), Outcome(value, tuple(constraints), True, tuple(others)))
        if self.stopped:
            self._strategy.end_search()
        self._is_exhausted = self._is_exhausted or self._strategy.has_ended
        return self._strategy

    @property
    def _is_halted(self) -> bool:
        return self.stopped and not self._confirms

    @property
    def has_ended(self) -> bool:
        return self._is_halted or (not self.waiting and (self.next_id >= self._stops.budget or self._is_exhausted))

    @property
    def waiting(self) -> int:
        return sum("value" not in entry for entry in self._out.values())

    def _held(self) -> list[tuple[str, dict[str, Any]]]:
        return [(id_, entry) for id_, entry in self._out.items() if "value" in entry]

    def _count(self, progress: Progress, entry: dict[str, Any]) -> Outcome:
        outcome = Outcome(
            self._stops.sign * entry["value"], tuple(entry["constraints"]), False, tuple(entry.get("others", ()))
        )
        record(progress, entry.get("run", entry["point"]), entry["value"], outcome.violation)
        return outcome

    def _pass_on(self, strategy: BaseStrategy) -> None:
        for id_, entry in self._held():
            strategy.absorb(int(id_), np.array(entry["point"]), self._count(self.progress, entry))
            if "run" in entry:
                strategy.relocate(np.array(entry["point"]), np.array(entry["run"]))
            self._spent[entry["part"]] = self._spent.get(entry["part"], 0) + 1
            del self._out[id_]

    def hand_out(self, count: int | None) -> tuple[Ints, Floats]:
        first, budget, strategy = self.next_id, self._stops.budget, self.built()
        with uninterrupted():
            self._propose(strategy, budget if count is None else min(budget, first + count))
            self._rounds += self.next_id > first
            self._is_exhausted = self._is_exhausted or strategy.has_ended
        return self._points(list(range(first, self.next_id)))

    def _propose(self, strategy: BaseStrategy, end: int) -> None:
        if self.round_size is None or (len(self._out) >= self.round_size and not self.waiting):
            self._pass_on(strategy)
        while self.next_id < end and len(self._out) < (self.round_size or math.inf) and not self._is_halted:
            proposal = strategy.propose(self.next_id)
            if proposal is not None:
                entry = {"point": proposal.point.tolist(), "part": proposal.part, "confirms": strategy.confirming}
                self._out[str(self.next_id)] = entry
                self.next_id += 1
            elif self._out and not self.waiting:  # the round is cut short, and all of it is in
                self._pass_on(strategy)
            else:
                self._is_exhausted = not self._out
                break

    def _points(self, ids: list[int]) -> tuple[Ints, Floats]:
        points = np.array([self._out[str(id_)]["point"] for id_ in ids]).reshape(len(ids), self._dim)
        return np.array(ids, np.int64), points

    def pending(self) -> tuple[Ints, Floats]:
        return self._points([int(id_) for id_, entry in self._out.items() if "value" not in entry])

    def origin(self, id_: int) -> tuple[str, str | None]:
        entry = self._out[str(id_)]
        return entry["part"], entry.get("confirms")

    def take(self, ids: Ints, values: Floats, constraints: Floats) -> None:
        values = values.reshape(len(ids), -1)
        others = (values[:, 1:] * self._signs[1:]).tolist()
        for id_, value, row, own in zip(ids.tolist(), values[:, 0].tolist(), constraints.tolist(), others, strict=True):
            self._out[str(id_)] |= {"value": value, "constraints": row} | ({"others": own} if own else {})
        if self._stops.target is not None or self._stops.stall is not None:
            self.stopped = self.stopped or bool(has_stopped(self.standing().progress))

    def retell(self, id_: int, value: Any, constraints: Sequence[float]) -> bool:
        if str(id_) not in self._out or self.stopped:
            return False
        self.take(np.array([id_]), np.array([value]), np.array([constraints], dtype=float))
        return True

    def move(self, id_: int, point: Floats) -> None:
        """The strategy is told the result for its own point, and then where it was run."""
        self._out[str(id_)]["run"] = point.tolist()

    def add(self, point: Floats, outcome: Outcome) -> None:
        start_from(self.progress, point, self._stops.sign * outcome.value, outcome.violation)
        self.stopped = self.stopped or bool(has_stopped(self.progress))
        self._unasked.append([point.tolist(), outcome.value, list(outcome.constraints), *outcome.others])
        if self._strategy is not None:
            self.built()

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        return self.built().remembered()

    def standing(self) -> Standing:
        progress, spent = copied(self.progress), Counter(self._spent)
        for _, entry in self._held():
            self._count(progress, entry)
            spent[entry["part"]] += 1
        return Standing(progress, self._rounds, dict(spent))

    def state(self) -> State:
        strategy = self._stored or self.built().state()
        return super().state() | {"strategy": strategy, "progress": self.progress._asdict()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._strategy, self._stored, self.progress = None, state["strategy"], Progress(**state["progress"])
