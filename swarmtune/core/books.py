"""The bookkeeping over a strategy: ids, the budget, the points that are out, stops, and who found what."""

import math
from typing import Any

import numpy as np

from swarmtune.arrays import Floats, Ints
from swarmtune.core.interrupts import uninterrupted
from swarmtune.strategies.allowed import Projected
from swarmtune.strategies.confirming import Confirmed, Confirming
from swarmtune.strategies.protocol import EARLIER, UNASKED, Outcome, Saved, Start, State, Strategy
from swarmtune.strategies.tally import Goal, Record, copied, empty_record, has_stopped, record, start_from


class Books(Saved):
    """Results are held until points are next asked for, and then passed on in the order of their ids.

    With `round_size`, they are held until that many points are all told, so that their order changes nothing.
    """

    saved = ("strategy", "next_id", "stopped", "_is_exhausted", "_out", "_spent", "_found_by", "_rounds")

    def __init__(self, strategy: Strategy, start: Start, goal: Goal) -> None:
        self.strategy, self._goal, self._dim = strategy, goal, len(start.box)
        self.round_size: int | None = None
        self.record = empty_record(goal, self._dim)
        for point, outcome in start.earlier:
            start_from(self.record, point, goal.sign * outcome.value, outcome.violation)
        self._found_by = EARLIER if self.record.best_cost[0] < np.inf else None
        # By id: the point and its part; once it is told, also its value and constraints.
        self._out: dict[str, dict[str, Any]] = {}
        self._spent: dict[str, int] = {}
        self.next_id = self._rounds = 0
        self.stopped = self._is_exhausted = False
        self._check_stops(self.record)

    def _check_stops(self, kept: Record) -> None:
        if not self.stopped and has_stopped(kept):
            self.stopped = True
            if isinstance(self.strategy, Confirming):  # a lucky value is no reason to skip the confirmation
                self.strategy.end_search()

    @property
    def _is_halted(self) -> bool:
        return self.stopped and not isinstance(self.strategy, Confirming)

    @property
    def has_ended(self) -> bool:
        if self._is_halted:
            return True
        if self.waiting:
            return False
        return self.next_id >= self._goal.budget or self._is_exhausted or getattr(self.strategy, "has_ended", False)

    @property
    def waiting(self) -> int:
        """How many points have been handed out and not told."""
        return sum("value" not in entry for entry in self._out.values())

    def _held(self) -> list[tuple[str, dict[str, Any]]]:
        return [(id_, entry) for id_, entry in self._out.items() if "value" in entry]

    def _outcome(self, entry: dict[str, Any]) -> Outcome:
        return Outcome(self._goal.sign * entry["value"], tuple(entry["constraints"]))

    def _count(self, kept: Record, entry: dict[str, Any], spent: dict[str, int], found_by: str | None) -> str | None:
        record(kept, np.array(entry.get("run", entry["point"])), entry["value"], self._outcome(entry).violation)
        spent[entry["part"]] = spent.get(entry["part"], 0) + 1
        return entry["part"] if kept.tally[0]["improved_at"] == kept.tally[0]["recorded"] else found_by

    def _pass_on(self) -> None:
        for id_, entry in self._held():
            self._found_by = self._count(self.record, entry, self._spent, self._found_by)
            self.strategy.absorb(int(id_), np.array(entry["point"]), self._outcome(entry))
            del self._out[id_]

    def hand_out(self, count: int | None) -> tuple[Ints, Floats]:
        first = self.next_id
        with uninterrupted():
            self._propose(self._goal.budget if count is None else min(self._goal.budget, first + count))
            self._rounds += self.next_id > first
        return self._points(list(range(first, self.next_id)))

    def _propose(self, end: int) -> None:
        if self.round_size is None or (len(self._out) >= self.round_size and not self.waiting):
            self._pass_on()
        while self.next_id < end and len(self._out) < (self.round_size or math.inf) and not self._is_halted:
            proposal = self.strategy.propose(self.next_id)
            if proposal is not None:
                self._out[str(self.next_id)] = {"point": proposal.point.tolist(), "part": proposal.part}
                self.next_id += 1
            elif self._out and not self.waiting:  # the round is cut short, and all of it is in
                self._pass_on()
            else:
                self._is_exhausted = not self._out
                break

    def _points(self, ids: list[int]) -> tuple[Ints, Floats]:
        points = np.array([self._out[str(id_)]["point"] for id_ in ids]).reshape(len(ids), self._dim)
        return np.array(ids, np.int64), points

    def pending(self) -> tuple[Ints, Floats]:
        return self._points([int(id_) for id_, entry in self._out.items() if "value" not in entry])

    def take(self, ids: Ints, values: Floats, constraints: Floats) -> None:
        for id_, value, row in zip(ids.tolist(), values.tolist(), constraints.tolist(), strict=True):
            self._out[str(id_)] |= {"value": value, "constraints": row}
        if self._goal.target is not None or self._goal.stall is not None:
            self._check_stops(self.standing()[0])

    def move(self, id_: int, point: Floats) -> None:
        """A pending point was run a little off. The record gets that point, and the search keeps its own."""
        self._out[str(id_)]["run"] = point.tolist()

    def add(self, point: Floats, outcome: Outcome) -> None:
        """A result that was not asked for."""
        start_from(self.record, point, self._goal.sign * outcome.value, outcome.violation)
        self.strategy.absorb(UNASKED, point, outcome)
        self._check_stops(self.record)

    def remembered(self) -> list[tuple[Floats, Outcome]]:
        search: Any = self.strategy
        while hasattr(search, "inner") and not isinstance(search, Projected):  # whose search knows other points
            search = search.inner
        return list(search.remembered()) if hasattr(search, "remembered") else []

    def standing(self) -> tuple[Record, dict[str, Any]]:
        """A copy of the record that counts the results held too, and the result's account of the budget."""
        kept, spent, found_by = copied(self.record), dict(self._spent), self._found_by
        for _, entry in self._held():
            found_by = self._count(kept, entry, spent, found_by)
        return kept, {"nit": self._rounds, "spent": spent, "found_by": found_by}

    def confirmed(self) -> Confirmed | None:
        if not isinstance(self.strategy, Confirming):
            return None
        return self.strategy.confirmed([self._outcome(entry) for _, entry in self._held()])

    def state(self) -> State:
        return super().state() | {"record": self.record._asdict()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.record = Record(**state["record"])
