"""Handing out rows and runs, and keeping count of what is known.

Runs are numbered in the order in which they are issued. A plan sees results only after waiting for a number of
runs, and then only those before that number, however many more have come in. So timing cannot change a study.
"""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from swarmtune.arrays import Floats, derived_seed
from swarmtune.tuning.racing.budget import Clock
from swarmtune.tuning.racing.repeats import SeedWatch
from swarmtune.tuning.run_table import COUNTED_PHASES, PlannedRun, Row, RunTable
from swarmtune.tuning.scores import Runs, as_runs, scored
from swarmtune.tuning.settings import Settings
from swarmtune.tuning.stopping.choice import stopper_for
from swarmtune.tuning.stopping.stopper import PLAIN

Result = TypeVar("Result")
# A part of a study. It yields a number, and is resumed once that many of the issued runs, from the first, are in.
Stage = Generator[int, None, Result]


class RunScheduler:
    def __init__(self, settings: Settings, table: RunTable) -> None:
        self.settings, self.table = settings, table
        self.issued: list[PlannedRun] = []
        self.known = 0  # of the issued runs
        self.used: float = 0  # runs that count against the cap; one that stopped early gives back what it left
        self.saved = 0  # runs that dropping made unnecessary
        self.kept_back = 0  # of the cap, to try specialists
        self.leader: int | None = None
        self.clock = Clock()
        self.searched: set[int] = set()  # instances
        self._next_row, self._watch = 0, SeedWatch()
        self._requested: set[tuple[int, int]] = set()
        self._results: list[tuple[int, int, int, float]] = []
        self._span = (math.inf, -math.inf)
        self._stopper, self._runs_of = stopper_for(settings.describe()), Counter[int]()
        self._cut_short: list[int] = []  # places among the results
        self._whole: dict[tuple[int, int], int] = {}  # if deterministic: the row of each candidate and instance
        self._stale = set(table.inherited.stale)
        self.order = np.arange(settings.tuning_count)
        if settings.shuffle and settings.round_size % settings.tuning_count:
            np.random.default_rng(derived_seed("order", settings.seed)).shuffle(self.order)
        inherited = table.inherited
        # Whether a race's next round starts while the last is under way. A grid follows the course report.
        self.overlaps_rounds = settings.method != "grid" and not inherited.in_rounds
        self._first_id, self._races, self._decisions = inherited.runs, inherited.races, inherited.decisions
        for run in table.inherited_runs():
            self._count(run)
            self._learn(run)

    @property
    def fresh_round(self) -> int:
        return math.ceil(self._next_row / self.settings.round_size)

    @property
    def is_blind(self) -> bool:
        """Whether the target is said or seen to ignore its seed."""
        return self.settings.deterministic or self._watch.is_blind

    @property
    def seems_blind(self) -> bool:
        """Enough to spend no more of the search on repeats, though not to claim anything."""
        return self.is_blind or self._watch.seems_blind

    @property
    def under_way(self) -> int:
        return len(self.issued) - self.known

    def _row(self, number: int, round_: int, instance: int) -> Row:
        self._next_row = max(self._next_row, number + 1)
        return Row(number, round_, instance, derived_seed("run", self.settings.seed, number))

    def round(self, round_: int) -> list[Row]:
        size = self.settings.round_size
        numbers = range(round_ * size, (round_ + 1) * size)
        return [self._row(n, round_, int(self.order[n % len(self.order)])) for n in numbers]

    def fresh_row(self, instance: int) -> Row:
        return self._row(self._next_row, self._next_row // self.settings.round_size, instance)

    def fresh_rows(self, instances: Sequence[int], repeats: int) -> list[Row]:
        """Unused seeds for these instances, each repeat being a round."""
        first = max(self.fresh_round * self.settings.round_size, self.table.inherited.rows)
        return [
            self._row(first + repeat * len(instances) + position, repeat, instance)
            for repeat in range(repeats)
            for position, instance in enumerate(instances)
        ]

    def new_race(self) -> int:
        self._races += 1
        return self._races - 1

    def decision(self, decide: Callable[[], Any]) -> Any:
        """What `decide` gives, as JSON data. It is stored, so that a resumed study need not work it out again."""
        number, self._decisions = self._decisions, self._decisions + 1
        if number not in self.table.decisions:
            self.table.add_decision(number, decide())
        return self.table.decisions[number]

    def has_run(self, candidate: int, row: Row) -> bool:
        return (candidate, row.number) in self._requested or (candidate, row.instance) in self._whole

    def row_of(self, candidate: int, row: Row) -> int:
        """The number of the row that has this cost: its own, or for a deterministic target an earlier one."""
        return row.number if (candidate, row.number) in self._requested else self._whole[candidate, row.instance]

    def in_fair_order(self, candidates: Sequence[int], rows: Sequence[Row]) -> Iterator[tuple[int, Row]]:
        """Row by row, in a random order and then its reverse, so that warm caches and drift favour nobody."""
        generator = np.random.default_rng(derived_seed("turns", self.settings.seed, rows[0].number))
        order: list[int] = []
        for position, row in enumerate(rows):
            order = order[::-1] if position % 2 else generator.permutation(candidates).tolist()
            yield from ((candidate, row) for candidate in order)

    def issue(self, phase: str, candidate: int, rows: Sequence[Row], race: int | None = None) -> None:
        """No candidate runs twice on a row."""
        for row in rows:
            if not self.has_run(candidate, row):
                limit = self._stopper.limit(phase, row.instance, self._runs_of[candidate])
                self.issued.append(PlannedRun(self._first_id + len(self.issued), phase, race, candidate, row, limit))
                self._count(self.issued[-1])
                if self.settings.deterministic and self._stopper.is_whole(limit):
                    self._whole[candidate, row.instance] = row.number

    def _count(self, run: PlannedRun) -> None:
        self._requested.add((run.candidate, run.row.number))
        self._next_row = max(self._next_row, run.row.number + 1)
        self.used += run.phase in COUNTED_PHASES
        self._runs_of[run.candidate] += 1

    def _learn(self, run: PlannedRun) -> None:
        key = run.candidate, run.row.number
        cost, detail = self.table.costs[key], self.table.details.get(key, PLAIN)
        self.clock.add(
            self.table.seconds[key], run.phase, self.table.candidates[run.candidate] == self.settings.defaults
        )
        if not detail.is_cut_short:
            self._watch.add(run.candidate, run.row.instance, cost)
            if self.settings.deterministic:
                self._whole.setdefault((run.candidate, run.row.instance), run.row.number)
        if cost == cost:
            self._span = (min(self._span[0], cost), max(self._span[1], cost))
        if run.phase not in COUNTED_PHASES:
            return
        if detail.steps:
            self.used = round(self.used - 1 + self._stopper.share(detail), 9)
        if run.candidate in self._stale:
            return
        self._stopper.add(run.row.instance, cost, detail)
        if run.phase == "search":
            self.searched.add(run.row.instance)
        # An instance that only finalists have run has no scale to measure them by.
        if run.row.instance in self.searched:
            self._cut_short += [len(self._results)] * detail.is_cut_short
            self._results.append((run.candidate, run.row.instance, run.row.number, cost))

    def wait(self, leaving: int = 0) -> Stage[None]:
        """Until all the issued runs but the last few are in."""
        count = len(self.issued) - max(0, leaving)
        if count > self.known:
            yield count
            for run in self.issued[self.known : count]:
                self._learn(run)
            self.known = count

    def room(self, phase: str, count: int, lagged: bool = True) -> Stage[bool]:
        """Wait until `count` more runs may start, and say whether there is time for them.

        `lagged` keeps no more than `parallel` runs under way, for plans whose next runs depend on results.
        """
        if lagged:
            yield from self.wait(self.settings.parallel - count)
        while self.under_way and self.under_way + count > self.clock.safe_at_once(phase):
            yield from self.wait(self.under_way - 1)
        return not self.clock.count or self.under_way + count <= self.clock.affordable(phase)

    def left(self, phase: str, limit: float) -> float:
        """How many more runs may be issued before `used` reaches the limit, or the phase's time is up."""
        return min(limit - self.used, self.clock.affordable(phase) - self.under_way)

    def _cost(self, candidate: int, row: int, instance: int) -> float:
        """For a run that was cut short, an estimate."""
        cost, detail = self.table.costs[candidate, row], self.table.details.get((candidate, row), PLAIN)
        return self._stopper.estimate(instance, cost, detail) if detail.is_cut_short else cost

    def is_whole(self, candidate: int, row: int) -> bool:
        return not self.table.details.get((candidate, row), PLAIN).is_cut_short

    def costs(self, candidates: Sequence[int], rows: Sequence[Row]) -> Floats:
        """The (rows, candidates) table of runs that have been waited for."""
        costs = [[self._cost(c, self.row_of(c, row), row.instance) for c in candidates] for row in rows]
        return np.array(costs).reshape(len(rows), len(candidates))

    def evidence(self) -> Runs:
        """The known runs of the search and the final races."""
        runs = as_runs(self._results)
        for place in self._cut_short:
            candidate, instance, row, _ = self._results[place]
            runs.cost[place] = self._cost(candidate, row, instance)
        return runs

    def scored(self, costs: Floats) -> Floats:
        return scored(costs, self.settings.score, self._span if self._span[0] < math.inf else None)

    def worth_running(self, rows: Sequence[Row], earlier: Sequence[Row] = ()) -> list[Row]:
        """A target that ignores its seed tells nothing new on an instance that it has run."""
        if not self.is_blind:
            return list(rows)
        seen = {row.instance for row in earlier}
        firsts = {row.instance: row for row in reversed(rows) if row.instance not in seen}
        return sorted(firsts.values())
