"""A race: rounds of shared rows, with a test after each."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from swarmtune.arrays import Bools, Floats
from swarmtune.tuning.racing.elimination import fails_more_often, survivors
from swarmtune.tuning.racing.scheduler import RunScheduler, Stage
from swarmtune.tuning.run_table import Row
from swarmtune.tuning.scores import are_tied, by_instance, column_scores


class Race:
    """With `lagged`, the next round starts while the last is still under way, and each test takes effect that late."""

    def __init__(self, scheduler: RunScheduler, phase: str, entrants: Sequence[int], lagged: bool = False) -> None:
        self._scheduler, self._settings, self._phase, self._lagged = scheduler, scheduler.settings, phase, lagged
        self._number = scheduler.new_race()
        self._alive = list(dict.fromkeys(entrants))
        self._costs = np.empty((0, len(self._alive)))
        self._unjudged: deque[tuple[int, list[Row]]] = deque()  # each round, after the count of runs that ends it
        self._rows_run: dict[int, int] = {}  # up to the test that dropped it
        self._rows_issued = dict.fromkeys(self._alive, 0)
        self._first_round = 0
        self._issued: list[Row] = []
        self.rows: list[Row] = []
        self.scores: dict[int, float] = {}  # as of the last round that the candidate was judged on
        self.survivors = list(self._alive)
        self.ranking = list(self._alive)  # every entrant: the survivors, then the others by how long they lasted

    @property
    def _is_decided(self) -> bool:
        return self._settings.race and len(self._alive) == 1 and bool(self.rows)

    def run(self, first_round: int, rounds: float, allowance: float) -> Stage["Race"]:
        """For up to `rounds` rounds and `allowance` runs, but at least one round if there is time."""
        scheduler, used_before, started = self._scheduler, self._scheduler.used, 0
        self._first_round = first_round
        while True:
            rows = scheduler.worth_running(scheduler.round(first_round + started), self._issued)
            if not (rows and (yield from self._issue(rows, is_first=not started))):
                break
            started += 1
            if not self._lagged:
                yield from self._catch_up()
            if started >= rounds or self._is_decided:
                break
            if not self._next_round_fits(allowance + used_before):
                yield from self._catch_up()  # the tests that are due may make room
                if self._is_decided or not self._next_round_fits(allowance + used_before):
                    break
        yield from self._catch_up()
        scheduler.saved += sum(max(0, len(self.rows) - self._rows_issued[candidate]) for candidate in self.scores)
        self.prefer(lambda tied: tied)
        return self

    def _next_round_fits(self, limit: float) -> bool:
        return self._scheduler.used + len(self._alive) * self._settings.round_size <= limit

    def _turns(self, rows: list[Row]) -> Iterator[tuple[int, list[Row]]]:
        """Where time may not suffice for one round, the entrants take it whole, the most promising first."""
        scheduler, runs = self._scheduler, len(self._alive) * len(rows)
        is_tight = not self._issued and scheduler.clock.affordable(self._phase) < 2 * runs
        if is_tight or scheduler.table.inherited.is_as_released:
            return ((candidate, rows) for candidate in self._alive)
        return ((candidate, [row]) for candidate, row in scheduler.in_fair_order(self._alive, rows))

    def _issue(self, rows: list[Row], is_first: bool) -> Stage[bool]:
        """Whether the round could be started for everyone."""
        scheduler, alive = self._scheduler, set(self._alive)
        for position, (candidate, own) in enumerate(self._turns(rows)):
            missing = sum(not scheduler.has_run(candidate, row) for row in own) if candidate in alive else 0
            has_time = not missing or (yield from scheduler.room(self._phase, missing, self._lagged))
            if self._judge():
                alive = set(self._alive)
            if not has_time and is_first and position:  # the race is between those that there was time for
                self._alive = [c for c in self._alive if all(scheduler.has_run(c, row) for row in rows)]
                self._costs = self._costs[:, : len(self._alive)]
                if self._alive:
                    break
            if not has_time or self._is_decided:
                return False
            if candidate in alive:
                scheduler.issue(self._phase, candidate, own, self._number)
                self._rows_issued[candidate] += len(own)
        self._issued += rows
        self._unjudged.append((len(scheduler.issued), rows))
        return True

    def _catch_up(self) -> Stage[None]:
        yield from self._scheduler.wait()
        self._judge()

    def _judge(self) -> bool:
        """Test after each round that is in, and say whether there was one."""
        scheduler, settings, before = self._scheduler, self._settings, len(self.rows)
        while self._unjudged and self._unjudged[0][0] <= scheduler.known and not self._is_decided:
            rows, alive = self._unjudged.popleft()[1], self._alive
            self.rows += rows
            self._costs = np.vstack([self._costs, scheduler.costs(alive, rows)])
            table = scheduler.scored(self._costs[self._independent()])
            scores = column_scores(table, settings.score)
            self.scores |= zip(alive, scores.tolist(), strict=True)
            self._rows_run |= dict.fromkeys(alive, len(self.rows))
            kept = self._kept(table, scores)
            scheduler.leader = alive[np.where(kept, scores, np.inf).argmin()]
            # Without racing nobody is dropped on the way, but the last test still says who is tied with the best.
            self.survivors = sorted(
                (c for c, keep in zip(alive, kept, strict=True) if keep), key=self.scores.__getitem__
            )
            if settings.race:
                self._alive, self._costs = (
                    [c for c, keep in zip(alive, kept, strict=True) if keep],
                    self._costs[:, kept],
                )
        return len(self.rows) > before

    def _independent(self) -> list[int]:
        """The places of the rows that are not copies of others."""
        worthwhile = set(self._scheduler.worth_running(self.rows))
        return [place for place, row in enumerate(self.rows) if row in worthwhile]

    def _kept(self, table: Floats, scores: Floats) -> Bools:
        settings, reliable = self._settings, self._reliable()
        scores, kept = np.where(reliable, scores, np.inf), reliable.copy()
        if self._is_exact:
            return np.array([are_tied(score, scores.min()) for score in scores])
        kept[reliable] = survivors(table[:, reliable], settings.test, settings.alpha)
        # The best by score stays, even where a rank test would have another candidate ahead of it.
        kept[scores.argmin()] = True
        return kept

    @property
    def _is_exact(self) -> bool:
        return self._scheduler.is_blind and len(self._independent()) == self._settings.tuning_count

    def _reliable(self) -> Bools:
        """Who does not fail more often than the steadiest. No gain elsewhere makes up for that."""
        failed = np.isnan(self._costs)
        counts = failed[self._independent()].sum(axis=0)
        if self._scheduler.is_blind or counts.min() == counts.max():
            return np.asarray(counts == counts.min())
        parts = by_instance(np.array([row.instance for row in self.rows]))
        depth = min(map(len, parts))
        failed = np.stack([failed[part[:depth]] for part in parts], axis=1) if depth > 1 else failed[None]
        steadiest = failed[..., counts.argmin()]
        return np.array([not fails_more_often(failed[..., k], steadiest) for k in range(len(counts))])

    def prefer(self, ordered: Callable[[list[int]], list[int]]) -> None:
        """Order the survivors, which are otherwise in the order of their scores, and store the race."""
        if not self.rows:
            return
        self.survivors, tied = ordered(self.survivors), set(self.survivors)
        dropped = (candidate for candidate in self.scores if candidate not in tied)
        self.ranking = self.survivors + sorted(dropped, key=lambda c: (-self._rows_run[c], self.scores[c]))
        size = self._settings.round_size
        entries = [[c, -(-self._rows_run[c] // size), self.scores[c], c in tied] for c in self.ranking]
        record = {"phase": self._phase, "first_round": self._first_round, "entrants": entries}
        self._scheduler.table.add_race(self._number, record)
