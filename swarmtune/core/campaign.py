"""A run that can change its mind: its trials, its goal, and the search that follows from the two.

One search can follow another (see `commit`), while ids and counts go on.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swarmtune.arrays import Floats, Ints, derived_seed
from swarmtune.core.assembly import new_search
from swarmtune.core.goal import has_failed
from swarmtune.core.leaders import Leaders
from swarmtune.core.search import Search, StrategySearch
from swarmtune.core.settings import Settings
from swarmtune.core.trial_log import TrialLog
from swarmtune.errors import SwarmtuneError
from swarmtune.spaces.space import Params
from swarmtune.strategies.progress import Standing, history_of
from swarmtune.strategies.protocol import EARLIER, Outcome, Start, State
from swarmtune.trials import VALUE, Measurement, Trial, trial_from_text

_MOST_MARKS = 251
_UNKNOWN_PART = "earlier searches"
_PLAIN_STATE = ("lowest_id", "has_stated_violations", "measured", "value_names", "removed", "guesses", "fingerprint")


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
    granted_at: int | None = None  # the next id when the budget last changed; None stands for `next_id`

    def count(self, trial: Trial, is_failure: bool) -> None:
        if trial.id >= 0:
            part = trial.part or _UNKNOWN_PART
            self.nfev, self.nfail = self.nfev + 1, self.nfail + is_failure
            self.spent[part] = self.spent.get(part, 0) + 1


class Campaign:
    search: Search
    swarm: Any  # the search again, if it is a plain swarm whose results need not pass through Python; or None

    def __init__(self, settings: Settings, log: TrialLog | None) -> None:
        """`open` or `restore` must follow. Without a log only the leaders and the pending trials are kept."""
        self.log, self.past = log, Past()
        self.value_names: list[str] = []  # what else the value has been called, such as its column; the latest first
        self.adopt(settings)
        self.leaders = Leaders(self.goal, [[0, self.goal.direction]], settings.noisy, log is not None)
        self.carried: dict[int, Trial] = {}  # pending, but not in the present search
        self.guesses: list[Params] = []  # that the present search began with
        self.lowest_id, self.has_stated_violations = 0, False
        self.measured: list[str] = []  # the names of the numbers in the log
        self.removed: list[str] = []  # the names of former variables
        self.fingerprint: list[str] | None = None  # of the objective, if `minimize` has seen it

    def adopt(self, settings: Settings) -> None:
        self.settings, self.goal = settings, settings.goal
        if self.value_names:
            self.goal = dataclasses.replace(settings.goal, value_names=tuple(self.value_names))

    def name_value(self, name: str) -> None:
        """Limits and objectives may then call the value by this name."""
        self.value_names = [name, *(other for other in self.value_names if other != name)]
        self.adopt(self.settings)

    def plain_start(self) -> Start:
        seed = (
            derived_seed("search", self.settings.seed, self.past.searches) if self.past.searches else self.settings.seed
        )
        return Start(self.goal.box, seed, self.goal.box)

    def open(self, start: Start, state: State | None = None) -> None:
        """A new search, or with a state a stored one."""
        settings, goal = self.settings, self.goal
        granted = settings.budget - (self.past.next_id if self.past.granted_at is None else self.past.granted_at)
        self.search = new_search(settings, start, max(1, settings.budget - self.past.next_id), granted)
        if state is None:
            self.build_search()
        else:
            self.search.restore(state)
        is_direct = settings.is_plain_swarm and not goal.constraints and (goal.objective == VALUE or bool(goal.others))
        self.swarm = self.search if is_direct else None
        if is_direct:  # its results may never pass through `keep`
            self.measured = list(dict.fromkeys([*map(goal.column_of, goal.objectives), *self.measured]))
        if self.log is not None:
            self.log.read_arrays_as(goal, settings.algorithm.name)

    def build_search(self) -> None:
        """Now, and not at the next ask, so that what is wrong with it shows now."""
        if isinstance(self.search, StrategySearch):
            self.search.built()

    def kept_log(self) -> TrialLog:
        if self.log is None:
            raise SwarmtuneError("this run has not kept its evaluations; start one with keep_evaluations=True.")
        return self.log

    def keep(self, trials: Sequence[Trial]) -> None:
        self.take_note_of(trials)
        if self.log is not None:
            self.log.put(trials)

    def take_note_of(self, trials: Sequence[Trial]) -> None:
        self.lowest_id = min([self.lowest_id, *(trial.id for trial in trials)])
        for measured in (each for trial in trials for each in trial.measurements if each.has_worked):
            self.has_stated_violations |= bool(measured.stated_violation)
            self.measured = [*self.measured, *(name for name in measured.numbers if name not in self.measured)]

    def weigh(self, results: Iterable[Trial], are_whole: bool = True) -> list[tuple[Floats, Outcome]]:
        """Shows the results to the leaders, and gives those that count, for a search that did not ask for them.

        Those that a search has remembered are not whole: they have their violations, but no outputs.
        """
        goal, weighed = self.goal, []
        for trial in results:
            outcome = goal.outcome(trial)._replace(is_free=True)
            reason = goal.why_left_out(trial) if are_whole else goal.why_point_is_left_out(trial)
            if self.leaders.consider(goal, trial, outcome, reason):
                # A model gives a mean of replicates more weight when it gets it as often.
                copies = 1 if self.settings.algorithm.is_swarm else len(trial.measurements)
                weighed += [(goal.point(trial.params), outcome)] * copies
        return weighed

    @property
    def waiting_guesses(self) -> list[Params]:
        """A search hands out its guesses first."""
        return self.guesses[self.search.next_id :]

    @property
    def next_id(self) -> int:
        return self.past.next_id + self.search.next_id

    @property
    def is_spent(self) -> bool:
        """Whether the earlier searches have left no budget for the present one."""
        return self.past.next_id >= self.settings.budget

    @property
    def has_ended(self) -> bool:
        if not (self.search.has_ended or (self.past.next_id and self.is_spent)):
            return False
        return not self.carried or self.search.stopped

    @property
    def waiting(self) -> int:
        return self.search.waiting + len(self.carried)

    def hand_out(self, count: int | None) -> tuple[Ints, Floats]:
        """Ids, and rows like those of `batch.x`."""
        first, space = self.past.next_id, self.goal.space
        if not first and space is None:
            return self.search.hand_out(count)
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
        if (front := self.leaders.front) is not None:
            if (points := swarm.take_whole_round(ids, values)) is None:
                return False
            front.offer(ids, values * self.goal.signs, points)
            front.counted(len(ids))
            if self.log is not None:
                self.log.put_arrays(ids.copy(), points, values.copy())
            return True
        if self.log is None:
            is_taken: bool = swarm.take_whole_round(ids, values)
            return is_taken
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
        if self.goal.others:
            return np.empty((0, 2))
        own = history_of(standing.progress)
        if not self.past.searches:
            return own
        rows = np.vstack([np.reshape(self.past.history, (-1, 2)), own + np.array([self.past.nfev, 0])])
        return rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_MARKS).astype(int))] if len(rows) else rows

    def state(self) -> State:
        return {
            "search": self.search.state(),
            "past": [vars(self.past)],
            "leaders": self.leaders.state(),
            "carried": [trial.to_text() for trial in self.carried.values()],
            "further": [{name: getattr(self, name) for name in _PLAIN_STATE}],
            "log": self.log and self.log.state(),
        }

    def restore(self, state: State) -> None:
        self.past = Past(**state["past"][0])
        self.carried = {trial.id: trial for trial in map(trial_from_text, state["carried"])}
        vars(self).update({name: entry for name, entry in state["further"][0].items() if name in _PLAIN_STATE})
        self.adopt(self.settings)
        self.leaders.restore(state["leaders"])
        self.open(self.plain_start(), state["search"])
        if self.log is not None and state["log"]:
            self.log.restore(state["log"])
