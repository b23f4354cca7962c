"""A run that can change its mind: its present search, and what came before that.

New bounds, a new budget or a corrected result start a new search from all the results so far. Ids and counts go on.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmtune.algorithms import AUTO
from swarmtune.arrays import Floats, Ints, derived_seed
from swarmtune.core.assembly import open_books
from swarmtune.core.evaluations import Evaluated, EvaluationLog
from swarmtune.core.settings import Settings
from swarmtune.strategies.protocol import EARLIER, Outcome, Start, State
from swarmtune.strategies.swarm.compiled import CompiledSwarm
from swarmtune.strategies.tally import cost_of

# A point that was run this close to the one asked for, as a share of each range, stands in for it in the search.
_NEAR = 0.02


@dataclass
class Past:
    """What the earlier searches leave behind."""

    searches: int = 0
    next_id: int = 0
    nfev: int = 0
    nfail: int = 0
    nit: int = 0
    spent: dict[str, int] = field(default_factory=dict)
    history: list[list[float]] = field(default_factory=list)
    pending: dict[str, list[float]] = field(default_factory=dict)  # rows by id
    # The best result that the present search did not ask for: its cost, coordinates, exact row and finder.
    given: dict[str, Any] | None = None
    added: int = 0  # points that were never asked for
    objective: list[str] | None = None  # its fingerprint, if `minimize` has seen it


class Campaign:
    """Points go in and out as rows of values, like those of `batch.x`."""

    def __init__(self, settings: Settings, start: Start, earlier: Sequence[Evaluated], keeps_log: bool) -> None:
        self.settings, self.past = settings, Past(added=len(earlier))
        self.log = EvaluationLog() if keeps_log else None
        self._keep(earlier)
        self.books = open_books(settings, start._replace(earlier=self._for_the_search(earlier)), settings.goal)

    def _keep(self, results: Sequence[Evaluated]) -> None:
        if self.log is not None:
            self.log.add(results)

    def _outcome(self, result: Evaluated) -> Outcome:
        return Outcome(self.settings.goal.sign * result.value, tuple(result.constraints), is_free=True)

    def _for_the_search(self, results: Sequence[Evaluated], finder: str | None = None) -> list[tuple[Floats, Outcome]]:
        """Those within the bounds and the requirements."""
        entries = []
        for result in filter(self.settings.admits, results):
            point, outcome = self.settings.variables.encode(np.array(result.row)), self._outcome(result)
            entries.append((point, outcome))
            if outcome.cost < (self.past.given or {"cost": math.inf})["cost"]:
                found_by = finder or (EARLIER if result.id < 0 else "an earlier search")
                self.past.given = {"cost": outcome.cost, "point": point.tolist(), "row": result.row, "by": found_by}
        return entries

    @property
    def next_id(self) -> int:
        return self.past.next_id + self.books.next_id

    @property
    def is_spent(self) -> bool:
        """Whether the earlier searches have left no budget for the present one."""
        return self.past.next_id >= self.settings.goal.budget

    @property
    def has_ended(self) -> bool:
        return (self.books.has_ended or self.is_spent) and (not self.past.pending or self.books.stopped)

    @property
    def waiting(self) -> int:
        return self.books.waiting + len(self.past.pending)

    def _as_asked(self, ids: Ints, points: Floats) -> tuple[Ints, Floats]:
        space, first = self.settings.space, self.past.next_id
        return ids + first if first else ids, points if space is None else space.decode(points)

    def hand_out(self, count: int | None) -> tuple[Ints, Floats]:
        return self._as_asked(*self.books.hand_out(0 if self.past.next_id and self.is_spent else count))

    def pending(self) -> tuple[Ints, Floats]:
        ids, rows = self._as_asked(*self.books.pending())
        older = self.past.pending
        return (np.append(list(map(int, older)), ids), np.vstack([*older.values(), rows])) if older else (ids, rows)

    def take_whole_round(self, ids: Any, values: Any) -> bool:
        """The usual tell to a plain swarm, without the general checks. False for any other."""
        books = self.books
        if type(books) is not CompiledSwarm or self.past.next_id or self.settings.constraints:
            return False
        if self.log is None:
            return books.take_whole_round(ids, values)
        points = books.ledger.points[: books.waiting].copy()
        if not books.take_whole_round(ids, values):
            return False
        self.log.add(map(Evaluated, ids.tolist(), self._as_asked(ids, points)[1].tolist(), values.tolist()))
        return True

    def is_near(self, result: Evaluated, asked: Floats) -> bool:
        """Whether a point that was run in place of the one asked for can simply stand in for it."""
        space = self.settings.variables
        if not self.settings.admits(result):
            return False
        shifts = np.abs(space.encode(np.array(result.row)) - space.encode(asked))
        return bool((shifts <= _NEAR * np.ptp(space.box, axis=1)).all())

    def take(self, results: Sequence[Evaluated], moved: Sequence[Evaluated] = ()) -> None:
        """The results of pending points. Those among them that are `moved` were run near the point asked for."""
        past = self.past
        older = [result for result in results if str(result.id) in past.pending]
        own = [result for result in results if str(result.id) not in past.pending]
        for result in moved:
            if str(result.id) not in past.pending:
                ((point, _),) = self._for_the_search([result], "a point as it was run")
                self.books.move(result.id - past.next_id, point)
        self._keep(own)
        if own:
            constraints = np.zeros((len(own), max(len(result.constraints) for result in own)))
            for row, result in zip(constraints, own, strict=True):
                row[: len(result.constraints)] = result.constraints
            ids, values = np.array([result.id for result in own]), np.array([result.value for result in own])
            self.books.take(ids - past.next_id, values, constraints)
        for result in older:
            del past.pending[str(result.id)]
            past.nfev, past.nfail = past.nfev + 1, past.nfail + result.has_failed
            past.spent["earlier searches"] = past.spent.get("earlier searches", 0) + 1
        self.add(older)

    def add(self, results: Sequence[Evaluated]) -> None:
        """Results that the present search did not ask for."""
        self._keep(results)
        for point, outcome in self._for_the_search(results):
            self.books.add(point, outcome)

    def restart(self, settings: Settings, results: Sequence[Evaluated], past: Past) -> None:
        """A new search from these results. Points that are pending and have none stay pending."""
        told = {result.id for result in results}
        pending = {str(id_): row.tolist() for id_, row in zip(*self.pending(), strict=True) if id_ not in told}
        past = dataclasses.replace(past, searches=self.past.searches + 1, next_id=self.next_id, pending=pending)
        past.added, past.objective = self.past.added, self.past.objective
        leaders = self._leaders(settings)
        self.settings, self.past = settings, past
        earlier = self._for_the_search(results)
        if settings.algorithm.name != AUTO and not settings.unique:
            # Half of the swarm starts afresh, or it could never leave the old bounds or a wrong best behind.
            best = sorted(earlier, key=lambda entry: entry[1].cost)
            earlier = best[:1] + leaders if leaders else best[: math.ceil(settings.params.swarm_size / 2)]
        self._open(earlier)

    def _leaders(self, settings: Settings) -> list[tuple[Floats, Outcome]]:
        """A swarm that only gets more budget keeps its particles' own bests, which lie further apart than the best."""
        is_longer = settings.goal.budget > self.settings.goal.budget and np.array_equal(settings.box, self.settings.box)
        return (
            sorted(self.books.remembered(), key=lambda entry: entry[1].cost)[1:]
            if is_longer and self.settings.is_plain_swarm
            else []
        )

    def _open(self, earlier: Sequence[tuple[Floats, Outcome]]) -> None:
        settings, past = self.settings, self.past
        start = Start(settings.box, derived_seed("search", settings.seed, past.searches), settings.box, (), earlier)
        goal = settings.goal._replace(budget=max(1, settings.goal.budget - past.next_id))
        self.books = open_books(settings, start, goal)

    def remembered(self) -> list[Evaluated]:
        """The good results that the search still has, for a run that has kept no log."""
        kept, space, sign = self.books.standing()[0], self.settings.variables, self.settings.goal.sign
        tally, results = kept.tally[0], []
        if kept.best_cost[0] < math.inf:
            best = self.row_of_best(kept.best, float(kept.best_cost[0])).tolist()
            results.append(Evaluated(0, best, float(tally["best_value"]), [float(tally["best_violation"])]))
        for point, outcome in self.books.remembered():
            if cost_of(outcome.value, outcome.violation) > kept.best_cost[0]:
                row = space.decode(point[None])[0].tolist()
                results.append(Evaluated(0, row, sign * outcome.value, outcome.constraints))
        return results

    def is_given(self, point: Floats, cost: float) -> bool:
        given = self.past.given
        return given is not None and given["cost"] == cost and given["point"] == point.tolist()

    def row_of_best(self, point: Floats, cost: float) -> Floats:
        """A given point comes back as it was given, to the last digit."""
        if self.past.given is not None and self.is_given(point, cost):
            return np.array(self.past.given["row"])
        return point if self.settings.space is None else self.settings.space.decode(point[None])[0]

    def state(self) -> State:
        return {**self.books.state(), "past": [vars(self.past)], "log": self.log and self.log.state()}

    def restore(self, state: State) -> None:
        self.past = Past(**state.get("past", [{}])[0])
        if self.past.searches:
            self._open(())
        self.books.restore(state)
        self.log = EvaluationLog() if state.get("log") else None
        if self.log is not None:
            self.log.restore(state["log"])
