"""A run that can change its mind: its trials, its goal, and the search that follows from the two.

A new goal, a new budget or a corrected result starts a new search from all the results so far. Ids and counts go on.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmtune.arrays import Floats, Ints, derived_seed
from swarmtune.core.assembly import new_search
from swarmtune.core.goal import has_failed, rank
from swarmtune.core.leaders import Leaders
from swarmtune.core.search import Search, StrategySearch
from swarmtune.core.settings import Settings
from swarmtune.core.trial_log import TrialLog
from swarmtune.errors import SwarmtuneError
from swarmtune.strategies.progress import Standing, history_marks, history_of
from swarmtune.strategies.protocol import EARLIER, Outcome, Start, State
from swarmtune.trials import Measurement, Trial, trial_from_text

# A point that was run this close to the one asked for, as a share of each range, stands in for it in the search.
NEAR = 0.02
_MOST_MARKS = 251
_UNKNOWN_PART = "earlier searches"
_Results = list[tuple[Floats, Outcome]]


@dataclass
class Past:
    """The counts that the present search does not have."""

    searches: int = 0
    next_id: int = 0
    nfev: int = 0
    nfail: int = 0
    nit: int = 0
    spent: dict[str, int] = field(default_factory=dict)
    history: list[list[float]] = field(default_factory=list)

    def count(self, trial: Trial, outcome: Outcome) -> None:
        if trial.id >= 0:
            part = trial.part or _UNKNOWN_PART
            self.nfev, self.nfail = self.nfev + 1, self.nfail + has_failed(outcome)
            self.spent[part] = self.spent.get(part, 0) + 1


class Campaign:
    search: Search
    swarm: Any  # the search again, if it is a plain swarm whose results need not pass through Python; or None

    def __init__(self, settings: Settings, log: TrialLog | None) -> None:
        """`begin` or `restore` must follow. Without a log only the leaders and the pending trials are kept."""
        self.settings, self.goal, self.log, self.past = settings, settings.goal, log, Past()
        self.leaders = Leaders()
        self.carried: dict[int, Trial] = {}  # pending, but not in the present search
        self.lowest_id, self.has_stated_violations = 0, False
        self.fingerprint: list[str] | None = None  # of the objective, if `minimize` has seen it

    def begin(self, start: Start, earlier: Sequence[Trial]) -> None:
        self.keep(earlier)
        self._open(start._replace(earlier=self._weigh(earlier)))

    def _open(self, start: Start) -> None:
        settings = self.settings
        self.search = new_search(settings, start, max(1, settings.budget - self.past.next_id))
        self.swarm = self.search if settings.is_plain_swarm and not self.goal.constraints else None
        if self.log is not None:
            self.log.read_arrays_as(self.goal, settings.algorithm.name)

    def build_search(self) -> None:
        """Now, and not at the next ask, so that what is wrong with it shows now."""
        if isinstance(self.search, StrategySearch):
            self.search.built()

    def kept_log(self) -> TrialLog:
        if self.log is None:
            raise SwarmtuneError("this run has not kept its evaluations; start one with keep_evaluations=True.")
        return self.log

    def keep(self, trials: Sequence[Trial]) -> None:
        self.lowest_id = min([self.lowest_id, *(trial.id for trial in trials)])
        self.has_stated_violations |= any(m.stated_violation for trial in trials for m in trial.measurements)
        if self.log is not None:
            self.log.put(trials)

    def _weigh(self, results: Iterable[Trial]) -> _Results:
        """Those that count, for a search that did not ask for them."""
        weighed = []
        for trial in results:
            outcome = self.goal.outcome(trial)._replace(is_free=True)
            if self.leaders.consider(self.goal, trial, outcome, self.goal.why_left_out(trial)):
                weighed.append((self.goal.point(trial.params), outcome))
        return weighed

    @property
    def next_id(self) -> int:
        return self.past.next_id + self.search.next_id

    @property
    def is_spent(self) -> bool:
        """Whether the earlier searches have left no budget for the present one."""
        return self.past.next_id >= self.settings.budget

    @property
    def has_ended(self) -> bool:
        return (self.search.has_ended or self.is_spent) and (not self.carried or self.search.stopped)

    @property
    def waiting(self) -> int:
        return self.search.waiting + len(self.carried)

    def hand_out(self, count: int | None) -> tuple[Ints, Floats]:
        """Ids, and rows like those of `batch.x`."""
        first, space = self.past.next_id, self.goal.space
        ids, points = self.search.hand_out(0 if first and self.is_spent else count)
        return ids + first if first else ids, points if space is None else space.decode(points)

    def pending_ids(self) -> Ints:
        return np.append(np.array(sorted(self.carried), np.int64), self.search.pending()[0] + self.past.next_id)

    def pending(self, among: Iterable[int] | None = None) -> dict[int, Trial]:
        wanted = None if among is None else set(among)
        found = {id_: trial for id_, trial in sorted(self.carried.items()) if wanted is None or id_ in wanted}
        ids, points = self.search.pending()
        for own, point in zip(ids.tolist(), points, strict=True):
            id_ = own + self.past.next_id
            if wanted is None or id_ in wanted:
                part, confirms = self.search.origin(own)
                stored = self.log and self.log.get(id_)
                found[id_] = stored or Trial(id_, self.goal.params_of(point), part=part, confirms=confirms)
        return found

    def take_whole_round(self, ids: Any, values: Any) -> bool:
        """The usual tell to a plain swarm, without the general checks. False for any other."""
        swarm = self.swarm
        if swarm is None or self.past.next_id or self.carried:
            return False
        if self.log is None:
            return bool(swarm.take_whole_round(ids, values))
        points = swarm.queue.points[: swarm.waiting].copy()
        if not swarm.take_whole_round(ids, values):
            return False
        self.log.put_arrays(ids.copy(), points, values.copy())
        return True

    def take_arrays(self, ids: Ints, values: Floats, violations: Floats) -> None:
        """Any other plain results of a plain swarm's pending points, which have been checked."""
        own, points = self.swarm.pending()
        if self.log is not None:
            rows = np.searchsorted(own, ids - self.past.next_id)
            self.log.put_arrays(ids, points[rows], values.copy(), violations.copy() if violations.size else None)
        self.swarm.take(ids - self.past.next_id, values, violations)

    def commit(self, trials: Sequence[Trial], reach: float = NEAR) -> None:
        """The one way to change the log: each trial is new, or the next version of the one with its id."""
        pending = self.pending(trial.id for trial in trials)
        told = [trial for trial in trials if trial.id in pending]
        added = [trial for trial in trials if trial.id < self.lowest_id]
        if len(told) + len(added) < len(trials) or not all(self._is_near(trial, reach) for trial in told):
            self.restart(self.settings, trials)
            return
        self.keep(trials)
        carried = [trial for trial in told if self.carried.pop(trial.id, None)]
        self._take([trial for trial in told if trial.id >= self.past.next_id])
        for trial in carried:
            self.past.count(trial, self.goal.outcome(trial))
        for point, outcome in self._weigh([*carried, *added]):
            self.search.add(point, outcome)

    def _is_near(self, trial: Trial, reach: float) -> bool:
        """Whether the point that was run can simply stand in for the one asked for."""
        if trial.asked is None:
            return True
        shifts = np.abs(self.goal.point(trial.params) - self.goal.point(trial.asked))
        return not self.goal.why_left_out(trial) and bool((shifts <= reach * np.ptp(self.goal.box, axis=1)).all())

    def _take(self, told: Sequence[Trial]) -> None:
        if not told:
            return
        outcomes, first = [self.goal.outcome(trial) for trial in told], self.past.next_id
        constraints = np.zeros((len(told), max(len(outcome.constraints) for outcome in outcomes)))
        for trial, outcome, row in zip(told, outcomes, constraints, strict=True):
            row[: len(outcome.constraints)] = outcome.constraints
            self.leaders.consider(self.goal, trial, outcome)
            if trial.asked is not None:
                self.search.move(trial.id - first, self.goal.point(trial.params))
        values = self.goal.sign * np.array([outcome.value for outcome in outcomes])
        self.search.take(np.array([trial.id - first for trial in told]), values, constraints)

    def best(self, standing: Standing) -> Trial | None:
        """The best single result. One that never left a swarm's arrays has no id."""
        kept, progress = self.leaders.best, standing.progress
        value, violation = (float(progress.counters[0][name]) for name in ("best_value", "best_violation"))
        found = Outcome(self.goal.sign * value, (violation,))
        if has_failed(found) or (kept is not None and self.goal.outcome(kept).cost <= found.cost):
            return kept
        part = self.settings.algorithm.name if progress.counters[0]["improved_at"] else EARLIER
        return Trial(0, self.goal.params_of(progress.best), [Measurement(value, [violation])], part)

    def history(self, standing: Standing) -> Floats:
        """Rows of (evaluations, best feasible value)."""
        own = history_of(standing.progress)
        if not self.past.searches:
            return own
        rows = np.vstack([np.reshape(self.past.history, (-1, 2)), own + np.array([self.past.nfev, 0])])
        return rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_MARKS).astype(int))] if len(rows) else rows

    def restart(self, settings: Settings, changed: Sequence[Trial] = ()) -> None:
        """A new search under these settings, once the changed trials are in the log."""
        if settings.budget < self.next_id:
            raise SwarmtuneError(f"the budget is the new total, and {self.next_id} points have been handed out.")
        if changed:
            self.kept_log()
        standing, own_bests = self.search.standing(), self._own_bests(settings)
        trials = self.pending() | {trial.id: trial for trial in changed}
        past = Past(self.past.searches + 1, self.next_id, nit=self.past.nit + standing.rounds)
        if self.log is None:
            results = self._remembered(standing, past)
        else:
            results = [trial for trial in self.log.results() if trial.id not in trials]
            results = sorted([*results, *(t for t in changed if not t.is_pending)], key=lambda trial: trial.id)
        self.keep(changed)
        self.settings, self.goal, self.past, self.leaders = settings, settings.goal, past, self.leaders.anew()
        self.carried = {id_: trial for id_, trial in trials.items() if trial.is_pending}
        earlier = self._weigh(results)
        if self.log is not None:
            self._recount(results)
        if settings.algorithm.is_swarm and not settings.unique:
            # Half of the swarm starts afresh, or it could never leave the old bounds or a wrong best behind.
            best = sorted(earlier, key=lambda entry: rank(entry[1]))
            earlier = best[:1] + own_bests if own_bests else best[: math.ceil(settings.params.swarm_size / 2)]
        self._open(self._later_start()._replace(earlier=earlier))
        self.build_search()

    def _later_start(self) -> Start:
        return Start(self.goal.box, derived_seed("search", self.settings.seed, self.past.searches), self.goal.box)

    def _own_bests(self, settings: Settings) -> _Results:
        """A swarm that only gets more budget keeps its particles' own bests, which lie further apart than the best."""
        is_longer = settings.budget > self.settings.budget and settings.goal.describe() == self.goal.describe()
        if not (is_longer and self.settings.is_plain_swarm):
            return []
        return sorted(self.search.remembered(), key=lambda entry: rank(entry[1]))[1:]

    def _recount(self, results: Sequence[Trial]) -> None:
        goal, values = self.goal, []
        for trial in results:
            outcome = goal.outcome(trial)
            self.past.count(trial, outcome)
            values.append(outcome.value if rank(outcome)[0] == 0 and not goal.why_left_out(trial) else math.nan)
        if count := self.past.nfev:
            best = goal.sign * np.fmin.accumulate(values)[-count:]
            self.past.history = [[mark, best[mark - 1]] for mark in history_marks(count).tolist()]

    def _remembered(self, standing: Standing, past: Past) -> list[Trial]:
        """For a run without a log: the good results that it still has. Its counts go into `past`."""
        counters = standing.progress.counters[0]
        past.nfev, past.nfail = self.past.nfev + int(counters["recorded"]), self.past.nfail + int(counters["failed"])
        past.spent = dict(Counter(self.past.spent) + Counter(standing.spent))
        past.history = self.history(standing).tolist()
        best = self.best(standing)
        if best is None:
            return []
        least = self.goal.outcome(best).cost
        return [best, *self.leaders.confirmations.values()] + [
            Trial(0, self.goal.params_of(point), [Measurement(self.goal.sign * outcome.value, outcome.constraints)])
            for point, outcome in self.search.remembered()
            if outcome.cost > least
        ]

    def state(self) -> State:
        return {
            "search": self.search.state(),
            "past": [vars(self.past)],
            "leaders": self.leaders.state(),
            "carried": [trial.to_text() for trial in self.carried.values()],
            "lowest_id": self.lowest_id,
            "has_stated_violations": self.has_stated_violations,
            "fingerprint": self.fingerprint,
            "log": self.log and self.log.state(),
        }

    def restore(self, state: State) -> None:
        self.past, self.lowest_id, self.fingerprint = Past(**state["past"][0]), state["lowest_id"], state["fingerprint"]
        self.carried = {trial.id: trial for trial in map(trial_from_text, state["carried"])}
        self.has_stated_violations = state["has_stated_violations"]
        self.leaders.restore(state["leaders"])
        self._open(
            self._later_start() if self.past.searches else Start(self.goal.box, self.settings.seed, self.goal.box)
        )
        self.search.restore(state["search"])
        if self.log is not None and state["log"]:
            self.log.restore(state["log"])
